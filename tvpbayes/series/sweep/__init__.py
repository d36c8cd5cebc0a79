"""A series' Gibbs chains, whose moves are in `kernels.series_sweep`."""
