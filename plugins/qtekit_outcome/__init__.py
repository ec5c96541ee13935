"""First-party outcome learners."""
