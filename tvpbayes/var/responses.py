"""Responses, variance shares, connectedness and volatility, with coefficients held at each date."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from tvpbayes.data.limits import MAX_FED_BACK_STEPS
from tvpbayes.data.timeline.spans import span
from tvpbayes.kernels.compiling import Array
from tvpbayes.parallel.batches import generator
from tvpbayes.results import mixtures, tables, words
from tvpbayes.var.algebra import System
from tvpbayes.var.draws import JointDraws
from tvpbayes.var.signs import read_signs, rotate

ALL = "(all)"
_ROTATIONS = 5  # a stream of the seed, after those of `ensemble`
# For a table of all dates, so many draws give two digits.
_BY_DATE = 1000
_HELD = 10_000_000  # numbers in the responses that are summarized together


def labelled(axes: Mapping[str, Any], columns: Mapping[str, Array]) -> pd.DataFrame:
    """One row for each cell of arrays that have these axes."""
    table = pd.MultiIndex.from_product(list(axes.values()), names=list(axes)).to_frame(index=False)
    return table.assign(**{name: np.ravel(values) for name, values in columns.items()})


def check_count(name: str, count: Any, least: int, most: int = MAX_FED_BACK_STEPS) -> int:
    if isinstance(count, bool) or not isinstance(count, int | np.integer):
        raise TypeError(f"{name} must be a whole number of periods, not {count!r}")
    if not least <= count <= most:
        raise ValueError(f"{name} must be from {least} to {most:,}, not {count}")
    return int(count)


def check_finite(values: Array, name: str) -> Array:
    if not np.isfinite(values).all():
        raise ValueError(f"Some draws are explosive, and overflow that far ahead. Lower {name}.")
    return values


def positions(time: pd.Index, at: Any) -> list[int]:
    """Give the positions of every period in one time or several. None is the last."""
    if at is None:
        return [len(time) - 1]
    times = list(at) if pd.api.types.is_list_like(at) else [at]
    if not len(times):
        raise ValueError("at is empty; leave it out for the last date")
    every = range(len(time))
    return list(dict.fromkeys(x for when in times for x in every[span(time, when, "at")]))


def impulse_responses(
    draws: JointDraws,
    at: Any,
    horizon: int,
    size: str,
    signs: Any,
    sign_horizon: int,
    stable: bool,
    prob: float,
) -> pd.DataFrame:
    time = draws.rows.time
    variables = draws.rows.variables
    horizon = check_count("horizon", horizon, 0)
    levels = [0.5, *mixtures.tails(prob)]
    if not isinstance(size, str) or size not in ("unit", "sd"):
        raise ValueError(f"size must be 'unit' or 'sd', not {size!r}")
    if check_count("sign_horizon", sign_horizon, 0) and signs is None:
        raise ValueError("sign_horizon is for signs; give those too")
    rules = None if signs is None else read_signs(signs, variables)
    dates = positions(time, at)
    systems = draws.at(dates)
    found = []
    explosive = {}
    kept = {}
    for j, position in enumerate(dates):
        system = systems.take(np.s_[:, j])
        label = tables.label(time[position])
        wild = system.explosive()
        when = words.on_date(time, position)
        explosive[label] = float(wild.mean())
        if stable and wild.all():
            raise ValueError(f"Every draw is explosive {when}, so stable=True leaves none.")
        system = system.take(~wild) if stable else system
        first = system.impact if size == "unit" else system.root
        with np.errstate(all="ignore"):
            if rules is not None:
                rng = generator(draws.seed, _ROTATIONS, position)
                early = system.responses(system.root, sign_horizon)
                chosen, rotations, kept[label] = rotate(early, rules, when, rng)
                system = system.take(chosen)
                first = system.root @ rotations
            found.append(_quantiles(system, first, horizon, levels))
    shocks = variables.names if rules is None else list(rules)
    axes = {"time": time[dates], "shock": shocks, "response": variables.names}
    columns = zip(("median", "lower", "upper"), np.stack(found, axis=1), strict=True)
    table = labelled(axes | {"horizon": np.arange(horizon + 1)}, dict(columns))
    table.attrs = {"explosive": explosive} | ({"kept": kept} if kept else {})
    return table


def _quantiles(system: System, first: Array, horizon: int, levels: list[float]) -> Array:
    """(levels, shocks, variables, horizons)."""
    parts = min(1 + first.size * (horizon + 1) // _HELD, first.shape[-1])
    each = (system.responses(x, horizon) for x in np.array_split(first, parts, axis=-1))
    found = [np.quantile(check_finite(x, "horizon"), levels, axis=0) for x in each]
    return np.concatenate(found, axis=-1).transpose(0, 3, 2, 1)


def variance_shares(draws: JointDraws, at: Any, horizon: int, prob: float) -> pd.DataFrame:
    time = draws.rows.time
    names = draws.rows.variables.names
    horizon = check_count("horizon", horizon, 1)
    dates = positions(time, at)
    (shares,) = draws.map(lambda system: [system.variance_shares(horizon).mT], dates)
    summary = mixtures.of_draws(check_finite(shares, "horizon"), prob)
    return labelled({"time": time[dates], "shock": names, "response": names}, summary._asdict())


def connectedness(draws: JointDraws, horizon: int, prob: float) -> pd.DataFrame:
    time = draws.rows.time
    names = draws.rows.variables.names
    horizon = check_count("horizon", horizon, 1)
    n = len(names)
    mixtures.tails(prob)

    def measures(system: System) -> list[Array]:
        across = 100 / n * system.generalized_shares(horizon) * (1 - np.eye(n))
        given = across.sum(axis=-2)
        taken = across.sum(axis=-1)
        total = given.sum(axis=-1, keepdims=True)
        return [np.concatenate([total, given, taken, given - taken], axis=-1)]

    (values,) = draws.map(measures, every=max(len(draws) // _BY_DATE, 1))
    summary = mixtures.of_draws(check_finite(values, "horizon"), prob)
    measure = ["total", *np.repeat(["to", "from", "net"], n).tolist()]
    table = labelled({"time": time, "measure": measure}, summary._asdict())
    table.insert(2, "variable", [ALL, *names * 3] * len(time))
    return table


def volatility(draws: JointDraws, prob: float) -> pd.DataFrame:
    mixtures.tails(prob)
    (sd,) = draws.map(lambda system: [np.linalg.norm(system.root, axis=-1)])
    axes = {"time": draws.rows.time, "variable": draws.rows.variables.names}
    return labelled(axes, mixtures.of_draws(sd, prob)._asdict())
