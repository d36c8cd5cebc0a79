"""A vector autoregression, as a series for each equation."""
