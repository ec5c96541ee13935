"""Rubin's rules for fits to imputed data."""
