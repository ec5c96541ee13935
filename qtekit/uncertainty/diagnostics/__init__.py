"""Checks of overlap, balance, calibration and leftover bias."""
