"""What the moves propose: at first from the priors and the data, and then from earlier draws."""

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from tvpbayes.kernels.compiling import Array
from tvpbayes.kernels.outliers import VARIANCES
from tvpbayes.kernels.series_sweep.problem import (
    Problem,
    Tuning,
    extra_steps,
    spread_step,
)
from tvpbayes.kernels.series_sweep.sweeps import Record
from tvpbayes.series.sweep.problem import prior_quantiles

_LEAST_VALUES = 8
_PAIRS = 32
# Of the pair of the first component and the errors, beside a weight of 1 for all that are learnt.
_SWING_WEIGHT = 0.7
# So many of the candidates that are absent get a turn in a sweep, however unlikely they are.
_ABSENT_TURNS = 2
# A component that mixes over this many times as fast as the slowest quantity gets fewer turns.
_AHEAD = 3
_LEAST_EFFORT = 0.2
_BATCH = 25
_FAR = 10  # about so many sds


def first_tuning(problem: Problem) -> Tuning:
    options, size = problem.used.shape
    count = len(problem.weights)
    quartiles = [prior_quantiles(problem, i, np.array([0.25, 0.5, 0.75])) for i in range(size)]
    low, middle, high = np.reshape(quartiles, (-1, 3)).T
    spread = 0.6 * (high - low)
    if problem.sigma >= 0 and spread[problem.sigma] > 6:  # its prior says nothing
        middle[problem.sigma] = 0.0
        spread[problem.sigma] = 1.0
    steps = np.r_[np.minimum(spread, 1) / 2, np.full(extra_steps(len(problem.target)), 0.3)]
    return Tuning(
        chances=_shares(1.0 * (problem.weights > 0)),
        dates=np.zeros((count, problem.periods + 1)),
        proposals=np.tile(np.array([middle, spread])[:, None], (2, 1, options, 1)),
        turns=_turns(problem, np.zeros(count)),
        effort=np.ones(count),
        pairs=np.resize(np.transpose(np.triu_indices(max(count, 2), 1)), (_PAIRS, 2)),
        ridge=np.zeros((options, size)),
        steps=np.tile(steps[:, None], options),
        rate=np.zeros(1),
    )


def _shares(weights: Array) -> Array:
    return weights / np.maximum(weights.sum(axis=-1, keepdims=True), 1e-300)


def _turns(problem: Problem, moving: Array) -> Array:
    """Give an absent candidate a turn about twice as often as it has been `moving`, (C,)."""
    turns = np.ones(problem.weights.shape)
    candidates = problem.candidates
    chances = _ABSENT_TURNS / max(len(candidates), 1) + 2 * moving[candidates]
    turns[candidates, problem.absent_option[candidates]] = np.minimum(chances, 1)
    return turns


def set_dates(problem: Problem, tuning: Tuning, *likely: Array) -> None:
    """Mix even chances with some that are `likely`, each (C, T)."""
    time = np.arange(problem.periods)
    allowed = (problem.span[:, :1] <= time) & (time < problem.span[:, 1:])
    mixed = 0.5 * _shares(allowed) + sum(_shares(x * allowed) for x in likely)
    below = np.cumsum(mixed, axis=1)
    tuning.dates[:, 1:] = below / below[:, -1:]


def _running_median(y: Array) -> Array:
    return np.median(sliding_window_view(np.pad(y, 2, "reflect"), 5), axis=1)


def scan_outliers(problem: Problem) -> Array:
    """Give a first outlier to the rows that lie far from their neighbours: its variance, (T,).

    Otherwise the volatility would take them, and be slow to give them up.
    """
    y = problem.y[: problem.periods]
    seen = ~np.isnan(y)
    variances = np.zeros(len(y))
    gaps = np.abs(y[seen] - _running_median(y[seen]))
    usual = np.quantile(gaps, 0.75)
    if problem.outlier_rate >= 0 and usual > 0:
        classes = VARIANCES[:-1].searchsorted((gaps / usual) ** 2)
        variances[seen] = np.where(gaps > _FAR * usual, VARIANCES[classes], 0.0)
    return variances


def scan_dates(problem: Problem) -> tuple[Array, list[list[int]]]:
    """Where jumps would lie if the errors were plain: chances, (C, T), and the clear ones.

    A shift that ends needs two jumps at once, which no move would otherwise find.
    """
    T = problem.periods
    found = np.zeros((len(problem.weights), problem.periods))
    clear: list[list[int]] = [[] for _ in found]
    y = problem.y[:T].copy()
    # Two jumps could also explain one wild row, which is for the errors' tails to do.
    seen = ~np.isnan(y)
    middle = _running_median(y[seen])
    reach = 3 * np.quantile(np.abs(y[seen] - middle), 0.75)
    y[seen] = y[seen].clip(middle - reach, middle + reach)
    unit = 2 * np.nanmean(y**2) or 1.0
    for j in np.flatnonzero(problem.most > 1):
        z = problem.loading[:T, np.argmax(problem.owner == j)] * seen
        t = np.arange(*problem.span[j])
        sums, squares = (np.r_[0, np.cumsum(x)] for x in (z * np.nan_to_num(y), z * z))
        dates: list[int] = []
        for count in range(1, problem.most[j] + 1):  # add one, and then place each anew
            peaks: list[float] = []
            for _ in range(count + 1):
                edges = np.unique([0, *(dates := dates[len(dates) - count + 1 :]), T])
                a, b = (edges[edges.searchsorted(t, "right") + side] for side in (-1, 0))
                left, right, whole = (
                    (sums[v] - sums[u]) ** 2
                    / np.maximum(squares[v] - squares[u], 1e-9 * squares[-1])
                    for u, v in ((a, t), (t, b), (a, b))
                )
                gain = (left + right - whole) / unit
                dates = [*dates, int(t[gain.argmax()])]
                peaks = [*peaks, gain.max()]
                found[j, t] += (
                    min(peaks[-1], 8) ** 2 / count * _shares(np.exp(2 * (gain - peaks[-1])))
                )
            clear[j] = dates if min(peaks[1:]) > np.log(T) else clear[j]
    return found, clear


def fitted_proposal(values: Array) -> tuple[float, float] | None:
    """A centre and a scale for a coordinate that has taken these, if they are enough."""
    distinct = len(np.unique(values))
    if distinct < _LEAST_VALUES:
        return None
    low, middle, high = np.quantile(values, [0.15, 0.5, 0.85])
    return middle, max((high - low) / 2, values.std() / 2) * (0.75 + 4 / distinct)


def _learn_ridge(problem: Problem, tuning: Tuning, drawn: Record) -> None:
    """Take the first principal component of the coordinates' ranks, where they are in use."""
    movable = np.flatnonzero(
        (problem.holder >= 0) | (np.arange(len(problem.holder)) == problem.vol_sd[0])
    )
    if len(movable) < 2:
        return
    chosen = drawn.choice[:, problem.holder[movable]] * (problem.holder[movable] >= 0)
    values = np.where(problem.used[chosen, movable], drawn.point[:, movable], np.nan)
    ranks = pd.DataFrame(values).rank(pct=True).fillna(0.5).to_numpy() - 0.5
    loadings = np.linalg.eigh(ranks.T @ ranks)[1][:, -1]
    tuning.ridge[:, movable] = loadings * tuning.proposals[0, 1][:, movable]


def learn(problem: Problem, tuning: Tuning, drawn: Record, scanned: Array) -> Array:
    """Fit the proposals to some draws, and find the components that take turns.

    Gives the steps that the draws' spread suggests: a first guess, which more tuning must mend.
    """
    count, options = problem.weights.shape
    taken = (drawn.choice[..., None] == np.arange(options)).mean(axis=0)
    tuning.chances[:] = _shares(
        (taken + 0.5 * _shares(problem.weights > 0)) * (problem.weights > 0)
    )
    is_still = (drawn.choice == problem.constant_option) | (drawn.choice == problem.absent_option)
    moving = 1 - is_still.mean(axis=0)
    tuning.turns[:] = _turns(problem, moving)
    dated = (drawn.choice == problem.break_option)[..., None] * drawn.dates
    visits = [np.bincount(dated[:, j].ravel(), minlength=problem.periods) for j in range(count)]
    set_dates(problem, tuning, scanned, 2 * np.array(visits))
    steps = tuning.steps.copy()
    activity = np.zeros(drawn.choice.shape)
    for i, j in reversed(list(enumerate(problem.holder))):
        chosen = drawn.choice[:, j] * (j >= 0)
        x = drawn.point[:, i]
        usable = problem.used[chosen, i] & (np.abs(x) < problem.grid[-1])
        for option in range(options):
            found = fitted_proposal(x[usable & (chosen == option)])
            if found:
                tuning.proposals[0, :, option, i] = found
                steps[i, option] = 0.8 * found[1]
        if j >= 0:
            own = np.where(usable, x, -np.inf)
            activity[:, j] = np.sort(own).searchsorted(own)
    _learn_ridge(problem, tuning, drawn)
    for process, i in enumerate(problem.vol_sd):
        if i >= 0:
            steps[spread_step(process)] = steps[i]
    if count > 1:
        _learn_pairs(problem, tuning, activity, moving)
    return steps


def _learn_pairs(problem: Problem, tuning: Tuning, activity: Array, moving: Array) -> None:
    """List the pairs of components, each as often as their `activity`, (D, C), is related."""
    count = len(moving)
    centred = activity - activity.mean(axis=0)
    a, b = np.triu_indices(count, 1)
    products = centred.T @ centred + 1e-9 * np.eye(count)
    weights = (products[a, b] ** 2 / (products[a, a] * products[b, b])) ** 2 + 1e-9
    # Two candidates that are seldom in use can look related by chance.
    usage = np.where(problem.absent_option < 0, 1.0, moving + 1e-3)
    weights = _shares(weights * usage[a] * usage[b])
    if problem.error_state >= 0:
        # A swing that takes the errors' place is too rare to be seen in tuning, and then stays.
        swings = problem.stationary[:, problem.owner == 0].any()
        weights += _SWING_WEIGHT * swings * (a == 0) * (b == problem.owner[problem.error_state])
    at = np.cumsum(_shares(weights)).searchsorted((np.arange(_PAIRS) + 0.5) / _PAIRS)
    tuning.pairs[:] = np.transpose([a[at], b[at]])


def share_effort(problem: Problem, tuning: Tuning, drawn: Record) -> None:
    """Take turns from the components that mix fastest, since a run lasts until the slowest has."""
    if len(drawn.point) < 10 * _BATCH:  # too few to tell
        return
    size = len(problem.holder)
    chosen = drawn.choice[:, problem.holder] * (problem.holder >= 0)
    points = np.where(problem.used[chosen, np.arange(size)], drawn.point, -np.inf)
    dates = drawn.largest * (drawn.choice == problem.break_option)
    times = _autocorrelation_times(np.hstack([points, drawn.choice, dates]))
    components = np.arange(len(problem.weights))
    owners = np.r_[problem.holder, components, components]
    for j in np.setdiff1d(components, problem.candidates):  # which have their own `turns`
        own = times[owners == j].max()
        tuning.effort[j] = np.clip(tuning.effort[j] * _AHEAD * own / times.max(), _LEAST_EFFORT, 1)


def _autocorrelation_times(values: Array) -> Array:
    """Give the draws that each column takes to forget its rank, from the means of batches."""
    ranks = pd.DataFrame(values[: len(values) // _BATCH * _BATCH]).rank().to_numpy()
    means = ranks.reshape(-1, _BATCH, ranks.shape[1]).mean(axis=1)
    return np.maximum(_BATCH * means.var(axis=0) / np.maximum(ranks.var(axis=0), 1e-9), 1)
