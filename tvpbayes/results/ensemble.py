"""What fits and comparisons compute with."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from tvpbayes.core.posterior import Posterior
from tvpbayes.core.predictor import Predictor
from tvpbayes.data.design import Design, Future, build_future
from tvpbayes.data.names import listing
from tvpbayes.inference.chains import WarmStart
from tvpbayes.inference.runs import Settings, warn_of_faults
from tvpbayes.inference.warm_start import fit_from
from tvpbayes.kernels.compiling import Array
from tvpbayes.parallel.batches import gather, generator
from tvpbayes.parameters.space import Draws
from tvpbayes.results import forecasts, mixtures, residuals, tables
from tvpbayes.results.definition import Defined
from tvpbayes.results.mixtures import Mixture, Moments, Summary

# What a file holds: a description, and groups of arrays.
Contents: TypeAlias = tuple[dict[str, Any], dict[str, xr.Dataset]]

# Each use of a fit's seed has its own stream.
PATHS, REPLICATES, FORECASTS, REFITS = range(1, 5)
# Of the paths and the futures of a point estimate.
_REPEATS = 4000
# Of the parameter sets over which residuals are averaged, to be tested.
_TESTED_DRAWS = 8


class Mixed(ABC):
    """Paths and forecasts, mixed over parameter sets or over models."""

    design: Design
    seed: int
    chains = 1

    @abstractmethod
    def path_summary(self, kind: str, prob: float, steps: int) -> Summary: ...

    @abstractmethod
    def fitted_summary(self, prob: float) -> Summary: ...

    @abstractmethod
    def contribution_summary(self, prob: float) -> Summary:
        """Summarize each term's contribution, along a last axis for the `input_names`."""

    @property
    def input_names(self) -> tuple[str, ...]:
        return self.design.term_names

    @abstractmethod
    def forecast(self, data: Any, steps: int | None) -> tuple[Future, Any]:
        """Give the future rows, and their forecast as a `Mixture` or as `Counts`."""

    @abstractmethod
    def forecast_draws(self, data: Any, steps: int | None, seed: int) -> Array: ...

    @abstractmethod
    def contents(self, whole: bool = True) -> Contents:
        """Unless `whole`, only the draws: the rest follows from them and the seed."""

    def remarks(self) -> list[str]:
        """Lines to print under the result's table."""
        return []

    def path_time(self, steps: int) -> pd.Index:
        time = self.design.time
        return time if steps == 0 else time.append(self.design.periods_after(steps))

    def path_table(self, summary: Summary, steps: int) -> pd.DataFrame:
        design = self.design
        time = self.path_time(steps)
        return tables.long(summary._asdict(), design.units, time, design.coefficients)


class Ensemble(Mixed):
    """A model at one or many parameter sets."""

    settings: Settings  # of the sampler, where one made the draws
    statistics: xr.Dataset | None = None  # of its chains

    def __init__(self, model: Defined, posterior: Posterior, draws: Draws, seed: int) -> None:
        self.model = model
        self.posterior = posterior
        self.draws = draws
        self.seed = seed
        self.likelihood = posterior.likelihood
        self.design = posterior.likelihood.design
        # The real-time paths from the first row, by the probability of their intervals.
        self.refitted: dict[float, pd.DataFrame] = {}

    @property
    def faults(self) -> list[str]:
        """List the signs that the draws do not stand for the posterior."""
        return []

    def heading(self, how: str) -> list[str]:
        engine = self.likelihood.engine
        note = ": not the exact likelihood" if engine == "approximate" else ""
        return [
            f"{self.model.definition.title}: {tables.describe_regression(self.design)}",
            f"{tables.describe_rows(self.design)}; {how}; {engine} engine{note}",
        ]

    @cached_property
    def presence(self) -> Array:
        """Give the share of the draws that have each coefficient in their regression, (k,)."""
        return self.likelihood.presence(self.draws).mean(axis=0)

    @property
    def likely_absent(self) -> list[str]:
        """Name the coefficients that are likelier to be absent than not."""
        shares = zip(self.design.coefficients, self.presence, strict=True)
        return [name for name, share in shares if share < 0.5]

    @cached_property
    def residual_doubts(self) -> list[str]:
        """Test the residuals of a model that has its paper's errors, and say what they fail."""
        definition = self.model.definition
        if definition.request or definition.keywords.get("errors") or self.likelihood.linked:
            return []
        if self.design.candidates:  # the tests regress on every column
            return []
        draws = mixtures.thin(self.draws, _TESTED_DRAWS)
        own = self.predictor.residuals(draws, generator(self.seed))
        unit_noise = definition.keywords.get("noise", "common") != "common"
        faults = residuals.faults_of_fit(self.design, own, unit_noise)
        if not faults:
            return []
        return [
            f"The residuals are {listing(faults)}, which this model does not allow for. "
            "Such errors can pass for drift: search tells the two apart."
        ]

    @property
    def predictor(self) -> Predictor:
        return self.posterior.predictor

    @property
    def components(self) -> Draws:
        """The draws over which exact moments are averaged."""
        return mixtures.thin(self.draws, self.predictor.components or len(self.draws))

    def paths(self) -> xr.DataArray | None:
        """Draws of beta, if there are any."""
        return None

    def path_draws(self, centred: bool = False) -> Array | None:
        """Give the draws of beta as an array, (D, *rows, k), if there are any."""
        beta = self.paths()
        if beta is None:
            return None
        values = beta.to_numpy().reshape(len(self.draws), *self.design.X.shape)
        pivot = self.likelihood.pivot
        return pivot.convert(values, to_centred=True) if centred else values

    @property
    def joint_draws(self) -> Draws:
        """The parameter set behind each joint draw of paths or futures."""
        draws = self.draws
        return draws.take(np.zeros(_REPEATS, dtype=int)) if len(draws) == 1 else draws

    def map_paths(self, reduce: Callable[[Array], Array], most: int) -> Array:
        """`reduce` of joint draws of the paths, in batches, which are the same in every call.

        Where `paths()` has none, `most` draws at most are made, and never held together.
        """
        size = self.likelihood.path_size
        beta = self.path_draws()
        if beta is not None:
            return gather(lambda part: reduce(beta[part]), len(beta), size)
        draws = self.joint_draws
        chosen = np.linspace(0, len(draws) - 1, min(most, len(draws))).astype(int)

        def work(part: slice) -> Array:
            rng = generator(self.seed, PATHS, part.start)
            return reduce(self.predictor.draw_paths(draws.take(chosen[part]), rng))

        return gather(work, len(chosen), size)

    def latest(
        self,
        model: Defined,
        steps: int,
        prob: float,
        rng: np.random.Generator,
        earlier: WarmStart | None,
    ) -> tuple[Summary, WarmStart | None]:
        """Fit `model` as this one was, for its coefficients `steps` periods after its last."""
        posterior = model.definition.posterior
        fitted = fit_from(earlier, posterior, self.settings, rng)
        warn_of_faults(fitted.faults)
        coefficients = forecasts.of_coefficients(posterior, fitted.draws, steps)
        return coefficients.summary(prob), fitted.warm_start

    def series(self, what: str) -> Design:
        if self.design.units is not None:
            raise ValueError(f"{what} is for one series, and this model is a panel")
        return self.design

    def check_path(self, kind: str, steps: int) -> None:
        if kind not in ("smoothed", "filtered"):
            raise ValueError(f"kind must be 'smoothed' or 'filtered', not {kind!r}")
        self.path_time(steps)

    def path_moments(self, kind: str, steps: int, centred: bool = False) -> Moments:
        self.check_path(kind, steps)
        return partial(self.predictor.path_moments, kind=kind, steps=steps, centred=centred)

    def path_size(self, steps: int) -> int:
        periods = len(self.design.time)
        return self.design.X.size // periods * (periods + steps)

    def path_summary(self, kind: str, prob: float, steps: int, centred: bool = False) -> Summary:
        """`centred` is as in `Pivot`."""
        if kind == "smoothed" and steps == 0:
            beta = self.path_draws(centred)
            if beta is not None:
                return mixtures.of_draws(beta, prob)
        moments = self.path_moments(kind, steps, centred)
        return mixtures.of_moments(moments, self.components, self.path_size(steps), prob)

    @property
    def offset(self) -> Array:
        """Each row's offset, and NaN for a row that has no fitted value."""
        return np.where(self.design.complete, self.design.offsets.sum(axis=-1), np.nan)

    def fitted_moments(self, draws: Draws) -> tuple[Array, Array]:
        mean, variance = self.predictor.fitted_moments(draws)
        return mean + self.offset, variance

    def fitted_summary(self, prob: float) -> Summary:
        # The paths' size chooses the paths' draws, so that the contributions add up exactly.
        return mixtures.of_moments(self.fitted_moments, self.components, self.path_size(0), prob)

    def times_inputs(self, values: Array, of_offsets: float, power: int = 1) -> Array:
        """Values for the coefficients, and one for all offsets, times a power of their columns."""
        more = np.full((*values.shape[:-1], self.design.offsets.shape[-1]), of_offsets)
        return np.concatenate([values, more], axis=-1) * self.design.inputs**power

    def _curve_moments(self, draws: Draws, columns: list[int]) -> tuple[Array, Array]:
        mask = np.isin(np.arange(len(self.design.coefficients)), columns)
        return self.predictor.fitted_moments(draws, mask)

    def curves(self, prob: float) -> dict[str, Summary]:
        """What each seasonal term adds to the response."""
        found = {}
        X = self.design.X
        for term, own in self.design.recipe.seasons.items():
            beta = self.path_draws()
            if beta is not None:
                found[term] = mixtures.of_draws((beta[..., own] * X[..., own]).sum(axis=-1), prob)
            else:
                moments = partial(self._curve_moments, columns=own)
                found[term] = mixtures.of_moments(moments, self.components, self.path_size(0), prob)
        return found

    def _by_term(self, by_input: Any, curves: Mapping[str, Any]) -> Array:
        """Arrays whose last axis is the inputs, with each of `curves` in place of its columns."""
        values = np.array(by_input)
        groups = self.design.recipe.groups
        for term, curve in curves.items():
            values[..., groups[term][0]] = np.where(self.design.complete, curve, np.nan)
        dropped = [j for term in curves for j in groups[term][1:]]
        return np.delete(values, dropped, axis=-1)

    def contribution_moments(self, draws: Draws) -> tuple[Array, Array]:
        mean, variance = self.predictor.path_moments(draws, "smoothed")
        both = self.times_inputs(mean, 1.0), self.times_inputs(variance, 0.0, 2)
        seasons = self.design.recipe.seasons.items()
        found = self._by_term(both, {x: self._curve_moments(draws, own) for x, own in seasons})
        return found[0], found[1]

    def contribution_summary(self, prob: float) -> Summary:
        paths = self.path_summary("smoothed", prob, 0)
        lower, upper = np.sort([self.times_inputs(end, 1.0) for end in paths[2:]], axis=0)
        each = self.times_inputs(paths.mean, 1.0), np.abs(self.times_inputs(paths.sd, 0.0))
        return Summary(*self._by_term((*each, lower, upper), self.curves(prob)))

    def plot_table(self, kind: str, prob: float) -> pd.DataFrame:
        """A series' centred paths and, if they are smoothed, its seasons' curves."""
        table = self.path_table(self.path_summary(kind, prob, 0, centred=True), 0)
        curves = self.curves(prob).items() if kind == "smoothed" else ()
        more = [tables.long(x._asdict(), None, self.design.time, [term]) for term, x in curves]
        return pd.concat([table, *more])

    def forecast_draws(self, data: Any, steps: int | None, seed: int) -> Array:
        return self.future_draws(self._future(data, steps), seed)

    def _future(self, data: Any, steps: int | None) -> Future:
        future = build_future(self.design, data, steps)
        if future.units is not None:
            lacking = future.units[self.likelihood.lacks_effect(future.units)]
            if len(lacking):
                raise ValueError(
                    f"No row of {listing(map(repr, lacking.tolist()))} was fitted, so it has no "
                    "fixed effect and cannot be forecast. Leave it out of the new data, or use "
                    "Rosenberg without effects='fixed'."
                )
        return future

    def future_draws(self, future: Future, seed: int) -> Array:
        draws = self.joint_draws

        def work(part: slice) -> Array:
            rng = generator(seed, FORECASTS, part.start)
            return self.predictor.draw_forecasts(draws.take(part), future, rng)

        size = self.likelihood.path_size + future.wanted.size
        # Feeding lags back costs Python time in every batch, so those batches are larger.
        size = max(size // 50, future.X.size) if future.feedback else size
        return gather(work, len(draws), size)

    def forecast(self, data: Any, steps: int | None, **options: Any) -> tuple[Future, Any]:
        future = self._future(data, steps)
        if self.likelihood.linked:
            return future, forecasts.of_response(self.posterior, self.draws, future, self.seed)
        if not future.feedback:
            return future, forecasts.components(self.posterior, self.draws, future, **options)[0]
        # Products of unknowns are not normal, so only draws will do.
        if options.get("from_population"):
            raise ValueError("with a lagged response, method='population' reaches one step only")
        y = self.forecast_draws(data, steps, self.seed)
        if options.get("aggregate"):
            y = np.nansum(y, axis=1)
        return future, Mixture.equal(y, np.zeros_like(y))
