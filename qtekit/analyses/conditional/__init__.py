"""Predictions, local effects and single indices of one outcome model."""
