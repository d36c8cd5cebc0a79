"""The errors' scale at each date."""

import numpy as np
import pandas as pd

from tvpbayes.results import mixtures, tables
from tvpbayes.results.ensemble import Ensemble


def volatility(ensemble: Ensemble, prob: float) -> pd.DataFrame:
    """Summarize `sigma exp(h_t / 2)`. Without stochastic volatility, h is zero."""
    public = ensemble.posterior.space.public(ensemble.draws)
    if "sigma" not in public:
        raise ValueError("volatility() is that of the errors, and this model has none")
    time = ensemble.design.time
    h = ensemble.draws.values.get("log_variance", np.zeros(len(time)))
    scale = public["sigma"][:, None] * np.exp(h / 2)
    return tables.long(mixtures.of_draws(scale, prob)._asdict(), None, time)
