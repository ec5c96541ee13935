"""Bounds on an effect under hidden confounding."""
