"""Solves a study whose rows do not fit in memory, from sums over blocks of them.

The data is read once. That checks it, draws a sample, and copies the columns into blocks of whole clusters. The sample
goes through the usual planning and fitting, which fixes the codes of all columns and the models. Passes over the
blocks then count the rows, scale the weights, outline each CDF, fill in its values near the quantiles, and sum scores.
"""
