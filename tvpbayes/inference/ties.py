"""A response that repeats its values, and the collapse of the errors' scale that can follow.

Rows that the model can fit exactly gain without bound as their variance falls. With volatility or
Student t errors they can have a variance of their own, and the posterior is then improper.
"""

from typing import NamedTuple

import numpy as np

from tvpbayes.core.likelihood import Likelihood
from tvpbayes.core.posterior import Posterior
from tvpbayes.data.design import Design
from tvpbayes.kernels.compiling import Array
from tvpbayes.parameters.space import Draws

# A scale has collapsed at this share of the usual step between values, in a tied row; or at this
# share of the other rows' scales.
_COLLAPSED = 1e-3
_APART = 1e-7
_MANY = 0.25
_LONG_RUN = 10


class CollapseError(ValueError):
    """The scale of some rows' errors has gone to zero."""


class Ties(NamedTuple):
    """Among the observed rows, with any offsets taken out."""

    y: Array
    commonest: Array  # marks the rows that have the commonest value
    unchanged: Array  # and those that repeat the row before

    @classmethod
    def of(cls, design: Design) -> "Ties":
        y = (design.y - design.offsets.sum(axis=-1))[design.observed]
        values, counts = np.unique(y, return_counts=True)
        return cls(y, y == values[counts.argmax()], np.r_[False, y[1:] == y[:-1]])

    @property
    def rows(self) -> Array:
        """Marks the tied rows."""
        return self.commonest & (self.commonest.sum() > 2) | self.unchanged

    @property
    def are_many(self) -> bool:
        """Tell whether to expect a collapse, unless the errors have a floor."""
        share = max(self.commonest.mean(), self.unchanged.mean())
        return (share >= _MANY and self.rows.sum() >= _LONG_RUN) or self.longest_run >= _LONG_RUN

    @property
    def usual_floor(self) -> float:
        """Give a `floor` for `Errors`: the typical step, at which tied rows weigh like others.

        A smaller one would also stop the collapse, but the tied rows would pull slopes to zero.
        """
        steps = np.abs(np.diff(self.y))
        return float(np.median(steps[steps > 0]))

    @property
    def longest_run(self) -> int:
        return int(np.bincount(np.cumsum(~self.unchanged)).max())

    def describe(self, response: str) -> str:
        value = self.y[self.commonest][0]
        count = self.commonest.sum()
        rows = len(self.y)
        run = f" (up to {self.longest_run:,} in a row)" if self.longest_run > 1 else ""
        repeats = f", and repeats its last value in {self.unchanged.sum():,}"
        found = f"{response} is {value:zg} in {count:,} of {rows:,} rows"
        return found + repeats * bool(self.unchanged.sum() > count) + run


def _has_collapsed(likelihood: Likelihood, draws: Draws, ties: Ties) -> bool:
    draws = draws.take(slice(None, None, 1 + len(draws) // 100))
    design = likelihood.design
    variances = likelihood.error_variances(draws.values)
    scales = draws.sigma[:, None]
    if variances is not None:
        scales = scales * np.sqrt(variances[:, design.observed])
        if np.mean(scales.min(axis=1) <= _APART * np.quantile(scales, 0.9, axis=1)) > 0.1:
            return True
    least = (scales / np.sqrt(design.weights[design.observed]))[:, ties.rows].min(
        axis=1, initial=np.inf
    )
    return bool(np.mean(least < _COLLAPSED * np.median(np.diff(np.unique(ties.y)))) > 0.1)


def check_draws(posterior: Posterior, draws: Draws, alive: bool = True) -> None:
    """Refuse draws that are not numbers, or whose scales have collapsed."""
    likelihood = posterior.likelihood
    ties = Ties.of(posterior.likelihood.design)
    finite = all(np.isfinite(x).all() for x in (draws.sigma, *draws.values.values()))
    if alive and finite and np.all(draws.sigma > 0):
        if not likelihood.flexible:
            return
        with np.errstate(over="ignore"):
            if likelihood.linked or not _has_collapsed(likelihood, draws, ties):
                return
    if likelihood.linked:
        raise ValueError("The sampler found no finite posterior density. Check the priors.")
    pooled = " and use noise='common'" if "noise_scale" in draws.values else ""
    outliers = ", with outliers and any volatile drift" if "outlier_class" in draws.values else ""
    floor = ", or give Errors a floor" if likelihood.design.units is None else ""
    if ties.rows.sum() > 2:
        raise CollapseError(
            f"{ties.describe(likelihood.design.response)}. The scale of those rows' errors has "
            "collapsed to zero, so this model has no posterior. Leave volatility and student out "
            f"of Errors{pooled}{outliers}{floor}, or make those rows missing if they are not real "
            "outcomes."
        )
    raise CollapseError(
        "The sampler found no finite posterior density. Either the model can fit many rows "
        "exactly, so that the scale of their errors collapses to zero, or the priors rule out "
        "these data. Leave volatility and student out of Errors, and check the priors."
    )
