"""What every kind of model fills in: a likelihood, a predictor and a graph."""
