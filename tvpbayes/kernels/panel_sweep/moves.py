"""The moves of a panel's parameters and scales. All but the series' own are Metropolis steps."""

import math
from typing import Any

import numpy as np

from tvpbayes.kernels.compiling import Array, inner, kernel
from tvpbayes.kernels.panel.system import Dynamics
from tvpbayes.kernels.panel_sweep.likelihood import COMMON, OWN, WHOLE, Rows, log_likelihood
from tvpbayes.kernels.panel_sweep.problem import (
    Problem,
    State,
    Tuning,
    Workspace,
    dynamics_at,
    is_on,
    whole_log_prior,
)
from tvpbayes.kernels.references import by_reference
from tvpbayes.kernels.series_sweep.problem import value
from tvpbayes.kernels.series_sweep.scales import move_tails, move_volatility, set_volatility
from tvpbayes.kernels.series_sweep.sweeps import copy

_LOG_T3 = math.log(2 / (math.pi * math.sqrt(3)))  # the constant of a Student t with 3 degrees
# Steps in each sweep.
_TRADES = 12
_PAIRED = 3


@kernel
def current_dynamics(problem: Problem, chain: State) -> Dynamics:
    """Give the matrices of the model where the chain stands."""
    return dynamics_at(by_reference(problem), by_reference(chain))


@kernel
def move_scales(
    problem: Problem,
    chain: State,
    workspace: Workspace,
    tuning: Tuning,
    dynamics: Dynamics,
    innovations: Array,
    rng: Any,
) -> None:
    """Move h, lam and their parameters, given a draw of the (N, T) `innovations`."""
    N, T = innovations.shape
    squares = chain.squares[0]
    for n in range(N):
        for t in range(T):
            own = innovations[n, t] ** 2 / (dynamics.noise_var[n] * dynamics.factors[n, t])
            squares[n * T + t] = own * chain.variance[0, n * T + t] * problem.informed[n * T + t]
    given = (
        by_reference(problem),
        by_reference(chain),
        by_reference(workspace),
        by_reference(tuning),
    )
    for _ in range(2):
        if problem.nu >= 0:
            move_tails(given[0], given[1], given[2], given[3], rng)
        if problem.vol_sd[0] >= 0:
            move_volatility(given[0], given[1], given[2], given[3], np.int64(0), rng)


@inner
def _evaluate(problem: Problem, chain: State, rows: Rows, level: int) -> float:
    return log_likelihood(rows, dynamics_at(problem, chain), level)


@inner
def _remember(chain: State) -> None:
    """Keep the point and the choices in row 1, for `_accept_or_undo`."""
    copy(chain.point[0], chain.point[1])
    copy(chain.choice[0], chain.choice[1])


@inner
def _accept_or_undo(
    problem: Problem, chain: State, rows: Rows, level: int, log_ratio: float, rng: Any
) -> bool:
    """Make the Metropolis decision. `log_ratio` has every factor but the likelihood."""
    proposed = _evaluate(problem, chain, rows, level) if log_ratio > -np.inf else np.nan
    log_ratio = proposed - chain.log_likelihood[0] + log_ratio
    # This accepts a ratio of NaN, so that a chain can leave an impossible start.
    if proposed < np.inf and not math.log(rng.random()) >= log_ratio:
        chain.log_likelihood[0] = proposed
        return True
    copy(chain.point[1], chain.point[0])
    copy(chain.choice[1], chain.choice[0])
    return False


@inner
def _is_renewed(problem: Problem, chain: State, i: int, block: int, partner: int) -> bool:
    holder = problem.holder[i]
    return holder >= 0 and holder in (block, partner) and is_on(problem, chain, holder)


@inner
def _log_importance_weight(
    problem: Problem, chain: State, tuning: Tuning, block: int, partner: int
) -> float:
    """Give the log prior, less the log density with which the blocks are proposed."""
    found = whole_log_prior(problem, chain)
    centre = tuning.proposals[0]
    scale = tuning.proposals[1]
    for i in range(len(centre)):
        if _is_renewed(problem, chain, i, block, partner):
            z = (chain.point[0, i] - centre[i]) / scale[i]
            found -= _LOG_T3 - 2 * math.log1p(z * z / 3) - math.log(scale[i])
    return found


@inner
def _renew(
    problem: Problem, chain: State, tuning: Tuning, block: int, partner: int, switch: bool, rng: Any
) -> float:
    """Propose both blocks' coordinates afresh, after any `switch`. Returns the log ratio."""
    before = _log_importance_weight(problem, chain, tuning, block, partner)
    if switch:
        chain.choice[0, problem.owner[block]] ^= problem.bit[block]
    for i in range(len(problem.holder)):
        if _is_renewed(problem, chain, i, block, partner):
            z = rng.standard_normal() / math.sqrt(rng.standard_gamma(1.5) / 1.5)
            chain.point[0, i] = tuning.proposals[0, i] + tuning.proposals[1, i] * z
    return _log_importance_weight(problem, chain, tuning, block, partner) - before


@inner
def _learn(tuning: Tuning, i: int, column: int, accepted: bool) -> None:
    """Adapt a step, so as to accept four proposals in ten."""
    step = tuning.steps[i, column] * math.exp(tuning.rate[0] * (accepted - 0.4))
    tuning.steps[i, column] = step if step < 10.0 else 10.0


@inner
def _move_block(
    problem: Problem, chain: State, rows: Rows, tuning: Tuning, block: int, rng: Any
) -> None:
    """Switch a block and draw it anew, alone and then with its partner. Then take local steps."""
    level = problem.level[block]
    may_switch = problem.owner[block] >= 0
    turns = 2 + _PAIRED if problem.partner[block] >= 0 else 2
    for turn in range(turns):
        if turn < 2:
            partner = -1
            switch = may_switch and turn == 0
        else:
            partner = problem.partner[block]
            switch = may_switch and rng.random() < 0.5
        if switch or (turn > 0 and is_on(problem, chain, block)):
            _remember(chain)
            log_ratio = _renew(problem, chain, tuning, block, partner, switch, rng)
            _accept_or_undo(problem, chain, rows, level, log_ratio, rng)

    if not is_on(problem, chain, block):
        return
    for i in range(len(problem.holder)):
        if problem.holder[i] == block and rng.random() < 0.5 + 10 * tuning.rate[0]:
            _remember(chain)
            log_ratio = -whole_log_prior(problem, chain)
            chain.point[0, i] += tuning.steps[i, 0] * rng.standard_normal()
            log_ratio += whole_log_prior(problem, chain)
            accepted = _accept_or_undo(problem, chain, rows, level, log_ratio, rng)
            _learn(tuning, i, np.int64(0), accepted)


@inner
def _noise_spread(problem: Problem, chain: State) -> float:
    i = problem.noise_spread
    return value(problem, i, chain.point[0, i]) if i >= 0 else 0.0


@inner
def _move_noise(problem: Problem, chain: State, rows: Rows, rng: Any) -> None:
    """Take a step in each unit's scale. One pass at `OWN` serves all, and each is judged apart."""
    shocks = chain.noise_shock
    spread = _noise_spread(problem, chain)
    level = np.int64(OWN)
    old = shocks.copy()
    before = rows.own.copy()
    for n in range(len(shocks)):
        shocks[n] += 2.4 * rng.standard_normal() / math.sqrt(1 + problem.counts[n] * spread**2)
    _evaluate(problem, chain, rows, level)
    for n in range(len(shocks)):
        change = rows.own[n] - before[n] + 0.5 * (old[n] ** 2 - shocks[n] ** 2)
        if not math.log(rng.random()) < change:
            shocks[n], rows.own[n] = old[n], before[n]
    chain.log_likelihood[0] = rows.own.sum()


@inner
def _scales_prior(problem: Problem, chain: State, h: Array, logs: Array, shifts: Array) -> float:
    """Give the log prior, with that of h and the units' `logs`, once sigma takes the `shifts`."""
    log_density = whole_log_prior(problem, chain)
    sd_at = problem.vol_sd[0]
    if sd_at >= 0:
        persistence_at = problem.vol_persistence[0]
        sd = value(problem, sd_at, chain.point[0, sd_at])
        phi = value(problem, persistence_at, chain.point[0, persistence_at])
        level = 2 * shifts[0]
        squares = (h[0] - level) ** 2
        for t in range(1, problem.periods):
            squares += (h[t] - level - phi * (h[t - 1] - level)) ** 2 / (1 - phi * phi)
        log_density -= 0.5 * squares / sd**2
    if problem.noise_spread >= 0:
        spread = _noise_spread(problem, chain)
        log_density -= len(logs) * math.log(spread)
        for log_scale in logs:
            log_density -= 0.5 * ((log_scale - shifts[1]) / spread) ** 2
    return log_density


@inner
def _trade(problem: Problem, chain: State, rows: Rows, tuning: Tuning, rng: Any) -> None:
    """Steps that leave each row's variance as it is: sigma against h or against the units' scales,
    and `noise_spread` with those scales held.

    They are reversible under the prior, so the likelihood need only judge where they end. It sees
    them in nothing but the errors before the first period.
    """
    h = chain.log_variance[0].copy()
    shocks = chain.noise_shock.copy()
    shifts = np.zeros(3)
    logs = shocks.copy()
    moved = h.copy()
    point = chain.point[0]
    for n in range(len(logs)):
        logs[n] *= _noise_spread(problem, chain)
    _remember(chain)
    now = _scales_prior(problem, chain, h, logs, shifts)
    for _ in range(_TRADES):
        kind = int(3 * rng.random())
        if (problem.noise_spread if kind else problem.vol_sd[0]) < 0:
            continue
        i = problem.noise_spread if kind == 2 else problem.sigma
        step = tuning.steps[kind, 1] * rng.standard_normal()
        old = point[i]
        shifted = shifts[kind]
        point[i] = old + step
        shifts[kind] = shifted + step
        found = _scales_prior(problem, chain, h, logs, shifts)
        accepted = math.log(rng.random()) < found - now
        if accepted:
            now = found
        else:
            point[i] = old
            shifts[kind] = shifted
        _learn(tuning, kind, np.int64(1), accepted)
    for row in range(len(h)):
        moved[row] -= 2 * shifts[0]
    set_volatility(chain, np.int64(0), moved)
    if problem.noise_spread >= 0:
        for n in range(len(logs)):
            chain.noise_shock[n] = (logs[n] - shifts[1]) / _noise_spread(problem, chain)
    if not _accept_or_undo(problem, chain, rows, np.int64(OWN), 0.0, rng):
        set_volatility(chain, np.int64(0), h)
        copy(shocks, chain.noise_shock)


@kernel
def move(problem: Problem, chain: State, rows: Rows, tuning: Tuning, level: int, rng: Any) -> None:
    """Make the moves of one level."""
    _move(
        by_reference(problem), by_reference(chain), by_reference(rows), by_reference(tuning), level,
        rng,
    )  # fmt: skip


@inner
def _move(problem: Problem, chain: State, rows: Rows, tuning: Tuning, level: int, rng: Any) -> None:
    chain.log_likelihood[0] = _evaluate(
        problem, chain, rows, np.int64(WHOLE) if level == COMMON else level
    )
    if level == OWN and problem.noise_spread >= 0:
        for _ in range(2):
            _move_noise(problem, chain, rows, rng)
    if level == OWN and max(problem.noise_spread, problem.vol_sd[0]) >= 0:
        _trade(problem, chain, rows, tuning, rng)
    for block in range(len(problem.level)):
        if problem.level[block] == level:
            _move_block(problem, chain, rows, tuning, block, rng)
