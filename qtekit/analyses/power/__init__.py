"""Sample sizes and power, from pilot data."""
