"""Stock and Watson's stability statistics, their distributions, and their inversion."""
