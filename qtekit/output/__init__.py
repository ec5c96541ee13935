"""Findings as text, plots, tables for papers, reports and saved files."""
