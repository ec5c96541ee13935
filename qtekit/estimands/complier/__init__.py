"""The effect among those who comply with an instrument."""
