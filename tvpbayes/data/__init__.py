"""From files and DataFrames to checked arrays on a calendar."""
