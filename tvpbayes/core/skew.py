"""Errors that may be skewed: what moves a fit from the bulk of the rows to their mean.

Robust errors give little weight to wild rows. If those are mostly of one sign, the fit runs through
the bulk, and misses the mean by a *gap*. In a draw whose errors are `skewed`,

    gap_t = skew_shift + skew_stretch x_t' beta_t

is added to the regression, and the errors to come are shaped like the sample's own.
`inference.skew` draws those three values, after the sampler has run.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from tvpbayes.kernels.compiling import Array
from tvpbayes.parameters.space import Draws

# An error is taken for a typing mistake if it is this many times the size of the one in this rank.
_MISTYPED_RATIO = 10
_MISTYPED_RANK = 4
# An error to come is near one of the sample's, with an sd of this share of its size.
_BANDWIDTH = 0.25
_LEAST_SHARE = 1e-15


def is_skewed(draws: Draws) -> Array:
    """Tell for each draw. A simulation's errors never are."""
    return draws.values.get("skewed", np.zeros(len(draws))) > 0


def fading(draws: Draws) -> Array:
    """Give 1 less the sum of the AR coefficients: the innovations' mean over the errors', (D,)."""
    return 1 - draws.values.get("error_ar", np.zeros((len(draws), 0))).sum(axis=1)


@dataclass(frozen=True, eq=False)
class Gap:
    """What each draw adds to its regression. A panel's `shift` is (D, N), and all else is (D,)."""

    shift: Array
    stretch: Array

    @classmethod
    def of(cls, draws: Draws) -> "Gap":
        zeros = np.zeros(len(draws))
        return cls(draws.values.get("skew_shift", zeros), draws.values.get("skew_stretch", zeros))

    def __bool__(self) -> bool:
        return bool(self.shift.any() or self.stretch.any())

    def take(self, draw: int) -> "Gap":
        """Keep one draw, and its axis."""
        return Gap(self.shift[[draw]], self.stretch[[draw]])

    def of_population(self) -> "Gap":
        """Average a panel's shifts over its units."""
        return Gap(self.shift.reshape(len(self.shift), -1).mean(axis=1), self.stretch)

    def of_units(self, positions: Array) -> "Gap":
        """Pick a panel's units. A new one, at -1, takes the population's shift."""
        if self.shift.ndim == 1:
            return self
        shifts = np.column_stack([self.shift, self.of_population().shift])
        return Gap(shifts[:, positions], self.stretch)

    def close(self, values: Array, constant: Any, share: Any = 1.0) -> Array:
        """Add a `share` of the gap to coefficients, or to their sums with regressors.

        `constant` is what the same `values` would be if the regression were 1 in every row.
        """
        if not self:
            return values
        gap = _leading(self.shift, values) * constant + _leading(self.stretch, values) * values
        return values + share * gap

    def scale(self, values: Array, power: int = 1) -> Array:
        """Stretch the regression's deviations, or with a `power` of 2 their variances."""
        return values * _leading(1 + self.stretch, values) ** power if self else values


def _leading(values: Array, like: Array) -> Array:
    return values.reshape(values.shape + (1,) * (like.ndim - values.ndim))


def given_scores(prior_variance: Array, score: Array, information: Array) -> tuple[Array, Array]:
    """Give a shock's mean and variance, from the score and the information of a shift in it."""
    left = np.maximum(1 - prior_variance * information, _LEAST_SHARE)
    return prior_variance * score, prior_variance * left


class SampleErrors(NamedTuple):
    """Each row's innovation, given all rows and one draw, before any weights: (D, *rows).

    An outlier counts as the innovation that would add as much to the response's total.
    """

    mean: Array
    variance: Array
    prior_variance: Array
    size: Array  # the prior sd, without outliers and the `brief_factors`

    def standardized(self, observed: Array) -> tuple[Array, Array]:
        """Give the `observed` rows' means and variances over their sizes, each (D, n).

        A mistyped row has a size, but no sign.
        """
        mean = (self.mean / self.size)[:, observed]
        variance = (self.variance / self.size**2)[:, observed]
        sizes = np.abs(mean)
        large = np.sort(sizes, axis=1)[:, -min(_MISTYPED_RANK, sizes.shape[1]), None]
        mistyped = sizes > _MISTYPED_RATIO * large
        return mean * ~mistyped, variance + mean**2 * mistyped

    def draw_more(self, observed: Array, count: int, rng: np.random.Generator) -> Array:
        """Draw a normal distribution for each of `count` innovations to come, over their sizes.

        Returns their means and sds, (2, D, count). The whole mixture has a mean of zero.
        """
        mean, variance = self.standardized(observed)
        variance = variance + (_BANDWIDTH * mean) ** 2
        # One more component allows for errors of either sign beyond any that were seen.
        widest = (mean**2 + variance).max(axis=1, keepdims=True)
        mean = np.hstack([mean, np.zeros_like(widest)])
        mean -= mean.mean(axis=1, keepdims=True)
        sd = np.sqrt(np.hstack([variance, widest]))
        rows = rng.integers(mean.shape[1], size=(1, len(mean), count))
        return np.take_along_axis(np.array([mean, sd]), rows, axis=2)
