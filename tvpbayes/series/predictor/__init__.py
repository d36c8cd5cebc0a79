"""A series' paths, residuals and forecasts at given parameters."""
