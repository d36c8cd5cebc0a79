"""Backtests: what warm starts save, and forecasts of inflation beside a peer."""
