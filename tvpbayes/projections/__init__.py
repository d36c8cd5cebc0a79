"""The result of `local_projections`, and its plot."""
