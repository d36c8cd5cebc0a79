"""The search of a panel."""
