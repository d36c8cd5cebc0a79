"""The collapsed sampler. `problem` defines what it works on, and `sweeps` is the way in."""
