"""One series. `recursions` defines the model and the symbols."""
