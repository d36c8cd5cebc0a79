"""Fits and comparisons, with their tables, plots and files."""
