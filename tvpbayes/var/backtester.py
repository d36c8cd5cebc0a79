"""How a VAR is built, fitted and scored at each origin of a backtest."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from tvpbayes.data.design import Design
from tvpbayes.data.design.equations import Equations, in_equation
from tvpbayes.data.design.known import leaks, taken_as_known
from tvpbayes.data.design.origins import Origin
from tvpbayes.data.names import listing
from tvpbayes.inference.chains import WarmStart
from tvpbayes.inference.runs import Settings, warn_of_faults
from tvpbayes.inference.warm_start import fit_from
from tvpbayes.kernels.compiling import Array
from tvpbayes.model.backtester import Backtester, latest_coefficients
from tvpbayes.notices import recorded
from tvpbayes.parallel.batches import settle_seed
from tvpbayes.results.refits import Refit
from tvpbayes.var.backtest import VARBacktest, score
from tvpbayes.var.definition import VARDefinition, by_equation
from tvpbayes.var.draws import JointDraws


class VARBacktester(Backtester):
    result = VARBacktest

    @property
    def _rows(self) -> Equations:
        return self.model.definition.rows

    @property
    def whole(self) -> Design:
        return self._rows.design

    @property
    def response(self) -> str:
        names = self._rows.variables.names
        return listing(names, len(names))

    def outcomes(self) -> dict[str | None, Design]:
        return {design.response: design for design in self._rows.written}

    def _exogenous(self) -> list[Design]:
        return [self._rows.exogenous(i) for i in range(len(self._rows.designs))]

    def taken_as_known(self) -> list[str]:
        horizon = max(self.horizons)
        return [name for design in self._exogenous() for name in taken_as_known(design, horizon)]

    def leaks(self) -> list[str]:
        return [
            f"The exog {leak.column!r} can be computed from {design.response}, so it leaks "
            f"outcomes into the scores from horizon {leak.horizon} on."
            for design in self._exogenous()
            for leak in leaks(design, max(self.horizons))
        ]

    def past_at(self, period: int) -> "_Past | None":
        """Build the VAR on the rows up to a period. None if it would end in a gap."""
        design = self.whole
        if np.isnan(self._rows.y[: period + 1][-self._rows.depth :]).any():
            return None
        with recorded():  # the model on all the rows has given these warnings
            # A calendar that was guessed again might find gaps that the whole one lacks.
            calendar = replace(design.calendar, labels=design.time[: period + 1])
            origin = Origin(whole=design, calendar=calendar, gap=0, later=design.time[period + 1 :])
            past = self.model.on(origin.sample(self.window)).definition
            for whole, fitted in zip(self._rows.written, past.rows.written, strict=True):
                replace(origin, whole=whole).check_response(fitted)
            ahead = self._horizons_to_score(past.rows, period)
            cells = design.placement.cells
            steps = int(ahead.max(initial=0))
            later = design.frame[(period < cells) & (cells <= period + steps)]
            exog = past.rows.exog_ahead(later, steps) if steps else np.empty((0, 0))
        outcomes = dict(
            zip(self._rows.variables.names, self._rows.y[period + ahead].T, strict=True)
        )
        return _Past(
            definition=past,
            settings=past.settings(**self.fit_kwargs),
            exog=exog,
            outcomes=pd.DataFrame(outcomes, ahead),
            time=design.time[period + ahead],
            prob=self.prob,
        )

    def _horizons_to_score(self, past: Equations, period: int) -> Array:
        """Keep the horizons that have every outcome, and any `exog` on the way there."""
        if past.time[-1] != self.whole.time[period]:
            return np.empty(0, dtype=int)
        if np.isnan(past.parts[-past.depth :]).any():
            return np.empty(0, dtype=int)
        is_known = ~np.isnan(self._rows.y[period + 1 :]).any(axis=1)
        if self._rows.variables.exog:
            is_known &= np.logical_and.accumulate(self.whole.complete[period + 1 :])
        return np.intersect1d(1 + np.flatnonzero(is_known), list(self.horizons))


@dataclass(frozen=True)
class _Past:
    """A VAR on the rows up to an origin, and what it is to forecast."""

    definition: VARDefinition
    settings: list[Settings]  # of each equation
    exog: Array
    outcomes: pd.DataFrame  # by horizon
    time: pd.Index  # of the outcomes
    prob: float
    error: None = None

    @property
    def can_forecast(self) -> bool:
        return len(self.outcomes) > 0

    def fit(self, rng: np.random.Generator, warm_start: list[WarmStart | None] | None) -> Refit:
        rows = self.definition.rows
        posteriors = self.definition.posteriors
        fits = []
        coefficients = {}
        for i, name in enumerate(rows.variables.names):
            earlier = warm_start[i] if warm_start else None
            with in_equation(name):
                fitted = fit_from(earlier, posteriors[i], self.settings[i], rng)
            warn_of_faults(fitted.faults, f"The equation of {name}")
            fits.append(fitted)
            coefficients[name] = latest_coefficients(posteriors[i], fitted.draws, 0, self.prob)
        forecasts = []
        if self.can_forecast:
            draws = JointDraws(rows, posteriors, [x.draws for x in fits], settle_seed(rng))
            table = score(draws, self.exog, self.outcomes, self.prob)
            table.insert(2, "time", self.time.repeat(len(table) // len(self.time)))
            forecasts.append(table)
        return Refit(
            coefficients=by_equation(coefficients),
            forecasts=forecasts,
            warm_start=[x.warm_start for x in fits],
        )
