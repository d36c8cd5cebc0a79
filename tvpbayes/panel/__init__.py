"""Rosenberg (1973): units whose coefficients wander about those of their population."""
