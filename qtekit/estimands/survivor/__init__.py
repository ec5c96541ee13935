"""The effect among those who would survive under either arm."""
