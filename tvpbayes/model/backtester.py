"""How a model is built, fitted and scored at each origin of a backtest."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from tvpbayes.core.posterior import Posterior
from tvpbayes.data.design import Design, Future
from tvpbayes.data.design.known import leaks, taken_as_known
from tvpbayes.data.design.origins import Ahead, Origin
from tvpbayes.data.names import listing
from tvpbayes.inference import sampling
from tvpbayes.inference.chains import WarmStart
from tvpbayes.inference.runs import Settings, warn_of_faults
from tvpbayes.inference.warm_start import fit_from
from tvpbayes.kernels.compiling import Array
from tvpbayes.notices import recorded, warn
from tvpbayes.parallel.batches import settle_seed
from tvpbayes.parameters.space import Draws
from tvpbayes.results import forecasts, tables
from tvpbayes.results.backtest import Backtest
from tvpbayes.results.refits import Refit


@dataclass(frozen=True)
class Backtester:
    """The backtest of one regression: a series or a panel. The fields are as in `backtest`."""

    result: ClassVar[type[Backtest]] = Backtest

    model: Any
    window: int | None
    horizons: frozenset[int]
    prob: float
    fit_kwargs: dict[str, Any]

    @property
    def whole(self) -> Design:
        """All of the rows, whose periods are the origins."""
        return self.model.definition.design

    @property
    def response(self) -> str:
        return self.whole.response

    def outcomes(self) -> dict[str | None, Design]:
        """Give the design of each variable that is scored. A single response needs no name."""
        return {None: self.whole}

    def taken_as_known(self) -> list[str]:
        """Name the regressors whose values after an origin are used."""
        return list(taken_as_known(self.whole, max(self.horizons)))

    def leaks(self) -> list[str]:
        """Word each column that gives outcomes away. "{models}" stands for those that use it."""
        return [
            f"{leak.column!r} can be computed from the response, so it leaks outcomes into the "
            f"scores of {{models}} from horizon {leak.horizon} on. Write it in the formula with "
            f"lag, as in lag({self.whole.recipe.response_column}), which is fed back."
            for leak in leaks(self.whole, max(self.horizons))
        ]

    def past_at(self, period: int) -> Any:
        """Build the model on the rows up to a period: a `Past` that also has `can_forecast`."""
        with recorded():  # the model on all the rows has given these warnings
            origin = Origin.at(self.whole, period)
            if origin is None:
                return None
            definition = self.model.on(origin.sample(self.window)).definition
            origin.check_response(definition.design)
            ahead, error = origin.ahead(definition.design, max(self.horizons))
        options = dict(self.fit_kwargs)
        posterior = definition.posterior.using(options.pop("engine", "auto"))
        draws = options.pop("draws", 1000)
        chains = options.pop("chains", 4)
        method = options.pop("method", "auto")
        defaults = definition.sampler_options
        return _Past(
            posterior=posterior,
            settings=sampling.choose(posterior, draws, chains, method, options, defaults),
            gap=origin.gap,
            ahead=ahead,
            horizons=self.horizons,
            prob=self.prob,
            error=error,
        )


def latest_coefficients(posterior: Posterior, draws: Draws, gap: int, prob: float) -> pd.DataFrame:
    """Tabulate the coefficients at an origin that is `gap` periods after the last row."""
    design = posterior.likelihood.design
    summary = forecasts.of_coefficients(posterior, draws, gap).summary(prob)
    rows = tables.long(summary._asdict(), design.units, design.time[-1:], design.coefficients)
    return rows.drop(columns="time")


@dataclass(frozen=True)
class _Past:
    """A regression on the rows up to an origin, and the rows `ahead` that it is to forecast."""

    posterior: Posterior
    settings: Settings
    gap: int
    ahead: Sequence[Ahead]
    horizons: frozenset[int]
    prob: float
    error: ValueError | None

    @property
    def can_forecast(self) -> bool:
        return bool(self.ahead)

    def fit(self, rng: np.random.Generator, warm_start: WarmStart | None) -> Refit:
        fitted = fit_from(warm_start, self.posterior, self.settings, rng)
        warn_of_faults(fitted.faults)
        return Refit(
            coefficients=latest_coefficients(self.posterior, fitted.draws, self.gap, self.prob),
            forecasts=self._score(fitted.draws, rng),
            warm_start=fitted.warm_start,
        )

    def _score(self, draws: Draws, rng: np.random.Generator) -> Iterator[pd.DataFrame]:
        covered = self.gap
        lost = []
        for rows in self.ahead:
            future, outcomes = self._with_effects(rows)
            forecast = forecasts.of_response(self.posterior, draws, future, settle_seed(rng))
            steps = np.arange(len(future.time))
            # One step at a time, so that not even rounding depends on the later ones.
            for step in steps[covered:]:
                horizon = step + 1 - self.gap
                if horizon not in self.horizons:
                    continue
                wanted = future.wanted[..., step]
                if np.any(~wanted & ~np.isnan(outcomes[..., step])):
                    lost.append(future.time[step])
                y = outcomes[..., step][wanted]
                if np.isnan(y).all():
                    continue
                cells = forecast.take(future.wanted & (steps == step))
                columns = {"y": y, **cells.summary(self.prob)._asdict()}
                columns |= {"log_score": cells.log_score(y), "crps": cells.crps(y)}
                units = None if future.units is None else future.units[wanted]
                table = tables.long(columns, units, future.time[[step]])[~np.isnan(y)]
                table.insert(0, "horizon", horizon)
                yield table
            covered = len(steps)
        if lost:
            raise ValueError(
                f"The forecast for {tables.label(lost[0])} is fed from a row that lacks a value."
            )

    def _with_effects(self, rows: Ahead) -> tuple[Future, Array]:
        """Leave out the units that have no fixed effect yet."""
        future, outcomes = rows
        if future.units is None:
            return rows
        is_new = self.posterior.likelihood.lacks_effect(future.units)[:, None]
        unscored = future.units[(is_new & ~np.isnan(outcomes)).any(axis=1)].tolist()
        if unscored:
            names = listing(map(repr, unscored))
            warn(f"{names} has no fixed effect yet, so its rows are not scored.")
        return replace(future, wanted=future.wanted & ~is_new), np.where(is_new, np.nan, outcomes)
