"""Fixed regimes of a treatment that varies over time."""
