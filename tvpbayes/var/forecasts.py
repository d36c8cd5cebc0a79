"""Joint forecasts. Given a draw of the coefficients and scales to come, the future is normal."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from tvpbayes.data.limits import check_limit
from tvpbayes.data.names import listing
from tvpbayes.data.timeline.calendar import coordinate
from tvpbayes.inference import diagnostics
from tvpbayes.kernels.compiling import Array
from tvpbayes.notices import warn
from tvpbayes.parallel.batches import generator
from tvpbayes.results import tables
from tvpbayes.results.ensemble import REPLICATES
from tvpbayes.results.mixtures import Mixture
from tvpbayes.var.algebra import System
from tvpbayes.var.draws import JointDraws
from tvpbayes.var.given import Given
from tvpbayes.var.responses import check_finite, labelled

_MOST_SHOCKS = 500  # that a condition may depend on
_LEAST_ESS = 100
_WANTED_ESS = 2000
# Uneven weights get more futures: up to so many times as many, within bounds on memory and time.
_MOST_TIMES = 25
_MOST_NUMBERS = 8_000_000
_MOST_WORK = 400_000_000
_STUCK = 1e-9  # the share of a value's sd that a scenario's shocks account for
_WILD = 10  # an sd this many times the spread of the bulk of the draws


class Immovable(ValueError):
    """The shocks of a scenario cannot reach one of the given values."""

    def __init__(self, cell: int) -> None:
        super().__init__(cell)
        self.cell = cell  # among the steps and variables, flattened


def normal_future(
    system: System,
    constants: Array,
    before: Array,
    given: Array,
    normals: Array,
    by: Sequence[int] = (),
) -> tuple[Array, Array, Array, Array]:
    """Forecast by systems shaped (D, H), after the values `before`, and `given` (H, n) values.

    With `by`, only the shocks of those equations move to meet the given values, as little as they
    can. The others keep their distribution, and the given values are no evidence about the draws.

    Returns:
        The means, the variances and a draw made from the `normals`, each (D, H, n); and the log
        density of the given values, up to a constant.
    """
    count, steps, n = constants.shape
    pushes = system.impact @ np.stack([constants, constants + system.sd * normals], axis=-1)
    both = system.unfold(pushes, before).reshape(count, -1, 2)
    variances = np.diagonal(system.covariances(), axis1=-2, axis2=-1).reshape(count, -1)
    density = np.zeros(count)
    fixed = np.flatnonzero(~np.isnan(given))
    if fixed.size:
        # y = mean + loadings z. Later shocks than the last given value are left as they are.
        loadings = _loadings(system, reach=fixed[-1] // n + 1)
        moving = loadings
        if by:
            moving = loadings * np.isin(np.arange(loadings.shape[-1]) % n, by)
        basis, triangle = np.linalg.qr(check_finite(moving[:, fixed].mT, "steps"))
        pivots = np.abs(np.diagonal(triangle, axis1=1, axis2=2))
        if by:
            _check_movable(pivots, loadings, fixed)
        surprise = np.linalg.solve(triangle.mT, given.ravel()[fixed, None] - both[:, fixed])
        gain = moving @ basis
        both = both + gain @ surprise
        if by:
            left = loadings - gain @ np.linalg.solve(triangle.mT, loadings[:, fixed])
            explained = (loadings**2 - left**2).sum(axis=-1)
        else:
            explained = (gain**2).sum(axis=-1)
            density = -np.log(pivots).sum(axis=1) - (surprise[..., 0] ** 2).sum(axis=1) / 2
        variances = np.maximum(variances - explained, 0.0)
        both[:, fixed] = given.ravel()[fixed, None]
        variances[:, fixed] = 0.0
    parts: list[Array] = [both[..., 0], variances, both[..., 1]]
    means, spreads, y = (x.reshape(count, steps, n) for x in parts)
    return means, spreads, y, density


def _loadings(system: System, reach: int) -> Array:
    """Give the effects of the first `reach` steps' shocks on every value: (D, H n, reach n)."""
    count, steps, n = system.sd.shape
    root = system.root
    pushes = np.zeros((count, steps, n, reach * n))
    for step in range(reach):
        pushes[:, step, :, step * n : (step + 1) * n] = root[:, step]
    return system.unfold(pushes).reshape(count, steps * n, -1)


def _check_movable(pivots: Array, loadings: Array, fixed: Array) -> None:
    """Refuse the first given value that the moving shocks cannot change, apart from the earlier."""
    is_stuck = np.median(pivots / np.linalg.norm(loadings[:, fixed], axis=-1), axis=0) < _STUCK
    if is_stuck.any():
        raise Immovable(int(fixed[is_stuck.argmax()]))


class Forecast(NamedTuple):
    given: Given
    names: list[str]
    mixture: Mixture
    y: Array  # a draw from each component
    checks: dict[str, float]  # of the weights, if there are any

    @classmethod
    def of(cls, draws: JointDraws, given: Given, seed: int) -> "Forecast":
        rows = draws.rows
        fixed = np.flatnonzero(~np.isnan(given.values).all(axis=1))
        shocks = given.values[: fixed[-1] + 1].size if fixed.size else 0
        check_limit(shocks, _MOST_SHOCKS, "variables x steps up to the last given value")
        before = rows.latest
        count = len(draws.carried_on)
        is_weighted = shocks > 0 and not given.by

        def reduce(system: System, constants: Array, rng: np.random.Generator) -> tuple[Array, ...]:
            normals = rng.standard_normal(constants.shape)
            return normal_future(system, constants, before, given.values, normals, given.by)

        def attempt(times: int) -> Forecast:
            drawn = draws.map_futures(reduce, given.exog, seed, shocks * given.values.size, times)
            means, variances, y, density = (check_finite(x, "steps") for x in drawn)
            weights = np.full(len(y), 1 / len(y))
            checks = {}
            if is_weighted:
                logs, shape = diagnostics.smooth_weights(density)
                weights = np.exp(logs)
                ess = 1 / np.sum(weights.reshape(count, -1).sum(axis=1) ** 2)
                checks = {"pareto_k": shape, "ess": float(ess)}
            mixture = Mixture(means, np.sqrt(variances), weights)
            return cls(given, rows.variables.names, mixture, y, checks)

        try:
            forecast = attempt(1)
        except Immovable as error:
            raise ValueError(_word_immovable(given, rows.variables.names, error.cell)) from None
        if not is_weighted:
            return forecast
        # A smooth path calls for calm or for drift to match, which few of the futures have.
        effective = 1 / np.sum(forecast.mixture.weights**2)
        size = forecast.y.size
        most = min(_MOST_TIMES, _MOST_NUMBERS // size, _MOST_WORK // (size * shocks))
        times = most if forecast.is_heavy else min(most, int(_WANTED_ESS / effective))
        if times > 1:
            forecast = attempt(times)
        if forecast.is_heavy or forecast.checks["ess"] < min(_LEAST_ESS, count / 4):
            warn(
                "Few draws bear out the given paths (Pareto k is "
                f"{forecast.checks['pareto_k']:.2f}, and {forecast.checks['ess']:,.0f} of "
                f"{count:,} are effective), so this forecast is unreliable. Fix fewer periods, or "
                "less smooth or extreme values."
            )
        return forecast

    @property
    def is_heavy(self) -> bool:
        return self.checks["pareto_k"] > diagnostics.shape_limit(len(self.y))

    def table(self, prob: float) -> pd.DataFrame:
        values = self.given.values
        columns = self.mixture.summary(prob)._asdict()
        columns["median"] = self.mixture.median()
        for name, own in columns.items():  # exactly, and not to rounding
            columns[name] = np.where(np.isnan(values), own, 0.0 if name == "sd" else values)
        table = labelled({"time": self.given.time, "variable": self.names}, columns)
        table.attrs = dict(self.checks)
        return table

    def warn_of_explosions(self) -> None:
        wild = (self.mixture.moments()[1] > _WILD * self.mixture.bulk()).any(axis=1)
        if wild.any():
            warn(
                f"From {tables.label(self.given.time[wild][0])}, a few explosive draws dominate "
                "the forecast's mean and sd. Use its median, lower and upper."
            )

    def sample(self, chains: int, total: int, seed: int) -> xr.DataArray:
        """Weighted draws are resampled, so some then come more than once."""
        chosen = np.arange(total) * len(self.y) // total
        if self.checks:
            rng = generator(seed, REPLICATES)
            levels = (rng.permutation(total) + rng.random()) / total
            chosen = np.searchsorted(np.cumsum(self.mixture.weights)[:-1], levels)
        coords = {"chain": np.arange(chains), "draw": np.arange(total // chains)}
        axes = coords | {"time": coordinate(self.given.time), "variable": self.names}
        values = self.y[chosen].reshape(chains, -1, *self.y.shape[1:])
        return xr.DataArray(values, axes, list(axes), name="y", attrs=self.checks)


def _word_immovable(given: Given, names: list[str], cell: int) -> str:
    step, variable = divmod(cell, len(names))
    shocks = listing(names[position] for position in given.by)
    return (
        f"Shocks to {shocks} cannot set {names[variable]} at {tables.label(given.time[step])}. "
        "Within a period no shock moves a variable before its own, and each shock can meet one "
        "value a period. Leave that value free, or name more shocks in by."
    )
