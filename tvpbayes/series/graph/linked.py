"""A model of counts or binary outcomes as a `pm.Model`. Its paths are built from their shocks."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from tvpbayes.core.families import PREDICTOR
from tvpbayes.core.pymc_models import Graph
from tvpbayes.data.timeline.calendar import coordinate
from tvpbayes.kernels.compiling import Array
from tvpbayes.series.likelihood.linked import JITTER, LinkedLikelihood


def _root(cov: Any, size: int) -> Any:
    """Factor a covariance that may be singular, to eight digits in each variance."""
    sd = pt.sqrt(pt.diag(cov) + 1e-200)
    correlation = cov / sd[:, None] / sd * (1 - np.eye(size)) + (1 + JITTER) * np.eye(size)
    return sd[:, None] * pt.linalg.cholesky(correlation)


class LinkedGraph(Graph):
    model: LinkedLikelihood

    def log_density(self) -> Any:
        raise ValueError(self.model.no_formula)

    def _levels(self) -> Any:
        """Add `start` to the model, and give the levels. An absent one follows its prior."""
        model = self.model
        prior = model.level_prior
        if prior and not model.flat_levels and not model.design.candidates:
            return pm.MvNormal("start", prior.mean, prior.cov, dims="coefficient")
        start = pm.Flat("start", initval=model.centre, dims="coefficient")
        levels = start * model.prior_scales(self.values, self.xp)
        if prior:
            regressors, means, variances = prior.as_rows(model.levels)
            forced = model.design.forced[prior.columns]
            rows = pt.where(forced, regressors @ levels, start[prior.columns])
            pm.Potential("start_prior", pm.logp(pm.Normal.dist(means, np.sqrt(variances)), rows))
        return levels

    def observe(self, start: Array, dims: str) -> None:
        """Add the levels, the standard normal `shock`, `beta` and `y` to the enclosing model."""
        model = self.model
        design = model.design
        T, s = model.rows.loading.shape
        seen = model.observed
        system = model.system(self.values, self.xp)
        pm.modelcontext(None).add_coords({"period": coordinate(design.time), "state": np.arange(s)})
        levels = self._levels()
        states = pt.zeros((T, s))
        if model.layout.active.any():
            shocks = pm.Normal("shock", dims=("period", "state"))
            first, later = (_root(pt.as_tensor(x), s) for x in (system.initial, system.shock))
            later = shocks[1:] @ later.T * (1.0 if system.scales is None else system.scales[1:])
            states = pt.concatenate([shocks[:1] @ first.T, later])
            power = system.transition
            if power is None:
                states = states.cumsum(axis=0)
            else:  # each round doubles the lags that are summed, with no loop over the rows
                for lag in (1 << n for n in range((T - 1).bit_length())):
                    states = pt.concatenate([states[:lag], states[lag:] + states[:-lag] @ power.T])
                    power = power @ power
        beta = pm.Deterministic(
            "beta", levels + states @ model.readout.T, dims=("period", "coefficient")
        )
        eta = (
            (beta * design.X).sum(axis=1)
            + design.offsets.sum(axis=1)
            + states @ model.error_loading
        )
        if model.has_row_errors:
            # The square root has no slope at zero, where most rows' outliers are.
            eta = eta + pt.sqrt(system.variances + 1e-200) * pm.Normal("error", dims="period")
        eta = pm.Deterministic(PREDICTOR, eta[np.flatnonzero(seen)], dims="row")
        given = {"observed": design.y[seen].astype(int), "dims": dims}
        model.observation.observe(eta, self.values, design.trials[seen], **given)
