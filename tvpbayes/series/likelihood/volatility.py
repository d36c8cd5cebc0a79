"""Stochastic volatility: a log variance h that is a stationary AR(1) with mean zero.

The errors may have one such process, and so may the shocks of each component of the drift.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tvpbayes.core.parts import Part
from tvpbayes.data.timeline.calendar import coordinate
from tvpbayes.kernels.compiling import Array
from tvpbayes.parameters.algebra import Algebra
from tvpbayes.parameters.parameter import POSITIVE, UNIT_INTERVAL, Latent, Parameter
from tvpbayes.parameters.priors import Prior
from tvpbayes.parameters.transforms import Link, Values

_PERSISTENT = Prior("Beta", alpha=9, beta=1.5)
# Briefer volatility explains the same rows as heavy tails do, and chains seldom cross between them.
# Nearer 1, the mean of h would take sigma's place.
_LASTING = Prior("Uniform", lower=0.9, upper=0.99)


@dataclass(frozen=True)
class _FromShocks(Link):
    """h, from standard normal numbers: its first value over its sd, and then its innovations."""

    prefix: str
    periods: int

    def forward(self, base: Any, earlier: Values, xp: Algebra) -> Any:
        sd = earlier[f"{self.prefix}vol_sd"][..., None]
        phi = earlier[f"{self.prefix}vol_persistence"][..., None]
        h = sd * xp.concatenate([base[..., :1], xp.sqrt(1 - phi**2) * base[..., 1:]], axis=-1)
        # Each round doubles the lags that are summed, so PyTensor needs no loop over the rows.
        for lag in (1 << n for n in range((self.periods - 1).bit_length())):
            h = xp.concatenate([h[..., :lag], h[..., lag:] + phi * h[..., :-lag]], axis=-1)
            phi = phi**2
        return h

    def inverse(self, value: Array, earlier: Values) -> Array:
        sd = earlier[f"{self.prefix}vol_sd"][..., None]
        phi = earlier[f"{self.prefix}vol_persistence"][..., None]
        later = (value[..., 1:] - phi * value[..., :-1]) / np.sqrt(1 - phi**2)
        return np.concatenate([value[..., :1], later], axis=-1) / sd


class LogVariance(Part):
    """One process; or, with `labels`, one for each. The `prefix` starts its unknowns' names."""

    def __init__(
        self, time: pd.Index, prefix: str = "", labels: Sequence[str] = (), is_lasting: bool = False
    ) -> None:
        self.prefix = prefix
        self.name = f"{prefix}log_variance"
        # In `to_pymc()`, the name "time" is taken by the observed rows.
        self._axes: dict[str, Any] = {"period": coordinate(time)}
        shape: dict[str, Any] = {}
        if labels:
            self._axes = {"volatile": list(labels)} | self._axes
            shape = {"labels": tuple(labels), "dim": "volatile"}
        sd = Parameter(f"{prefix}vol_sd", Prior("HalfNormal", sigma=1), POSITIVE, **shape)
        persistence = Parameter(
            f"{prefix}vol_persistence",
            _LASTING if is_lasting else _PERSISTENT,
            UNIT_INTERVAL,
            rule="at least 0 and below 1",
            **shape,
        )
        link = _FromShocks(prefix, len(time))
        h = Latent(self.name, self._axes, f"{prefix}vol_shock", link)
        self.unknowns = [sd, persistence, h]

    def add_latents(self, values: Values) -> Values:
        import pymc as pm

        name = f"{self.prefix}vol_shock"
        return {name: pm.Normal(name, dims=tuple(self._axes))}

    def draw_onward(self, values: Values, steps: int, rng: np.random.Generator) -> Array:
        """Draw h for more periods, along a last axis. Without an h so far, it starts afresh."""
        sd = values[f"{self.prefix}vol_sd"]
        phi = values[f"{self.prefix}vol_persistence"]
        so_far = values.get(self.name)
        h = rng.normal(0, sd) if so_far is None else so_far[..., -1]
        path = np.empty((*sd.shape, steps))
        for step, shock in enumerate(rng.normal(0, sd * np.sqrt(1 - phi**2), (steps, *sd.shape))):
            h = phi * h + shock
            path[..., step] = h
        return path
