"""The densities and point masses of the potential outcomes."""
