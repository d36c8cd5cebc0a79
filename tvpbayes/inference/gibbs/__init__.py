"""The collapsed sampler, for models with a scale in each row or with discrete choices."""
