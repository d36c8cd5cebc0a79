"""From a chain's record to draws, and back."""

import numpy as np
import pandas as pd
import xarray as xr

from tvpbayes.core.families import PREDICTOR
from tvpbayes.data.timeline.calendar import coordinate
from tvpbayes.inference.runs import by_chain
from tvpbayes.kernels.compiling import Array
from tvpbayes.kernels.outliers import VARIANCES
from tvpbayes.kernels.series_sweep.problem import Problem
from tvpbayes.kernels.series_sweep.sweeps import Record
from tvpbayes.parameters.space import Draws, ParameterSpace
from tvpbayes.series.likelihood.layout import Layout
from tvpbayes.series.likelihood.sarris import SarrisLikelihood
from tvpbayes.series.sweep.chain import new_record
from tvpbayes.series.sweep.problem import prior_quantiles


def positions(layout: Layout) -> tuple[list[int], list[int]]:
    """Locate the components that have a choice, and those with unknown dates."""
    names = [x.name for x in layout.members]
    return [names.index(x) for x in layout.choices], [names.index(x) for x in layout.breaking]


def to_draws(
    likelihood: SarrisLikelihood,
    space: ParameterSpace,
    problem: Problem,
    record: Record,
    rng: np.random.Generator,
) -> Draws:
    """What an option that is not chosen would need has no say in the fit, and follows its prior."""
    layout = likelihood.layout
    point = record.point.copy()
    count = len(record.point)
    choosing, breaking = positions(layout)
    idle = ~problem.used[record.choice[:, problem.holder], np.arange(point.shape[1])]
    for i in np.flatnonzero(idle.any(axis=0)).tolist():
        point[idle[:, i], i] = prior_quantiles(problem, i, rng.random(idle[:, i].sum()))
    found = space.decode(point)[0] | likelihood.choices.draw_options(count, rng)
    found |= likelihood.choices.draw_dates(count, rng)
    found = {"sigma": record.sigma} | found
    found["log_variance"] = record.log_variance[:, 0]
    found["drift_log_variance"] = record.log_variance[:, 1 + problem.sharers[0] :]
    found["tail_scale"] = record.tail_scale
    found["outlier_class"] = VARIANCES.searchsorted(record.outlier).astype(np.int8)
    if likelihood.linked:
        found[PREDICTOR] = record.predictor[:, likelihood.design.observed]
    found["structure"] = record.choice[:, choosing]
    found["may_move"] = likelihood.choices.draw_switches(found["structure"], rng)
    found["correlated"] = 1 - record.choice[:, len(layout.owners) - 1]
    jumping = (record.choice == problem.break_option)[:, breaking]
    dates = record.dates[:, breaking, : likelihood.choices.most] * jumping[..., None]
    if "jump_at" in found:
        found["break_at"] = found["jump_at"][..., 0]
        found["jump_count"] = np.where(jumping, (dates > 0).sum(axis=-1), found["jump_count"])
        found["jump_at"] = np.where(dates > 0, dates, found["jump_at"])
    if breaking:
        found["break_at"] = np.where(jumping, record.largest[:, breaking], found["break_at"])
    for name, members in likelihood.choices.pools.items():
        taken = record.choice[:, problem.pool == members[0].pool, None]
        counts = (taken == np.arange(len(members[0].weights))).sum(axis=1)
        shares = np.maximum(rng.gamma(members[0].weights + counts), 1e-300)
        found[name] = shares / shares.sum(axis=1, keepdims=True)
    values = space.relative(found)
    if "drift_sd" in values:
        values["drift_sd"] = values["drift_sd"] * ~idle[:, space.slices["drift_sd"]]
    return Draws(values, record.sigma)


def to_record(
    likelihood: SarrisLikelihood,
    space: ParameterSpace,
    draws: Draws,
    problem: Problem,
    time: pd.Index,
) -> Record:
    """The inverse of `to_draws`, on the periods `time`. New ones repeat the nearest's scale."""
    choosing, breaking = positions(likelihood.layout)
    values = draws.values
    old = likelihood.design.time
    record = new_record(problem, len(draws))
    with np.errstate(divide="ignore"):  # the size of a coefficient that is constant
        record.point[:] = space.encode(draws)
    record.sigma[:] = draws.sigma
    record.choice[:, choosing] = values.get("structure", 0)
    record.choice[:, len(likelihood.layout.owners) - 1] = 1 - values.get("correlated", 1)
    owners = np.arange(len(problem.weights))
    record.choice[:] = np.where(
        problem.weights[owners, record.choice], record.choice, problem.weights.argmax(axis=1)
    )
    record.dates[:] = problem.known_dates[owners, record.choice]
    if breaking:
        dates = time.searchsorted(old)[values.get("jump_at", values["break_at"][..., None])]
        dates = dates.clip(problem.span[breaking, :1], problem.span[breaking, 1:] - 1)
        counts = values.get("jump_count", 1) * (record.choice == problem.break_option)[:, breaking]
        slots = np.arange(dates.shape[-1])
        record.dates[:, breaking, : len(slots)] += dates * (slots < counts[..., None])
    rows = np.minimum(old.searchsorted(time), len(old) - 1)
    sharing = 1 + problem.sharers[0]
    if "log_variance" in values:
        record.log_variance[:, :sharing] = values["log_variance"][:, None, rows]
    if "drift_log_variance" in values:
        record.log_variance[:, sharing:] = values["drift_log_variance"][..., rows]
    if "tail_scale" in values:
        record.tail_scale[:] = values["tail_scale"][:, rows]
    if "outlier_class" in values:
        record.outlier[:] = VARIANCES[values["outlier_class"][:, rows]] * (old[rows] == time)
    return record


def statistics(
    likelihood: SarrisLikelihood, problem: Problem, record: Record, tallies: Array
) -> xr.Dataset:
    """Conditional probabilities, whose means are more accurate than counts of the draws."""
    layout = likelihood.layout
    choosing, breaking = positions(likelihood.layout)
    chains = len(tallies)
    found = xr.Dataset(
        coords={"chain": np.arange(chains), "draw": np.arange(len(record.point) // chains)}
    )
    if choosing:
        own = record.chances[:, choosing]
        found["structure_probability"] = by_chain(own, chains, "choice", "option")
        found.coords["choice"] = list(layout.choices)
    if breaking:
        both = np.zeros((2, chains, len(breaking), problem.periods))
        for at, j in enumerate(breaking):
            for chain, rows in enumerate(np.split(np.arange(len(record.point)), chains)):
                both[:, chain, at] = _dates(problem, record, rows, j, tallies[chain, j])
        found["break_probability"] = ("chain", "breaking", "time"), both[0]
        if likelihood.choices.most > 1:
            found["expected_jumps"] = ("chain", "breaking", "time"), both[1]
        found.coords.update(
            {"breaking": list(layout.breaking), "time": coordinate(likelihood.design.time)}
        )
    return found


def _dates(problem: Problem, record: Record, rows: Array, j: int, tally: Array) -> Array:
    """In one chain: the probability that each date has the largest jump, and its expected jumps."""
    chance = record.chances[rows, j, problem.break_option[j]].mean()
    time = np.arange(problem.periods)
    rows = rows[record.choice[rows, j] == problem.break_option[j]]
    largest, visits = (
        np.bincount(x[rows, j].ravel(), minlength=len(time)) * (time > 0)
        for x in (record.largest, record.dates)
    )
    jumps: Array = next(
        x for x in (tally, visits, np.isin(time, range(*problem.span[j]))) if x.any()
    )
    largest = largest if problem.most[j] > 1 and len(rows) else jumps
    count = visits.sum() / len(rows) if len(rows) else 1
    return chance * np.array([largest / largest.sum(), count * jumps / jumps.sum()])
