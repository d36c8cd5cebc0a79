"""Studies of the drifting VAR."""
