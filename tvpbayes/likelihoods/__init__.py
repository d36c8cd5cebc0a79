"""What the covariance V is, and what follows from it at given parameters."""
