"""Which seasons the sweep holds at a draw, and the problem that they leave."""

from typing import NamedTuple

import numpy as np

from tvpbayes.kernels.compiling import standard_copy
from tvpbayes.kernels.series_sweep.problem import Problem
from tvpbayes.kernels.series_sweep.seasons import Seasons
from tvpbayes.parameters.space import ParameterSpace
from tvpbayes.series.likelihood.layout import Block
from tvpbayes.series.likelihood.sarris import SarrisLikelihood

# With fewer, a season and a moving level can explain the same thing, and must move together.
_LEAST_CYCLES = 3


class Held(NamedTuple):
    columns: list[int]
    components: list[int]
    prior: tuple[float, float]  # the degrees and the scale of the half t on their ratios


def held_seasons(likelihood: SarrisLikelihood, space: ParameterSpace) -> Held:
    """Find the seasons that `kernels.series_sweep.seasons` can hold, and that have many cycles."""
    layout = likelihood.layout
    design = likelihood.design
    prior = space.half_t("drift_ratio")
    held = Held(columns=[], components=[], prior=prior or (1.0, 1.0))
    is_plain = not (likelihood.has_theta or likelihood.flat_states or likelihood.temper > 1)
    if not (space.scale_free and is_plain):
        return held

    for columns in design.recipe.seasons.values():
        X = design.X[design.observed][:, columns]
        crossings = np.diff(np.greater(X, X.mean(axis=0)), axis=0).sum(axis=0)
        owners = {j: x for j, x in enumerate(layout.owners) if set(columns) & set(x.coefficients)}
        can_hold = all(
            prior and set(owner.coefficients) == set(columns) and all(map(_is_walk, owner.blocks))
            for owner in owners.values()
        )
        if can_hold and crossings.min() >= 2 * _LEAST_CYCLES:
            held.columns.extend(columns)
            held.components.extend(owners)
    return held


def _is_walk(block: Block | None) -> bool:
    """Tell whether an option is constant, or a plain random walk."""
    if block is None:
        return True
    has_more = bool(block.unknown or block.volatile or block.dates or block.most)
    return np.array_equal(block.transition, np.eye(1)) and not has_more


def set_apart(problem: Problem, held: Held) -> tuple[Problem, Seasons]:
    """Give one chain the rest of the `problem`, and room for its draws of the seasons."""
    members = np.isin(np.arange(len(problem.weights)), held.components)
    first = problem.flat.shape[1] - len(held.columns)
    rest = problem._replace(
        y=problem.y.copy(),  # which is net of least squares' seasons
        flat=standard_copy(problem.flat[:, :first]),
        active=problem.active * ~members[problem.owner],
        used=problem.used & ~np.isin(problem.holder, held.components),
    )
    degrees, scale = held.prior
    return rest, Seasons(members, degrees, scale, np.zeros(len(problem.y)), np.zeros(3))
