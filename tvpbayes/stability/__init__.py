"""Stock and Watson's stability statistics and their inversion, and tests of residuals."""
