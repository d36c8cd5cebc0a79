"""Stock and Watson (1998): the model, its stability statistics and their inversion."""
