"""One chain of a panel: its start, and its sweep."""

import numpy as np

from tvpbayes.inference.chains import FROM_WARM_START, Chain, Report
from tvpbayes.kernels.compiling import Array
from tvpbayes.kernels.lanes import LANES
from tvpbayes.kernels.panel.columns import begin
from tvpbayes.kernels.panel.paths import signal
from tvpbayes.kernels.panel.posterior import draw_posterior
from tvpbayes.kernels.panel_sweep.likelihood import COMMON, OWN, WHOLE, Rows
from tvpbayes.kernels.panel_sweep.moves import current_dynamics, move, move_scales
from tvpbayes.kernels.panel_sweep.problem import Problem, State, Tuning, Workspace
from tvpbayes.kernels.series_sweep.problem import extra_steps
from tvpbayes.kernels.series_sweep.system import SCRATCH_ROWS
from tvpbayes.panel.likelihood import PanelLikelihood
from tvpbayes.panel.sweep.records import Record, in_use, new_record
from tvpbayes.parameters.transforms import constrain
from tvpbayes.series.sweep.problem import prior_quantiles
from tvpbayes.series.sweep.proposals import fitted_proposal

# A prior on the log of sigma that is wider than this says nothing.
_VAGUE = 6


class PanelChain(Chain):
    """One chain, from a random start near the least-squares residuals' scales."""

    def __init__(
        self,
        likelihood: PanelLikelihood,
        problem: Problem,
        rng: np.random.Generator,
        report: Report,
    ) -> None:
        self.problem = problem
        self.rng = rng
        self.report = report
        panel = likelihood.panel
        units, periods = panel.y.shape
        cells = units * periods

        log_scales = np.log(likelihood.noise_guesses)
        log_sigma = np.log(likelihood.noise_guess)
        noise_shock = np.zeros(units)
        if problem.noise_spread >= 0:
            log_sigma = log_scales.mean()
            noise_shock = (log_scales - log_sigma) / max(log_scales.std(), 0.5)
        middle, spread = _first_proposals(problem, log_sigma)
        steps = np.r_[np.minimum(spread, 1) / 2, np.full(extra_steps(1), 0.3)]
        self.tuning = Tuning(
            proposals=np.array([middle, spread]), steps=np.tile(steps[:, None], 2), rate=np.zeros(1)
        )
        point = middle + np.minimum(spread, 1) * rng.uniform(-0.5, 0.5, len(middle))
        choice = np.array([rng.choice(len(x), p=x) for x in problem.weights], dtype=np.int64)
        self.state = State(
            point=np.tile(point, (LANES, 1)),
            choice=np.tile(choice, (2, 1)),
            log_likelihood=np.zeros(1),
            noise_shock=noise_shock,
            log_variance=np.zeros((1, cells)),
            tail_scale=np.ones((1, cells)),
            variance=np.ones((1, cells)),
            squares=np.zeros((1, cells)),
            log_weight=np.zeros(LANES),
        )
        self.workspace = Workspace(
            row=np.zeros((4, LANES)),
            variance=np.zeros((1, periods, LANES)),
            log_variance=np.zeros((periods, LANES)),
            scratch=np.zeros((SCRATCH_ROWS, cells)),
        )
        self.rows = _new_rows(likelihood, problem, self.state)
        # The path on which each unit's own moves are conditioned.
        self._given = units + panel.group if panel.latent else np.arange(units)
        self._levels = [level for level in (WHOLE, COMMON) if level in problem.level]

    def _sweep(self) -> None:
        """Move what the units share, draw the paths, and then move what is each unit's own."""
        problem = self.problem
        panel = self.rows.panel
        for level in self._levels:
            move(problem, self.state, self.rows, self.tuning, level, self.rng)
        dynamics = current_dynamics(problem, self.state)
        paths, errors = draw_posterior("linear", panel, dynamics, problem.periods, self.rng)
        rest = panel.y - signal(panel.X, paths[self._given])
        self.rows.rest[:] = np.where(np.isnan(panel.y), 0.0, rest)
        move_scales(problem, self.state, self.workspace, self.tuning, dynamics, errors[0], self.rng)
        move(problem, self.state, self.rows, self.tuning, OWN, self.rng)

    def new_record(self, count: int) -> Record:
        return new_record(self.problem, count, scales=False)

    def fill(self, record: Record, thin: int) -> int:
        state = self.state
        choices = np.arange(len(self.problem.weights))
        record.chances[:] = 0
        for d in range(len(record.point)):
            for _ in range(thin):
                self._sweep()
                record.chances[d, choices, state.choice[0]] += 1 / thin
                self.report(1)
            record.point[d] = state.point[0]
            record.choice[d] = state.choice[0]
            record.noise_shock[d] = state.noise_shock[: record.noise_shock.shape[1]]
            record.log_variance[d] = state.log_variance[0, : record.log_variance.shape[1]]
            record.tail_scale[d] = state.tail_scale[0, : record.tail_scale.shape[1]]
            if self.is_late(d + 1):
                return d + 1
        return len(record.point)

    def compile(self) -> None:
        self._sweep()

    def fit_proposals(self, drawn: Record) -> None:
        usable = in_use(self.problem, drawn.choice) & np.isfinite(drawn.point)
        for i in range(drawn.point.shape[1]):
            proposal = fitted_proposal(drawn.point[usable[:, i], i])
            if proposal:
                self.tuning.proposals[:, i] = proposal

    def start_from(self, earlier: Record, draw: int) -> None:
        self.fit_proposals(earlier)
        spread = self.tuning.proposals[1]
        self.tuning.steps[: len(spread)] = np.minimum(spread, 1)[:, None]
        state = self.state
        is_known = np.isfinite(earlier.point[draw])
        state.point[:, is_known] = earlier.point[draw, is_known]
        state.choice[:] = earlier.choice[draw]
        if earlier.noise_shock.size:
            state.noise_shock[:] = earlier.noise_shock[draw]
        if earlier.log_variance.size:  # the units lie one after another, and share it
            state.log_variance[0] = np.tile(earlier.log_variance[draw], len(state.noise_shock))
        if earlier.tail_scale.size:
            state.tail_scale[0] = earlier.tail_scale[draw]
        state.variance[:] = np.exp(state.log_variance) * state.tail_scale
        self.windows = FROM_WARM_START


def _first_proposals(problem: Problem, log_sigma: float) -> tuple[Array, Array]:
    """Give each coordinate's centre and spread, from its prior's quartiles."""
    levels = np.array([0.25, 0.5, 0.75])
    quartiles = [prior_quantiles(problem, i, levels) for i in range(len(problem.holder))]
    low, middle, high = np.transpose(quartiles)
    spread = 0.6 * (high - low)
    with np.errstate(all="ignore"):
        log_sizes = np.log(constrain(middle, *problem.limits)[0])
    middle = np.where(problem.is_size, log_sizes, middle)
    if spread[problem.sigma] > _VAGUE:
        middle[problem.sigma] = log_sigma
        spread[problem.sigma] = 0.3
    return middle + problem.relative * middle[problem.sigma], spread


def _new_rows(likelihood: PanelLikelihood, problem: Problem, state: State) -> Rows:
    """Give the data, with room for what the moves keep of the units' filters."""
    panel = likelihood.panel
    N, T, k = panel.X.shape
    _, columns, solution = begin(panel, current_dynamics(problem, state))
    intercept = likelihood.pivot.intercept
    return Rows(
        panel=panel,
        columns=columns,
        solution=solution,
        paths=np.r_[:k, intercept.argmax() if intercept.any() else k],
        H=np.zeros((k + 1, T, k + 1, T)),
        information=np.zeros((k + 1, k + 1, T)),
        gram=np.zeros((k + 1, k + 1)),
        log_det=np.zeros(1),
        alone=panel if panel.latent else panel._replace(varying=panel.varying[:0]),
        rest=np.zeros((N, T)),
        own=np.zeros(N),
    )
