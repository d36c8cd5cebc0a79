"""Rosenberg's panel. `system` defines the model and the symbols, and `engines` is the way in."""
