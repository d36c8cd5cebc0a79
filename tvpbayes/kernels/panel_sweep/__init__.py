"""The Gibbs sampler of a panel, on the linear engine and the series' moves of the scales."""
