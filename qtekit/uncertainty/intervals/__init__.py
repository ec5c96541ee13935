"""Confidence intervals: Wald's, and those that replace it on ties, in tails and for ratios."""
