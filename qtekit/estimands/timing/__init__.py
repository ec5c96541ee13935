"""Difference in differences for quantiles: effects that a policy's timing identifies."""
