"""Quarto reports."""
