"""What a backtest found."""

import math
import os
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from tvpbayes.data.limits import MAX_ROWS, check_limit
from tvpbayes.results import scores, tables
from tvpbayes.results.display import Displayed
from tvpbayes.results.storage import netcdf
from tvpbayes.results.storage.frames import frame_from_json, frame_to_json

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Each score, and the column of `table` that tests it.
_TESTS = {"log_score": "p_value", "rmse": "p_value_rmse", "crps": "p_value_crps"}
_COLUMNS = ["rmse", "log_score", "crps", "coverage", "n", *_TESTS.values()]


class BacktestSettings(NamedTuple):
    """Which models forecast what, and from which knowledge.

    Attributes:
        time: The whole calendar, under the name that the data give it.
        known: The regressors whose values after the origin were used.
        leaks: A sentence on each column that gave outcomes away.
    """

    names: list[Any]
    response: str
    time: pd.Index
    prob: float
    known: list[str]
    leaks: list[str]


class Backtest(Displayed):
    """Forecasts made at each origin from the rows up to it, and their scores. See `backtest`.

    Attributes:
        forecasts: `model origin horizon [unit] time y mean sd lower upper log_score crps`, for each
            row whose outcome `y` is known. A higher `log_score` is better, and a lower `crps`.
        coefficients: `model origin [unit] coefficient mean sd lower upper`: their values at each
            origin, as they were known then.
        failures: The exception at each `(model, origin)` that lacks some or all of its forecasts.
        warnings: The messages at each `(model, origin)` that gave any, such as on convergence.
    """

    def __init__(
        self,
        settings: BacktestSettings,
        forecasts: pd.DataFrame,
        coefficients: pd.DataFrame,
        failures: dict[tuple[Any, Any], BaseException],
        warnings: dict[tuple[Any, Any], list[str]],
    ) -> None:
        self.forecasts = forecasts
        self.coefficients = coefficients
        self.failures = failures
        self.warnings = warnings
        self._settings = settings

    @cached_property
    def _shared(self) -> dict[Any, pd.DataFrame]:
        """Each model's forecasts of the rows that all of them forecast, in the same order."""
        keys = ["horizon", "origin", "time", *(["unit"] if "unit" in self.forecasts else [])]
        each = {name: rows.set_index(keys) for name, rows in self.forecasts.groupby("model")}
        shared, *others = (rows.index for rows in each.values())
        for index in others:
            shared = shared[shared.isin(index)]
        names = [name for name in self._settings.names if name in each]
        return {name: each[name].loc[shared].reset_index() for name in names}

    def _gains(self, name: Any, horizon: int, score: str) -> pd.Series:
        """By how much a model beat the first at each time, summed over any units."""
        gains = self._gains_by_row(name, score)
        rows = self._shared[name]
        return gains[rows["horizon"] == horizon].groupby(rows["time"]).sum()

    def _gains_by_row(self, name: Any, score: str) -> pd.Series:
        def loss(rows: pd.DataFrame) -> pd.Series:
            if score == "rmse":
                return (rows["y"] - rows["mean"]) ** 2
            return rows["crps"] if score == "crps" else -rows["log_score"]

        first = next(iter(self._shared.values()))
        return loss(first) - loss(self._shared[name])

    @cached_property
    def _every(self) -> int:
        """Give the periods from one origin to the next."""
        origins = self._settings.time.get_indexer(self.forecasts["origin"].drop_duplicates())
        return max(int(np.gcd.reduce(np.diff(origins), initial=0)), 1)

    def _scores(self, name: Any, rows: pd.DataFrame) -> dict[str, float]:
        """Average some of a model's shared rows, and test them against the first model's."""
        means = {
            "rmse": np.sqrt(np.mean((rows["y"] - rows["mean"]) ** 2)),
            "log_score": rows["log_score"].mean(skipna=False),
            "crps": rows["crps"].mean(skipna=False),
            "coverage": rows["y"].between(rows["lower"], rows["upper"]).mean(),
            "n": len(rows),
        }
        overlapping = math.ceil(rows["horizon"].max() / self._every)
        for score, test in _TESTS.items():
            gains = self._gains_by_row(name, score)[rows.index].groupby(rows["origin"]).sum()
            means[test] = scores.diebold_mariano(gains.to_numpy(), overlapping)
        return means

    @cached_property
    def table(self) -> pd.DataFrame:
        """Mean scores by model and horizon, over the `n` rows that every model forecast.

        The columns are `rmse log_score crps coverage n p_value p_value_rmse p_value_crps`.
        `coverage` is the share of outcomes from `lower` to `upper`. `p_value` is that of a
        two-sided Diebold-Mariano test of the log scores against the first model's; the last two
        test the squared errors and the CRPS.
        """
        by_horizon = {
            (name, horizon): self._scores(name, rows)
            for name, shared in self._shared.items()
            for horizon, rows in shared.groupby("horizon")
        }
        index = pd.MultiIndex.from_tuples(by_horizon, names=["model", "horizon"])
        return pd.DataFrame(list(by_horizon.values()), index, _COLUMNS)

    @cached_property
    def overall(self) -> pd.DataFrame:
        """The columns of `table`, over all the horizons together, with a row for each model."""
        rows = [self._scores(name, shared) for name, shared in self._shared.items()]
        return pd.DataFrame(rows, pd.Index(list(self._shared), name="model"), _COLUMNS)

    def plot(self, *, horizon: int = 1, score: str = "log_score", unit: Any = None) -> "Figure":
        """Each model's forecasts against the outcomes, and its running gain over the first model.

        Args:
            score: What the gain is in: "log_score", "crps", or "rmse" for the squared errors.
            unit: The unit of a panel whose forecasts are shown. None shows the mean over units.
                The gain is always over all of them.
        """
        from tvpbayes.results.plots import backtest

        if score not in _TESTS:
            raise ValueError(f"score must be one of {', '.join(map(repr, _TESTS))}, not {score!r}")
        rows = self.forecasts[self.forecasts["horizon"] == horizon]
        if rows.empty:
            known = sorted(set(self.forecasts["horizon"].tolist()))
            raise ValueError(f"horizon must be one of {known}, not {horizon!r}")
        if unit is not None:
            if "unit" not in rows or not (rows["unit"] == unit).any():
                raise ValueError(f"there are no forecasts for a unit {unit!r}")
            rows = rows[rows["unit"] == unit]
        gains = {name: self._gains(name, horizon, score).cumsum() for name in self._shared}
        settings = self._settings
        return backtest.figure(
            rows, gains, settings.response, settings.time, horizon, score, settings.prob, unit
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one NetCDF file, for `tvpbayes.load`. Each failure keeps only its message."""
        settings = self._settings
        notes = [(*key, True, _message(error)) for key, error in self.failures.items()]
        notes += [(*key, False, text) for key, said in self.warnings.items() for text in said]
        frames = {
            "names": pd.DataFrame({"model": settings.names}, dtype=object),
            "time": pd.DataFrame(index=settings.time),
            "forecasts": self.forecasts,
            "coefficients": self.coefficients,
            "notes": pd.DataFrame(notes, columns=["model", "origin", "failed", "message"]),
        }
        check_limit(max(map(len, frames.values())), MAX_ROWS, "rows in a saved table")
        written = {name: frame_to_json(frame) for name, frame in frames.items()}
        netcdf.save(path, {"type": type(self).__name__, **settings._asdict(), **written}, {})

    def caption(self) -> list[str]:
        origins = self.coefficients["origin"].drop_duplicates().sort_values()
        first, last = map(tables.label, origins.iloc[[0, -1]])
        _, response, _, prob, known, leaks = self._settings
        return [
            f"Backtest of {response} from {len(origins):,} origins, {first} to {last}",
            *([f"Taken as known after each origin: {', '.join(known)}"] if known else []),
            *leaks,
            *self.troubles(),
            f"Mean scores, the coverage of {100 * prob:g}% intervals, and tests against "
            f"{next(iter(self._shared))}",
        ]

    def troubles(self) -> list[str]:
        """A line on the failures and one on the warnings, if there are any."""
        lines = []
        for verb, found in (("failed", self.failures), ("warned", self.warnings)):
            for (name, origin), what in list(found.items())[:1]:
                said = " ".join(what) if isinstance(what, list) else _message(what)
                first = f"{name} at {tables.label(origin)}"
                lines.append(f"{len(found):,} origin(s) {verb}, first {first}: {said}")
        return lines

    def _display(self) -> tuple[list[str], pd.DataFrame]:
        return self.caption(), self.table


def restore(description: Mapping[str, Any], kind: type[Backtest] = Backtest) -> Backtest:
    """The backtest that `Backtest.save` described."""
    names, time, forecasts, coefficients, notes = (
        frame_from_json(description[name])
        for name in ("names", "time", "forecasts", "coefficients", "notes")
    )
    plain = {name: description[name] for name in ("response", "prob", "known", "leaks")}
    settings = BacktestSettings(names=names["model"].tolist(), time=time.index, **plain)
    result = kind(settings, forecasts, coefficients, {}, {})
    for name, origin, failed, message in notes.itertuples(index=False):
        if failed:
            result.failures[name, origin] = RuntimeError(message)
        else:
            result.warnings.setdefault((name, origin), []).append(message)
    return result


def _message(error: object) -> str:
    return str(error) or repr(error)
