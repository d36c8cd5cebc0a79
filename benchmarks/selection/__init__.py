"""Selection among many predictors."""
