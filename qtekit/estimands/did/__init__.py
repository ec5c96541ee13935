"""Difference in differences: the effect on the treated, from when they were treated."""
