"""A panel's posterior as the arrays that `kernels.panel_sweep` takes."""

from typing import Any

import numpy as np

from tvpbayes.kernels.compiling import Array, standard_copy
from tvpbayes.kernels.panel_sweep.likelihood import COMMON, OWN, WHOLE
from tvpbayes.kernels.panel_sweep.problem import Problem
from tvpbayes.panel.likelihood import PanelLikelihood
from tvpbayes.panel.parts import BITS, OPTIONS
from tvpbayes.parameters.space import ParameterSpace
from tvpbayes.series.sweep.problem import tabulate

_WITH_OWN_MOVES = "vol_sd", "vol_persistence", "nu"
_RATES = {"unit_sd": "phi", "group_sd": "group_phi"}
_VECTORS = "unit_corr", "group_corr", "common_corr", "error_ar", "hetero", "effect_spread"


def build_problem(likelihood: PanelLikelihood, space: ParameterSpace) -> Problem:
    """The last choice is whether sparse AR errors are there."""
    design = likelihood.design
    n = space.size + space.scale_free
    v = len(likelihood.varying)
    at = {name: np.arange(n)[part] for name, part in ({"sigma": [-1]} | space.slices).items()}
    is_size = np.arange(n) == at["sigma"]
    relative = np.zeros(n, bool)
    factor = np.ones(n)
    for parameter, _, direct in (x for x in space.variables if x.parameter.in_units_of_y):
        is_size[at[parameter.name]] = True
        relative[at[parameter.name]] = not direct
        factor[at[parameter.name]] = 1.0 if direct else likelihood.factors[parameter.name]

    def shifts(size: str, places: Any, count: int) -> Array:
        found = np.full((2, count), -1)
        for row, name in zip(found, (size, _RATES.get(size, "")), strict=True):
            row[places] = at.get(name, -1)
        return found

    seen = likelihood.counted.observed
    grid, log_prior = tabulate(space)
    if "error_ar" in at:  # an innovation bears on all later rows
        seen = np.logical_or.accumulate(seen[:, ::-1], axis=1)[:, ::-1]
    squares = [z for part in likelihood.errors.parts for z in part.squares().values()]
    sparse = [[0.5, 0.5, 0, 0]] if likelihood.errors.sparse else []
    named: dict[str, Any] = {name: at.get(name, np.zeros(0, np.int64)) for name in _VECTORS}
    named |= {x: int(at.get(x, [-1])[0]) for x in ("sigma", "noise_spread", "nu")}
    named |= {x: at.get(x, np.array([-1])) for x in ("vol_sd", "vol_persistence")}
    lags = likelihood.errors.component.blocks[0]
    return Problem(
        periods=len(design.time),
        informed=np.where(seen, 1.0, np.nan).ravel(),
        counts=likelihood.counted.observed.sum(axis=1),
        initial_rows=np.flatnonzero(likelihood.counted.observed & ~likelihood.observed),
        start_mean=standard_copy(likelihood.start[0]),
        start_cov=standard_copy(likelihood.start[1]),
        limits=np.pad(space.limits, ((0, 0), (0, n - space.size))),
        grid=grid,
        log_prior=np.pad(log_prior, ((0, n - space.size), (0, 0))),
        is_size=is_size,
        relative=relative,
        factor=factor,
        weights=standard_copy([*likelihood.choices.weights, *sparse]).reshape(-1, len(OPTIONS)),
        flat_sigma=space.sigma.density is None,
        unit=shifts("unit_sd", slice(None), v),
        group=shifts("group_sd", slice(None), v),
        common=shifts("common_sd", likelihood.drifting, len(design.coefficients)),
        radius=lags.radius if lags else 1.0,
        sharers=np.zeros(1, np.int64),
        time_sd=at.get("time_sd", np.array([-1])),
        squares=standard_copy(
            np.dstack([np.empty((*seen.shape, 0)), *squares]).reshape(seen.size, -1).T
        ),
        nu_shift=0.0 if "nu" in {x.name for x in space.variables} else 2.0,
        **_blocks(likelihood, space, at, n),
        **named,
    )


def _blocks(
    likelihood: PanelLikelihood, space: ParameterSpace, at: dict[str, Array], n: int
) -> dict[str, Any]:
    """An sd moves with its rate, the AR terms move together, and anything else alone."""
    holder = np.full(n, -1)
    names = likelihood.choices.names
    own = OWN if likelihood.latent else WHOLE
    levels = {"common": COMMON, "time": COMMON, "group": WHOLE, "noise": OWN}
    blocks: list[tuple[int, int, int]] = []
    for parameter in space.reported:
        name = parameter.name
        level = levels.get(parameter.name.partition("_")[0], own)
        if name == "error_ar":
            holder[at[name]] = len(blocks)
            blocks.append((level, len(names) if likelihood.errors.sparse else -1, 1))
        elif name not in (*_WITH_OWN_MOVES, *_RATES.values()):
            for i, label in enumerate(parameter.labels or [""]):
                holder[[at[name][i], at[_RATES.get(name, name)][i]]] = len(blocks)
                owner = names.index(label) if name in BITS and label in names else -1
                blocks.append((level, owner, BITS.get(name, 0)))
    partner = np.full(len(blocks), -1)  # errors that last can stand in for deviations that do
    if {"error_ar", "unit_sd"} <= at.keys():
        partner[holder[at["unit_sd"]]] = holder[at["error_ar"][0]]
    columns = np.array(blocks, dtype=np.int64).T.copy()
    return dict(
        zip(("level", "owner", "bit"), columns, strict=True), holder=holder, partner=partner
    )
