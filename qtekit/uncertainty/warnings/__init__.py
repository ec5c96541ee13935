"""The warnings about a solved problem."""
