"""The results of a VAR, from the fits of its equations."""
