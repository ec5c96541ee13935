"""Tests of hypotheses about whole curves."""
