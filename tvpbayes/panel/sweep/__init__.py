"""A panel's Gibbs chains, whose moves are in `kernels.panel_sweep`."""
