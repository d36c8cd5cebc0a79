"""The parameters of `Rosenberg`, with their default priors."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tvpbayes.kernels.compiling import Array
from tvpbayes.panel.likelihood import PanelLikelihood
from tvpbayes.parameters.algebra import Algebra
from tvpbayes.parameters.parameter import HALF_CAUCHY, POSITIVE, UNIT_INTERVAL, Parameter
from tvpbayes.parameters.priors import Prior
from tvpbayes.parameters.transforms import Link, Scaled, Values

_LKJ_SHAPE = 2.0
_LEAST_CHOSEN_PHI = 0.5
_MOVING = "varying", "common_drift"


@dataclass(frozen=True)
class _FromDispersion(Link):
    """The sd of the shifts that sustain a stationary sd of `factor * base` (eq. 11)."""

    factor: Array
    rate: str

    def forward(self, base: Any, earlier: Values, xp: Algebra) -> Any:
        return xp.data(self.factor) * base * xp.sqrt(1 - earlier[self.rate] ** 2)

    def inverse(self, value: Array, earlier: Values) -> Array:
        return value / (self.factor * np.sqrt(1 - earlier[self.rate] ** 2))


@dataclass(frozen=True)
class _Correlations(Link):
    """The correlation of each pair i < j, from (1 + its partial correlation given 0..i-1) / 2."""

    size: int
    elementwise = False

    def forward(self, base: Any, earlier: Values, xp: Algebra) -> Any:
        partial = {pair: 2 * base[..., at] - 1 for at, pair in enumerate(_pairs(self.size))}
        found = []
        for i, j in partial:
            value = partial[i, j]
            for given in reversed(range(i)):
                a = partial[given, i]
                b = partial[given, j]
                value = value * xp.sqrt((1 - a**2) * (1 - b**2)) + a * b
            found.append(value)
        return xp.stack(found, axis=-1)

    def inverse(self, value: Array, earlier: Values) -> Array:
        partial: dict[tuple[int, int], Array] = {}
        with np.errstate(all="ignore"):
            for at, (i, j) in enumerate(_pairs(self.size)):
                partial[i, j] = value[..., at]
                for given in range(i):
                    a = partial[given, i]
                    b = partial[given, j]
                    partial[i, j] = (partial[i, j] - a * b) / np.sqrt((1 - a**2) * (1 - b**2))
        return (1 + np.stack(list(partial.values()), axis=-1)) / 2


def _pairs(size: int) -> list[tuple[int, int]]:
    return list(itertools.combinations(range(size), 2))


def _sd(source: str, link: Link, **more: Any) -> Parameter:
    return Parameter(
        f"{source}_sd", HALF_CAUCHY, POSITIVE, link, f"{source}_ratio", in_units_of_y=True, **more
    )


def _correlations(source: str, names: Sequence[str], dim: str) -> list[Parameter]:
    """These Beta priors on the partial correlations amount to an LKJ prior on the matrix."""
    pairs = _pairs(len(names))
    if not pairs:
        return []
    shapes = [_LKJ_SHAPE + (len(names) - 2 - i) / 2 for i, _ in pairs]
    return [
        Parameter(
            f"{source}_corr", Prior("Beta", alpha=shapes, beta=shapes), UNIT_INTERVAL,
            _Correlations(len(names)), f"{source}_partial",
            labels=tuple(f"{names[i]}, {names[j]}" for i, j in pairs), dim=f"{dim}_pair",
            closed=(False, False), rule="the correlations of a positive definite matrix",
        )
    ]  # fmt: skip


def factors(likelihood: PanelLikelihood) -> dict[str, Any]:
    """What turns each ratio into its sd, apart from any rate."""
    own = likelihood.mean_squares
    periods = len(likelihood.design.time)
    found = dict.fromkeys(("unit_sd", "group_sd"), own[likelihood.varying] ** -0.5)
    return found | {"common_sd": (periods / 6 * own[likelihood.drifting]) ** -0.5, "time_sd": 1.0}


def list_parameters(likelihood: PanelLikelihood, options: Mapping[str, Any]) -> list[Parameter]:
    """List the parameters that the options call for. A rate precedes the sd that needs it."""
    design = likelihood.design
    choices = likelihood.choices
    found = []
    names, varying, drifting = design.coefficients, *map(tuple, (options[x] for x in _MOVING))
    dim = "coefficient" if varying == names else "varying"
    factor = likelihood.factors["unit_sd"]
    # A deviation that is gone by the next period is an error that grows with the regressor.
    lowest = _LEAST_CHOSEN_PHI if options["choose"] else 0
    levels = [("unit", "phi"), ("group", "group_phi")][: 1 + (options["groups"] is not None)]
    for source, rate in levels if varying else []:
        prior = Prior("Uniform", lower=lowest, upper=1)
        rule = f"at least {lowest} and below 1"
        found.append(
            Parameter(rate, prior, (float(lowest), 1.0), labels=varying, dim=dim, rule=rule)
        )
        link: Link = _FromDispersion(factor, rate)
        link = choices.switched("unit_sd", link) if choices.names else link
        found.append(_sd(source, link, labels=varying, dim=dim))
        found += _correlations(source, varying, dim) * options["correlated"]
    if drifting:
        link = Scaled(likelihood.factors["common_sd"])
        dim = "coefficient" if drifting == names else "drifting"
        link = choices.switched("common_sd", link) if choices.names else link
        found.append(_sd("common", link, labels=drifting, dim=dim))
        found += _correlations("common", drifting, dim) * options["correlated"]
    if options["time_effect"]:
        found.append(_sd("time", Link()))
    if options["noise"] == "unit":
        assert design.units is not None
        own = {"labels": tuple(map(str, design.units)), "dim": "unit", "replaces_sigma": True}
        found.append(_sd("noise", Link(), closed=(False, False), rule="positive", **own))
    return found


def covariance(values: Values, source: str, size: int, xp: Algebra) -> Any:
    """The covariance of the "unit", "group" or "common" shifts, at sigma = 1."""
    if f"{source}_sd" not in values:
        return np.zeros((size, size))
    sd = values[f"{source}_sd"]
    correlations = np.eye(size)
    if f"{source}_corr" in values:
        patterns = np.zeros((len(_pairs(size)), size, size))
        for at, (i, j) in enumerate(_pairs(size)):
            patterns[at, i, j] = patterns[at, j, i] = 1
        correlations = correlations + xp.mix(values[f"{source}_corr"], patterns)
    return sd[..., :, None] * sd[..., None, :] * correlations
