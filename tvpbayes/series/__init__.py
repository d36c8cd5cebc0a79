"""Sarris (1973): one series, whose coefficients and errors each have a stated structure."""
