"""The likelihood of one series, on the Kalman and spectral kernels."""

import copy
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from tvpbayes.core.levels import LevelPrior, Normal
from tvpbayes.core.likelihood import Likelihood
from tvpbayes.data.design import Design, error_scale
from tvpbayes.kernels.compiling import Array, standard_copy
from tvpbayes.kernels.series import kalman, spectral
from tvpbayes.kernels.series.kalman import Rows, Systems
from tvpbayes.kernels.start import Terms
from tvpbayes.parameters.algebra import NUMPY, Algebra
from tvpbayes.parameters.space import Draws
from tvpbayes.parameters.transforms import Values

# Diagonalizing takes time n^3 and memory n^2.
MAX_DIAGONALIZED = 5000


class System(NamedTuple):
    """The covariance at sigma = 1, in NumPy or PyTensor. See `kernels.recursions`."""

    noise: Any
    transition: Any  # None for random walks
    shock: Any
    initial: Any
    variances: Any = None  # what multiplies `noise` in each row, (T,)
    scales: Any = None  # of each state's shock in each row, (T, s)
    later_scales: Any = None  # the same after the sample, (s,)


class Piece(NamedTuple):
    """What the kernels take, for a run of draws that have the same rows."""

    rows: Rows
    systems: Systems
    draws: slice  # among those that were asked for
    kept: Any = slice(None)  # of the states and then the flat values, those that it has

    def own(self, readout: Array) -> Array:
        """Cut a readout of all the states and flat values down to the piece's."""
        return standard_copy(readout[..., self.kept])

    def one_by_one(self) -> Iterator["Piece"]:
        """Split it into a piece for each draw."""
        for index, d in enumerate(range(self.draws.start, self.draws.stop)):
            systems = Systems(*(x[index : index + 1] for x in self.systems))
            yield self._replace(systems=systems, draws=slice(d, d + 1))


class SeriesLikelihood(Likelihood):
    """y_t = offset_t + x_t' beta_t + (error_loading' alpha_t + e_t) / sqrt(weight_t)
    beta_t = b + readout alpha_t

    A model supplies `system`. `flat_states` maps a name to a column of A, in alpha_1 = A c + ....
    Without `level`, b is absent and the flat states take its place.

    A normal prior on some of b is exactly a row more for each, which observes b and no state. Their
    variances are in the data's units, so the `terms` then depend on sigma.
    """

    engines = ("kalman", "spectral")
    # Whether `system` gives only the diagonals of its two covariances, which is faster.
    diagonal = False
    level_prior: LevelPrior | None = None
    # What a floor adds to each period's squared innovation, if the errors have one.
    floors: Array = np.empty(0)

    def __init__(
        self,
        design: Design,
        readout: Array,
        *,
        error_loading: Array | None = None,
        flat_states: dict[str, Array] | None = None,
        level: bool = True,
        pivot: str = "zero",
    ) -> None:
        super().__init__(design, pivot)
        k, s = readout.shape
        self.readout = self.pivot.to_formula @ readout
        self.error_loading = np.zeros(s) if error_loading is None else error_loading
        self.flat_states = flat_states or {}
        self.flat_start = np.reshape(list(self.flat_states.values()), (-1, s)).T
        self.levels = k if level else 0
        self.named_levels = design.coefficients
        # The kernels see y less its OLS fit, which spares them a large mean.
        self.centre = self.ols if level else np.zeros(k)

    def usual_level_prior(self, stated: Mapping[int, Normal]) -> LevelPrior | None:
        return LevelPrior.of(self.design, stated) if stated else None

    def check_profile(self) -> None:
        if self.level_prior and self.flat_names:
            raise ValueError("with a prior on only some levels there is no profile likelihood")

    def prior_scales(self, values: Values, xp: Algebra) -> Any:
        """Give what multiplies the prior mean and sd of each level in a PyMC graph, (k,)."""
        return np.ones(self.levels)

    def with_level_prior(self, prior: LevelPrior | None) -> Self:
        """Copy the likelihood, under a prior on b, the coefficients before any drift."""
        if prior is not None and (self.flat_states or not self.levels):
            raise ValueError(
                f"a prior on the start covers only the levels, and start='diffuse' makes "
                f"{', '.join(self.flat_states)} flat; use start='level'"
            )
        other = copy.copy(self)
        other.level_prior = prior
        other.engine = "auto"
        other.anchored_at_end = type(self).anchored_at_end and prior is None
        return other

    @abstractmethod
    def system(self, values: Values, xp: Algebra) -> System:
        """The state-space matrices at these relative values."""

    def noise_shape(self, X: Array) -> Array:
        """The variance of e_t up to the factor `system.noise`, for rows of regressors."""
        return np.ones(X.shape[:-1])

    def spectral_system(self) -> System | None:
        """Fixed matrices whose drift covariance is K, if `V = a diag(noise_shape) + b K`."""
        return None

    def spectral_weights(self, values: Values) -> tuple[Any, Any]:
        """Give the a and b of `V = a diag(noise_shape) + b K`."""
        raise NotImplementedError

    # The data, as the kernels take them

    @property
    def path_size(self) -> int:
        return len(self.design.y) * (sum(self.readout.shape) + 1)

    @property
    def flat_names(self) -> tuple[str, ...]:
        return *(self.design.coefficients[j] for j in self.flat_levels), *self.flat_states

    @property
    def flat_levels(self) -> list[int]:
        """The columns whose level has no prior."""
        with_prior = set(self.level_prior.columns) if self.level_prior else ()
        return [j for j in range(self.levels) if j not in with_prior]

    def flat_design(self) -> Array:
        rows = self.rows
        effects = np.empty((len(rows.y), len(self.flat_states)))
        state = self.flat_start
        transition = self.flat_transition()
        if self.flat_states:
            for t in range(len(effects)):
                effects[t] = rows.loading[t] @ state
                state = transition @ state
        return np.hstack([rows.regressors[:, self.flat_levels], effects])[self.observed]

    def flat_transition(self) -> Array:
        """The transition as it acts on the flat states, where no parameter enters."""
        return np.eye(self.readout.shape[1])

    @cached_property
    def rows(self) -> Rows:
        X = self.design.X
        y = self.observation.working_response(self.design)
        y = np.where(self.observed, y, np.nan)
        y -= self.design.offsets.sum(axis=1)
        for j in np.argsort(-np.abs(self.centre * X).max(axis=0)):  # a large mean first, exactly
            y -= X[:, j] * self.centre[j]
        scale = error_scale(self.design.weights)
        parts = y, X @ self.readout + np.outer(scale, self.error_loading), X[:, : self.levels]
        return Rows(*map(standard_copy, (*parts, self.flat_start, self.noise_shape(X) * scale**2)))

    def stacked_rows(self, steps: int = 0) -> Rows:
        """`rows`, then `steps` unobserved periods, and then the rows of any prior on b."""
        y, loading, regressors, flat_start, noise = rows = self.rows
        if not steps and not self.level_prior:
            return rows
        more = ((0, steps), (0, 0))
        y = np.pad(y, more[0], constant_values=np.nan)
        noise = np.pad(noise, more[0])
        loading = np.pad(loading, more)
        regressors = np.pad(regressors, more)
        if self.level_prior:
            rotation, means, variances = self.level_prior.as_rows(self.levels)
            y = np.r_[y, means - rotation @ self.centre]
            noise = np.r_[noise, variances]
            loading = np.pad(loading, ((0, len(means)), (0, 0)))
            regressors = np.vstack([regressors, rotation])
        return Rows(y, loading, regressors, flat_start, noise)

    def stacked(self, draws: Draws, steps: int = 0) -> tuple[Rows, Systems]:
        """`stacked_rows`, and their systems."""
        rows = self.stacked_rows(steps)
        systems = self.systems(draws, steps)
        if self.level_prior:
            priors = len(self.level_prior.columns)
            noise = np.empty((len(draws), len(rows.y)))
            with np.errstate(all="ignore"):
                noise[:, -priors:] = draws.sigma[:, None] ** -2.0
            noise[:, :-priors] = systems.noise
            more = (0, 0), (0, priors if systems.scales.size else 0), (0, 0)
            systems = systems._replace(noise=noise, scales=np.pad(systems.scales, more))
        return rows, systems

    def split(self, draws: Draws, rows: Rows, systems: Systems) -> Iterator[Piece]:
        """Cut `stacked` rows and systems into pieces, each with what its draws have."""
        yield Piece(rows, systems, slice(0, len(draws)))

    def normal_pieces(self, draws: Draws) -> Iterator[Piece]:
        """Give the pieces of the normal model, which under a family is only the closest."""
        return self.split(draws, *self.stacked(draws))

    def pieces(self, draws: Draws, steps: int = 0) -> Iterator[Piece]:
        """Give the pieces from which the paths follow, given each draw's latent values."""
        return self.split(draws, *self.stacked(draws, steps))

    @cached_property
    def _anchored_rows(self) -> Rows:
        y, loading, regressors, flat_start, noise = self.rows
        return Rows(
            *map(standard_copy, (y[::-1], loading[::-1], regressors[::-1], flat_start, noise[::-1]))
        )

    def systems(self, draws: Draws, steps: int = 0) -> Systems:
        """Give each draw's state-space matrices, for the sample and `steps` more periods."""
        count = len(draws)
        T = len(self.design.y)
        s = self.readout.shape[1]
        with np.errstate(all="ignore"):
            noise, transition, shock, initial, variances, own, later = self.system(
                draws.values, NUMPY
            )
        noise = np.broadcast_to(noise, count)[:, None]
        if variances is not None:
            noise = np.pad(noise * variances, ((0, 0), (0, steps)))
        scales = np.empty((0, 0))
        if own is not None or (later is not None and steps):
            scales = np.empty((count, T + steps, s))
            scales[:, :T], scales[:, T:] = 1.0 if own is None else own, later[..., None, :]
        if self.diagonal:
            shock, initial = (v[..., None] * np.eye(s) for v in (shock, initial))
        matrices = np.empty((0, 0)) if transition is None else transition, shock, initial, scales
        stacked = (np.broadcast_to(m, (count, *m.shape[-2:])) for m in matrices)
        return Systems(*map(standard_copy, (noise, *stacked)))

    # Engines

    def best_engine(self) -> str:
        return "kalman"

    def check_engine(self, engine: str) -> None:
        if engine != "spectral":
            return
        if self.level_prior:
            fault = "a flat start"
        elif self.spectral_system() is None:
            fault = "a single unknown variance ratio and no unknown ARMA coefficients"
        elif not np.all(self.rows.noise_shape[self.observed] > 0):
            fault = "a transitory variance above zero in every row"
        elif len(self.design.y) > MAX_DIAGONALIZED and not self.has_closed_form():
            fault = f"at most {MAX_DIAGONALIZED:,} periods"
        else:
            return
        raise ValueError(f"the spectral engine needs {fault}; use engine='kalman'")

    def has_closed_form(self) -> bool:
        """Whether K is that of a drifting intercept anchored at T + 1, with no gaps and R = I."""
        return False

    def diagonalize(self, from_end: bool) -> tuple[Array, Array]:
        system = self.spectral_system()
        rows = self._anchored_rows if from_end else self.rows
        assert system is not None
        transition = np.eye(len(system.shock)) if system.transition is None else system.transition
        cov = spectral.drift_covariance(rows.loading, transition, system.shock, system.initial)
        cov = cov[::-1, ::-1] if from_end else cov
        seen = self.observed
        return spectral.diagonalize(self.rows.noise_shape[seen], cov[np.ix_(seen, seen)])

    @cached_property
    def spectrum(self) -> spectral.Spectrum:
        columns = np.column_stack([self.flat_design(), self.rows.y[self.observed]])
        if self.has_closed_form():
            eigenvalues, rotated = spectral.diagonalize_intercept(columns)
        else:
            eigenvalues, rotation = self.diagonalize(self.anchored_at_end)
            rotated = rotation @ columns
        log_det = float(np.log(self.rows.noise_shape[self.observed]).sum())
        parts = map(standard_copy, (rotated[:, -1], rotated[:, :-1], eigenvalues))
        return spectral.Spectrum._make([*parts, log_det])

    def terms(self, draws: Draws) -> Terms:
        if self.engine == "kalman" and self.anchored_at_end:
            return kalman.terms(self._anchored_rows, self.systems(draws))
        if self.engine == "kalman":
            each = [kalman.terms(x.rows, x.systems) for x in self.normal_pieces(draws)]
            return self._over_levels(Terms(*np.concatenate(each, axis=1)))
        weights = np.broadcast_arrays(*self.spectral_weights(draws.values), draws.sigma)[:2]
        return spectral.terms(self.spectrum, *map(standard_copy, weights))

    def scores(self, draws: Draws, state: int) -> tuple[Terms, kalman.Scores]:
        """`kalman.scores`, for the sample's periods."""
        terms = []
        scores = []
        for piece in self.normal_pieces(draws):
            at = piece.own(
                np.arange(self.readout.shape[1] + self.rows.flat_count) == state
            ).argmax()
            own_terms, own_scores = kalman.scores(piece.rows, piece.systems, int(at))
            terms.append(own_terms)
            scores.append([x[:, : len(self.observed)] for x in own_scores])
        joined = Terms(*np.concatenate(terms, axis=1))
        return self._over_levels(joined), kalman.Scores(*np.concatenate(scores, axis=1))

    def _over_levels(self, terms: Terms) -> Terms:
        """Under a prior, every kind of likelihood integrates b out."""
        if not self.level_prior:
            return terms
        return Terms(terms.log_det + terms.log_det_start, np.zeros(len(terms.rss)), terms.rss)
