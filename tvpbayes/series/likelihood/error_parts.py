"""The kinds of error, each a part of its own. `models.errors` has the equations."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tvpbayes.core.parts import Part
from tvpbayes.core.skew import fading, is_skewed
from tvpbayes.data.design import Design
from tvpbayes.data.names import listing
from tvpbayes.data.timeline.calendar import coordinate
from tvpbayes.inference.ties import Ties
from tvpbayes.kernels.compiling import Array, standard_copy
from tvpbayes.kernels.series.tails import over_tails
from tvpbayes.parameters.algebra import NUMPY, Algebra
from tvpbayes.parameters.parameter import POSITIVE, Latent, Parameter, lag_parameter
from tvpbayes.parameters.priors import Prior
from tvpbayes.parameters.space import Draws
from tvpbayes.parameters.transforms import Link, Values
from tvpbayes.series.likelihood.layout import Block, Component
from tvpbayes.series.likelihood.volatility import LogVariance

# Under skew, volatility with less persistence than this mostly marks single rows of the long tail.
_LASTING_VOLATILITY = 0.85


class ErrorPart(Part):
    """A kind of error. Most multiply the variance of each row's innovation."""

    # Its parameters that have moves of their own in the sweep. Each is a field of `Problem`.
    compiled: tuple[str, ...] = ()
    component: Component | None = None  # its states
    shared = False  # whether a panel's units all have the same factor
    # Given `kalman.Scores` and the innovations' variances: `Predictor.pointwise`, with each row's
    # own latent value integrated out.
    leave_out: Callable[..., Array] | None = None

    def factor(self, values: Values, xp: Algebra) -> Any:
        """Give what multiplies the variance in each row of the sample."""
        return None

    def factor_at(self, draws: Draws, X: Array, known: Array) -> Any:
        """Give the variance's factor in new rows of regressors. Some may not be `known`."""
        return 1.0

    def draw_factors(self, draws: Draws, steps: int, rng: np.random.Generator) -> Any:
        """The random part, for more periods: (D, steps). None if there is none.

        A skewed draw leaves out the `brief_factor`, since it takes its shape from the sample.
        """
        return None

    def brief_factor(self, values: Values) -> Any:
        """Give the part of `factor` that is over too soon to be told from the errors' shape."""
        return 1.0

    def squares(self) -> Mapping[str, Array]:
        """Give the sweep z^2, (T, size), by each parameter of a factor `1 + sum (value z)^2`."""
        return {}

    def carry_on(self, draws: Draws, errors: Array, at: slice) -> None:
        """Add to the innovations in the periods `at` what the errors before them leave behind."""


@dataclass(frozen=True)
class _IfCorrelated(Link):
    link: Link
    elementwise = False

    def forward(self, base: Any, earlier: Values, xp: Algebra) -> Any:
        on = earlier["correlated"][..., None] if "correlated" in earlier else 1
        return on * self.link.forward(base, earlier, xp)

    def inverse(self, value: Array, earlier: Values) -> Array:
        return self.link.inverse(value, earlier)


class Autoregression(ErrorPart):
    """If it is `sparse`, its second option has independent errors, and `correlated` is then 0."""

    def __init__(self, design: Design, block: Block, sparse: bool) -> None:
        rows = int(design.observed.sum())
        k = int(design.forced.sum())
        order = len(block.transition)
        if rows < k + order + 2:
            raise ValueError(
                f"Too few rows for ar={order}: {rows} are observed, and "
                f"{k + order + 2} are needed. Lower ar."
            )
        blocks = [replace(block, unknown={"error_ar": block.unknown["ar"]})]
        blocks += [replace(block, unknown={})] if sparse else []
        self.component = Component([""], [], blocks, [], [1.0] * len(blocks))
        lags = lag_parameter("error_ar", {"": order}, 1, radius=block.radius)
        self.unknowns = [lags]
        self.sparse = sparse
        if sparse:
            prior = Prior("TruncatedNormal", mu=0, sigma=0.3, lower=-1, upper=1)
            lags = replace(lags, prior=prior, link=_IfCorrelated(lags.link))
            self.unknowns = [lags, Latent("correlated", {}, discrete=True)]

    def add_latents(self, values: Values) -> Values:
        import pymc as pm

        return {"correlated": pm.Bernoulli("correlated", 0.5)} if self.sparse else {}

    def carry_on(self, draws: Draws, errors: Array, at: slice) -> None:
        ar = draws.values["error_ar"].reshape(len(errors), *[1] * (errors.ndim - 2), -1)
        for step in range(at.start, at.stop):
            earlier = errors[..., max(step - ar.shape[-1], 0) : step][..., ::-1]
            errors[..., step] += (ar[..., : earlier.shape[-1]] * earlier).sum(axis=-1)


class Heteroskedasticity(ErrorPart):
    """g, over the regressors in these `columns`."""

    def __init__(self, design: Design, columns: Array) -> None:
        X = design.X[design.observed][:, columns]
        self._columns = columns
        self._mean = X.mean(axis=0)
        self._sd = X.std(axis=0)
        self._squares = self._standardized(design.X, design.complete)
        self._by_row = np.s_[..., *[None] * design.y.ndim, :]
        names = tuple(design.coefficients[j] for j in columns)
        prior = Prior("HalfNormal", sigma=0.5)
        self.unknowns = [Parameter("hetero", prior, POSITIVE, labels=names, dim="regressor")]

    def _standardized(self, X: Array, known: Array) -> Array:
        return ((X[..., self._columns] - self._mean) / self._sd) ** 2 * known[..., None]

    def factor(self, values: Values, xp: Algebra) -> Any:
        return 1 + (values["hetero"][self._by_row] ** 2 * xp.data(self._squares)).sum(axis=-1)

    def factor_at(self, draws: Draws, X: Array, known: Array) -> Array:
        hetero = draws.values["hetero"][self._by_row]
        return 1 + (hetero**2 * self._standardized(X, known)).sum(axis=-1)

    def squares(self) -> Mapping[str, Array]:
        return {"hetero": self._squares}


class Tempering(ErrorPart):
    """The likelihood of independent normal errors, to the power 1 / c.

    For the coefficients that is a variance c times as large, in the sample alone. For the errors'
    own parameters, the sweep also divides the degrees of freedom and the sum of log g by c.
    """

    def __init__(self, design: Design, c: float) -> None:
        if design.units is not None or design.family != "gaussian":
            raise ValueError("temper is for one series with a normal response")
        self.c = c
        self._factors = np.full((1, len(design.time)), c)

    def factor(self, values: Values, xp: Algebra) -> Any:
        return self._factors


class Volatility(LogVariance, ErrorPart):
    """exp(h), where h is `log_variance`."""

    compiled = ("vol_sd", "vol_persistence")
    shared = True

    def __init__(self, design: Design, is_lasting: bool) -> None:
        super().__init__(design.time, is_lasting=is_lasting)
        self._by_row = np.s_[..., *[None] * (design.y.ndim - 1), :]

    def factor(self, values: Values, xp: Algebra) -> Any:
        return xp.exp(values["log_variance"])[self._by_row] if "log_variance" in values else None

    def draw_factors(self, draws: Draws, steps: int, rng: np.random.Generator) -> Array:
        """Where the drift shares h, its future has been drawn already."""
        h = draws.values.get("log_variance_to_come")
        factors = np.exp(self.draw_onward(draws.values, steps, rng) if h is None else h)
        factors[is_skewed(draws) & self._is_brief(draws.values)] = 1.0
        return factors

    def brief_factor(self, values: Values) -> Array:
        return np.exp(values["log_variance"] * self._is_brief(values)[:, None])[self._by_row]

    def _is_brief(self, values: Values) -> Array:
        return values["vol_persistence"] < _LASTING_VOLATILITY


class _AboveTwo(Link):
    def forward(self, base: Any, earlier: Values, xp: Algebra) -> Any:
        return base + 2

    def inverse(self, value: Array, earlier: Values) -> Array:
        return value - 2


class Tails(ErrorPart):
    """lam, which is `tail_scale`."""

    compiled = ("nu",)

    def __init__(self, design: Design) -> None:
        nu = Parameter(
            "nu", Prior("Gamma", alpha=2, beta=0.1), POSITIVE, _AboveTwo(), "nu_excess",
            closed=(False, False), rule="above 2", own_bounds=(2.0, np.inf),
        )  # fmt: skip
        units = {} if design.units is None else {"unit": coordinate(design.units)}
        self._rows = units | {"period": coordinate(design.time)}
        self.unknowns = [nu, Latent("tail_scale", self._rows)]

    def add_latents(self, values: Values) -> Values:
        import pymc as pm

        half = values["nu"] / 2
        return {"tail_scale": pm.InverseGamma("tail_scale", half, half, dims=tuple(self._rows))}

    def factor(self, values: Values, xp: Algebra) -> Any:
        return values.get("tail_scale")

    def draw_factors(self, draws: Draws, steps: int, rng: np.random.Generator) -> Array:
        nu = draws.values["nu"][:, None]
        scales = nu / rng.chisquare(nu, (len(draws), steps))
        scales[is_skewed(draws)] = 1.0
        return scales

    def brief_factor(self, values: Values) -> Array:
        return values["tail_scale"]

    def leave_out(self, draws: Draws, scores: Array, variances: Array, rng: Any) -> Array:
        lam = draws.values["tail_scale"].reshape(variances.shape)
        nu = draws.values["nu"]
        return over_tails(
            *map(standard_copy, (scores, variances / lam, lam, nu, rng.random(lam.shape)))
        )


class Floor(ErrorPart):
    """Each tied row counts as if its innovation were larger by a noise of this `sd`.

    That multiplies the likelihood by `exp(-sd^2 / 2 v)`, where v is the innovation's variance. A
    row that is fitted exactly then gains nothing from a variance below sd^2.
    """

    def __init__(self, design: Design, sd: float) -> None:
        self.squares_added = np.zeros(len(design.time))
        self.squares_added[design.observed] = Ties.of(design).rows * sd**2
        self.squares_added *= design.weights


class Skew(ErrorPart):
    """The values that `inference.skew` adds to each draw. They have no say in the likelihood."""

    def __init__(self, design: Design) -> None:
        units = {} if design.units is None else {"unit": coordinate(design.units)}
        self.unknowns = [
            Latent("skewed", {}),
            Latent("skew_shift", units),
            Latent("skew_stretch", {}),
        ]


class ErrorProcess:
    """Some kinds of error together. With none, the errors are independent and normal."""

    def __init__(self, parts: Sequence[ErrorPart]) -> None:
        with_states = [part for part in parts if part.component]
        with_row_latents = [part for part in parts if part.leave_out]
        for trait, several in {"states": with_states, "leave_out": with_row_latents}.items():
            if len(several) > 1:
                names = listing(type(part).__name__ for part in several)
                raise ValueError(f"Only one kind of error may have {trait}, and {names} do.")
        self.parts = parts
        no_states = Component([""], [], [None], [])
        self.component = next((part.component for part in parts if part.component), no_states)
        self.leave_out = next((part.leave_out for part in with_row_latents), None)
        self.sparse = len(self.component.blocks) > 1
        self.temper = next((x.c for x in parts if isinstance(x, Tempering)), 1.0)

    def floors(self) -> Array:
        """Give what a `Floor` adds to each period's squared innovation. Without one it is empty."""
        return next((x.squares_added for x in self.parts if isinstance(x, Floor)), np.empty(0))

    def check_sweep(self) -> None:
        """Refuse a kind of error whose parameters the compiled sweeps would never move."""
        for part in self.parts:
            has_parameters = any(isinstance(unknown, Parameter) for unknown in part.unknowns)
            if has_parameters and not (part.compiled or part.component or part.squares()):
                name = type(part).__name__
                raise ValueError(f"the sweep has no move for {name}; use method='nuts'")

    def variances(self, values: Values, xp: Algebra = NUMPY) -> Any:
        """Over sigma^2, for each period of the sample; or None if they are all 1."""
        factors = [x for part in self.parts if (x := part.factor(values, xp)) is not None]
        return math.prod(factors[1:], start=factors[0]) if factors else None

    def brief_factors(self, values: Values) -> Any:
        return math.prod(part.brief_factor(values) for part in self.parts)

    def factor_at(self, draws: Draws, X: Array, wanted: Array) -> Array:
        """(D, *rows). Regressors that could not be computed are all zero."""
        factors = (x.factor_at(draws, X, wanted | X.any(axis=-1)) for x in self.parts)
        return math.prod(factors, start=np.ones((len(draws), *wanted.shape)))

    def draw_factors(self, draws: Draws, steps: int, rng: np.random.Generator) -> Any:
        drawn = [
            x for part in self.parts if (x := part.draw_factors(draws, steps, rng)) is not None
        ]
        return math.prod(drawn) if drawn else None

    def draw_for_units(self, draws: Draws, shape: tuple[int, ...], rng: Any) -> Array:
        """`draw_factors` for a panel: (D, units, steps)."""
        found = np.ones((len(draws), *shape))
        units, steps = shape
        for part in self.parts:
            drawn = part.draw_factors(draws, steps if part.shared else units * steps, rng)
            found *= 1.0 if drawn is None else drawn.reshape(len(draws), -1, steps)
        return found

    def carry_on(self, draws: Draws, errors: Array, at: slice) -> None:
        for part in self.parts:
            part.carry_on(draws, errors, at)

    def renewed(self, draws: Draws, steps: int) -> Array:
        """Give the share of the errors' mean that innovations to come have built up: (D, steps)."""
        shares = fading(draws)[:, None].repeat(steps, axis=1)
        self.carry_on(draws, shares, slice(0, steps))
        return shares

    def lasting(self, draws: Draws, innovations: Array) -> Array:
        """The variance that `innovations` of these variances, (D, ..., steps), build up."""
        steps = innovations.shape[-1]
        added = np.zeros_like(innovations)
        self.carry_on(
            draws, effects := np.eye(1, steps).repeat(len(draws), axis=0), slice(0, steps)
        )
        for lag in np.flatnonzero(np.abs(effects).max(axis=0) > 1e-9):
            added[..., lag:] += (effects[:, lag] ** 2 * innovations[..., : steps - lag].T).T
        return added
