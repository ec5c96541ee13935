"""First-party inference schemes."""
