"""Responses, variance shares, connectedness and volatility, with coefficients held at each date."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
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
from tvpbayes.var.orders import PooledDraws
from tvpbayes.var.signs import read_signs, rotate

ALL = "(all)"
QUANTILES = "median", "lower", "upper"
_ROUNDING = 1e-9
_LARGEST = 1e150  # whose square can still be held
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
    if not np.all(np.abs(values) < _LARGEST):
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


@dataclass(frozen=True)
class Request:
    """Which responses are wanted. `VARFit.impulse_responses` describes the fields."""

    horizon: int
    size: str
    cumulative: bool
    stable: bool
    prob: float

    def __post_init__(self) -> None:
        check_count("horizon", self.horizon, 0)
        mixtures.tails(self.prob)
        if not isinstance(self.size, str) or self.size not in ("unit", "sd"):
            raise ValueError(f"size must be 'unit' or 'sd', not {self.size!r}")
        for name in ("cumulative", "stable"):
            if not isinstance(getattr(self, name), bool | np.bool_):
                raise TypeError(f"{name} must be True or False, not {getattr(self, name)!r}")

    def impacts(self, system: System) -> Array:
        return system.impact if self.size == "unit" else system.root

    def follow(self, system: System, first: Array) -> Array:
        """Give each draw's responses to the impacts `first`: (D, shocks, variables, horizons)."""
        with np.errstate(all="ignore"):
            responses = system.responses(first, self.horizon).transpose(0, 3, 2, 1)
            if self.cumulative:
                responses = responses.cumsum(axis=-1)
        return check_finite(responses, "horizon")

    def groups_of_shocks(self, first: Array) -> Iterator[Array]:
        """Split the shocks into groups whose responses can be held together."""
        shocks = first.shape[-1]
        count = min(1 + first.size * (self.horizon + 1) // _HELD, shocks)
        yield from np.array_split(np.arange(shocks), count)

    def quantiles(self, responses: Array) -> Array:
        """Give the median and the limits over the draws, stacked."""
        return np.quantile(responses, [0.5, *mixtures.tails(self.prob)], axis=0)


def impulse_responses(
    draws: JointDraws | PooledDraws, at: Any, request: Request, signs: Any, sign_horizon: int
) -> pd.DataFrame:
    time = draws.rows.time
    variables = draws.rows.variables
    if check_count("sign_horizon", sign_horizon, 0) and signs is None:
        raise ValueError("sign_horizon is for signs; give those too")
    rules = None if signs is None else read_signs(signs, variables)
    dates = positions(time, at)
    systems = draws.at(dates)
    by_date = []
    explosive = {}
    kept = {}
    for j, position in enumerate(dates):
        system = systems.take(np.s_[:, j])
        label = tables.label(time[position])
        when = words.on_date(time, position)
        is_explosive = system.explosive()
        explosive[label] = float(is_explosive.mean())
        if request.stable:
            system = system.take(_stable_draws(is_explosive, when))
        first = request.impacts(system)
        if rules is not None:
            rng = generator(draws.seed, _ROTATIONS, position)
            with np.errstate(all="ignore"):
                early = system.responses(system.root, sign_horizon)
                if request.cumulative:
                    early = early.cumsum(axis=1)
                chosen, rotations, kept[label] = rotate(early, rules, when, rng)
            system = system.take(chosen)
            first = system.root @ rotations
        groups = request.groups_of_shocks(first)
        quantiles = [request.quantiles(request.follow(system, first[..., x])) for x in groups]
        by_date.append(np.concatenate(quantiles, axis=1))
    axes = {
        "time": time[dates],
        "shock": variables.names if rules is None else list(rules),
        "response": variables.names,
        "horizon": np.arange(request.horizon + 1),
    }
    table = labelled(axes, dict(zip(QUANTILES, np.stack(by_date, axis=1), strict=True)))
    table.attrs = {"explosive": explosive} | ({"kept": kept} if kept else {})
    return table


def _stable_draws(is_explosive: Array, when: str) -> Array:
    if is_explosive.all():
        raise ValueError(f"Every draw is explosive {when}, so stable=True leaves none.")
    return ~is_explosive


def periods_to_compare(time: pd.Index, before: Any, after: Any) -> tuple[range, range]:
    """Give the positions of two times, each of which may be a pair `(first, last)`."""
    every = range(len(time))
    earlier = every[span(time, before, "before")]
    later = every[span(time, after, "after")]
    if earlier == later:
        raise ValueError(f"before and after are the same time, {before!r}")
    return earlier, later


def response_change(draws: JointDraws, before: Any, after: Any, request: Request) -> pd.DataFrame:
    time = draws.rows.time
    names = draws.rows.variables.names
    earlier, later = periods_to_compare(time, before, after)
    systems = draws.at([*earlier, *later])
    if request.stable:
        is_explosive = systems.explosive().any(axis=1)
        systems = systems.take(_stable_draws(is_explosive, "at one of those dates"))

    def average(dates: range, shocks: Array) -> Array:
        total: Any = 0.0
        for date in dates:
            system = systems.take(np.s_[:, date])
            total = total + request.follow(system, request.impacts(system)[..., shocks])
        return total / len(dates)

    summaries = []
    for shocks in request.groups_of_shocks(systems.impact[:, 0]):
        old = average(range(len(earlier)), shocks)
        change = average(range(len(earlier), len(earlier) + len(later)), shocks) - old
        # Draws in which nothing moves differ by rounding alone.
        change[np.abs(change) <= _ROUNDING * np.abs(old).max(axis=-1, keepdims=True)] = 0.0
        chances = [(change > 0).mean(axis=0), (change < 0).mean(axis=0)]
        summaries.append([*request.quantiles(change), *chances])
    columns = zip((*QUANTILES, "rise", "fall"), np.concatenate(summaries, axis=1), strict=True)
    axes = {"shock": names, "response": names, "horizon": np.arange(request.horizon + 1)}
    return labelled(axes, dict(columns))


def variance_shares(draws: JointDraws, at: Any, horizon: int, prob: float) -> pd.DataFrame:
    time = draws.rows.time
    names = draws.rows.variables.names
    horizon = check_count("horizon", horizon, 1)
    dates = positions(time, at)
    shares = np.concatenate(draws.map(lambda system: system.variance_shares(horizon).mT, dates))
    summary = mixtures.of_draws(check_finite(shares, "horizon"), prob)
    return labelled({"time": time[dates], "shock": names, "response": names}, summary._asdict())


def connectedness(draws: JointDraws | PooledDraws, horizon: int, prob: float) -> pd.DataFrame:
    time = draws.rows.time
    names = draws.rows.variables.names
    horizon = check_count("horizon", horizon, 1)
    n = len(names)
    mixtures.tails(prob)

    def measures(system: System) -> Array:
        across = 100 / n * system.generalized_shares(horizon) * (1 - np.eye(n))
        given = across.sum(axis=-2)
        taken = across.sum(axis=-1)
        total = given.sum(axis=-1, keepdims=True)
        return np.concatenate([total, given, taken, given - taken], axis=-1)

    values = np.concatenate(draws.map(measures, every=max(len(draws) // _BY_DATE, 1)))
    summary = mixtures.of_draws(check_finite(values, "horizon"), prob)
    measure = ["total", *np.repeat(["to", "from", "net"], n).tolist()]
    columns = summary._asdict() | {"median": np.median(values, axis=0)}
    table = labelled({"time": time, "measure": measure}, columns)
    table.insert(2, "variable", [ALL, *names * 3] * len(time))
    return table


def volatility(draws: JointDraws, prob: float) -> pd.DataFrame:
    mixtures.tails(prob)
    sd = np.concatenate(draws.map(lambda system: np.linalg.norm(system.root, axis=-1)))
    axes = {"time": draws.rows.time, "variable": draws.rows.variables.names}
    return labelled(axes, mixtures.of_draws(sd, prob)._asdict())
