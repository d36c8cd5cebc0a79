"""What every model is made of: priors, parameters, a likelihood, and their posterior."""
