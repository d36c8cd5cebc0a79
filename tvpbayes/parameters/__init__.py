"""Parameters, their priors, and the maps between their forms."""
