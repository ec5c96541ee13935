"""Per-row distributions, moments, and the one solver."""
