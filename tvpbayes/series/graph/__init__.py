"""A series' likelihood in PyMC."""
