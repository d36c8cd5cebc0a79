"""Counts and binary outcomes."""
