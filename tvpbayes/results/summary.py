"""The coefficients' rows of `Fit.summary`."""

import numpy as np
import pandas as pd

from tvpbayes.inference import diagnostics
from tvpbayes.results import mixtures
from tvpbayes.results.findings import Findings

# Of the paths, where a fit keeps none.
_DRAWS = 500
_CHECKS = diagnostics.ess_bulk, diagnostics.ess_tail, diagnostics.r_hat


def averages(findings: Findings, prob: float) -> pd.DataFrame:
    """Summarize each coefficient's average over the observed periods. Seasons are left out."""
    ensemble = findings.ensemble
    design = findings.design
    shown = [j for j in range(len(design.coefficients)) if j not in design.recipe.seasonal]
    if not shown:
        return pd.DataFrame()
    observed = np.atleast_2d(design.observed).any(axis=0)
    draws = findings.map_common_paths(lambda beta: beta[:, observed].mean(axis=1), _DRAWS)[:, shown]
    names = [f"average[{design.coefficients[j]}]" for j in shown]
    table = pd.DataFrame(mixtures.of_draws(draws, prob)._asdict(), names)
    if len(draws) < len(ensemble.draws):  # the checks of a few draws would understate the run
        return table
    by_chain = draws.T.reshape(len(shown), ensemble.chains, -1)
    for check in _CHECKS:
        table[check.__name__] = [check(x) if x.any() else np.nan for x in by_chain]
    return table
