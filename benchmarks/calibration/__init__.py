"""Simulation-based calibration of each model."""
