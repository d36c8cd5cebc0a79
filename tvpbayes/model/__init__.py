"""`Model`, the base of every model that is one regression."""
