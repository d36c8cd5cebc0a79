"""The state-space system of every lane, on the states and columns that any of them uses."""

import math
from typing import Any, NamedTuple

import numpy as np

from tvpbayes.kernels.compiling import Array, bare
from tvpbayes.kernels.lags import durbin_levinson
from tvpbayes.kernels.lanes import LANES, every, stacked, total
from tvpbayes.kernels.series_sweep.problem import Problem, State, is_present, value

BATCH = 4  # rows whose products are summed together
SCRATCH_ROWS = 15


class System(NamedTuple):
    """The lanes' matrices and workspace. Up to `log_variance`, floats end in an axis of lanes."""

    kept: Array  # the states in use, (s,)
    first: Array  # for each of them, the first that its component has
    end: Array  # and one past the last
    tied: Array  # the first state whose shock is correlated with its own
    blocks: Array  # the first state and the size of each block where the transition is not I
    has_jump: Array  # whether any lane has one in each row
    targets: Array  # of the processes, among the states in use; or -1, (P,)
    kept_candidates: Array  # those that are present in some lane, (K,)
    values: Array  # of the coordinates, (n,)
    shock: Array  # each state's sd, (s,)
    jump: Array  # the variance of its jumps
    slope: Array  # and the sd of its first slope
    transition: Array  # (s, s), and so are the next four
    other_transition: Array  # in the end, its transpose
    shock_cov: Array
    initial: Array
    spare: Array
    matrix: Array  # the filter's, row after row
    sums: Array  # of the products of the innovations of [Z, y]
    row: Array  # for a few values at a time
    variance: Array  # of the shock that each process scales, (P, rows)
    log_variance: Array  # h, (T,)
    perturbations: Array  # added to the states and to y, (s + 1, rows)
    trace: Array  # lane 0's rows, (s + m + 2, rows)
    scratch: Array  # for the moves of the scales, (`SCRATCH_ROWS`, P T)
    flat: Array  # the columns in use: those that are never absent, and then the kept candidates'
    prior_perturbations: Array  # added to the prior means of the kept candidates, (K,)
    columns: int  # of `flat` that are in use. This is the m of the filter.
    states: int = 0
    error_state: int = 0
    moving: int = 0  # the number of `blocks`
    follows: bool = False  # whether the next pass lets sigma `follow`
    traced: bool = False  # whether it fills the `trace`
    perturbed: bool = False  # whether it adds the `perturbations`


def new_system(problem: Problem) -> System:
    """Allocate one chain's workspace."""

    def room(*shape: int) -> Array:
        """Starting on a cache line, so that no vector of lanes straddles two."""
        block = np.zeros(LANES * (np.prod(shape) + 1))
        return block[-block.ctypes.data % 64 // 8 :][: len(block) - LANES].reshape(*shape, LANES)

    rows, s = problem.loading.shape
    T = problem.periods
    columns = problem.flat.shape[1] + 1
    processes = len(problem.target)
    return System(
        kept=np.zeros(s, np.int64),
        first=np.zeros(s, np.int64),
        end=np.zeros(s, np.int64),
        tied=np.zeros(s, np.int64),
        blocks=np.zeros((s, 2), np.int64),
        has_jump=np.zeros(rows, np.int64),
        targets=np.full(processes, -1),
        kept_candidates=np.arange(len(problem.candidates)),
        values=room(len(problem.holder)),
        shock=room(s),
        jump=room(s),
        slope=room(s),
        transition=room(s, s),
        other_transition=room(s, s),
        shock_cov=room(s, s),
        initial=room(s, s),
        spare=room(s, s),
        matrix=room((s + BATCH + 1) * (s + columns + 3)),
        sums=room(columns, columns),
        row=room(s + columns + 4),
        variance=room(processes, rows),
        log_variance=room(T),
        perturbations=np.zeros((s + 1, rows)),
        trace=np.zeros((s + columns + 1, rows)),
        scratch=np.zeros((SCRATCH_ROWS, processes * T)),
        flat=problem.flat.copy(),
        prior_perturbations=np.zeros(len(problem.candidates)),
        columns=problem.flat.shape[1],
    )


@bare
def _keep_states(problem: Problem, chain: State, system: System) -> None:
    """List the states that some lane uses, and the range of each one's component among them."""
    owner = problem.owner
    kept = system.kept
    s = 0
    system.error_state = -1
    for i in range(len(owner)):
        in_use = 0.0
        for lane in range(LANES):
            in_use += problem.active[chain.choice[lane, owner[i]], i]
        if in_use:
            if i == problem.error_state:
                system.error_state = s
            kept[s] = i
            system.first[s] = system.first[s - 1] if s and owner[kept[s - 1]] == owner[i] else s
            s += 1
            for a in range(system.first[s - 1], s):
                system.end[a] = s
    system.states = s


@bare
def first_candidate(problem: Problem) -> int:
    """Give the column at which the candidates start."""
    return problem.flat.shape[1] - len(problem.candidates)


@bare
def _keep_columns(problem: Problem, chain: State, system: System) -> None:
    """Gather the columns of the candidates that are present in some lane."""
    first = first_candidate(problem)
    count = 0
    for candidate in range(len(problem.candidates)):
        is_needed = False
        for lane in range(LANES):
            is_needed |= is_present(problem, chain, lane, candidate)
        if not is_needed:
            continue
        if system.kept_candidates[count] != candidate:
            system.kept_candidates[count] = candidate
            for t in range(len(problem.flat)):
                system.flat[t, first + count] = problem.flat[t, first + candidate]
        count += 1
    system.columns = first + count


@bare
def _add_polynomials(problem: Problem, chain: State, system: System, lane: int) -> None:
    """Add a lane's unknown AR and MA terms to its transition, from partial autocorrelations."""
    table = problem.polynomials
    terms = system.row
    kept = system.kept
    for p in range(len(table)):
        j = table[p, 0]
        first = table[p, 2]
        order = table[p, 3]
        sign = table[p, 4]
        if chain.choice[lane, j] != table[p, 1]:
            continue
        for lag in range(order):
            terms[lag, 0] = sign * system.values[first + lag, lane]
        durbin_levinson(terms[:order, 0], problem.radii[p])
        for a in range(system.states):
            if problem.owner[kept[a]] == j:
                for b in range(system.first[a], system.end[a]):
                    for lag in range(order):
                        pattern = problem.patterns[first + lag, kept[a], kept[b]]
                        system.transition[a, b, lane] += sign * terms[lag, 0] * pattern


@bare
def _multiply(system: System, left: Array, right: Array, out: Array, first: int, end: int) -> None:
    """`out = (left @ right)'` on the states from `first` to `end`. `left` is block diagonal."""
    A = stacked(left)
    B = stacked(right)
    product = stacked(out)
    for a in range(first, end):
        for c in range(first, end):
            entry = every(0.0)
            for b in range(max(system.first[a], first), min(system.end[a], end)):
                entry += A[a, b] * B[b, c]
            product[c, a] = entry


@bare
def _sum_powers(system: System, first: int, end: int) -> None:
    """Turn P into the sum of `A^i P A'^i` on those states, doubling the terms each round."""
    A = stacked(system.other_transition)
    P = stacked(system.initial)
    term = stacked(system.spare)
    for _ in range(60):
        remainder = every(0.0)
        for a in range(first, end):
            for b in range(first, end):
                remainder += A[a, b] * A[a, b]
        if total(remainder) < 1e-16:
            return
        _multiply(system, system.other_transition, system.initial, system.spare, first, end)
        for a in range(first, end):
            for c in range(first, end):
                for b in range(max(system.first[a], first), min(system.end[a], end)):
                    P[a, c] += A[a, b] * term[b, c]
        _multiply(
            system, system.other_transition, system.other_transition, system.spare, first, end
        )
        for a in range(first, end):
            for b in range(first, end):
                A[a, b] = term[b, a]


@bare
def _start_stationary(system: System) -> None:
    """Solve for the stationary covariance, in each run of states that is tied to no other."""
    F = stacked(system.transition)
    first = end = system.states
    for a in range(system.states - 1, -1, -1):
        first = min(first, system.tied[a])
        for b in range(system.first[a], first):
            if total(F[a, b] * F[a, b] + F[b, a] * F[b, a]) != 0.0:
                first = b
                break
        if first == a:
            _sum_powers(system, first, end)
            end = first


@bare
def _fill_lane(problem: Problem, chain: State, system: System, lane: int) -> None:
    """Write one lane's sizes and transition, from its point and its options."""
    values = system.values
    kept = system.kept
    for i in range(len(values)):
        same = lane > 0 and chain.point[lane, i] == chain.point[0, i]
        values[i, lane] = values[i, 0] if same else value(problem, i, chain.point[lane, i])
    for a in range(system.states):
        i = kept[a]
        size = 1.0
        option = chain.choice[lane, problem.owner[i]]
        if problem.size[i] >= 0:
            size = values[problem.size[i], lane]
            size = size if problem.power == 1.0 else math.sqrt(size)
            size = size / values[problem.sigma, lane] if problem.in_units_of_y else size
        sd = size * problem.shock[option, i]
        jumping = problem.jumping[option, i]
        system.shock[a, lane] = sd * (1 - jumping)
        system.jump[a, lane] = sd * sd * jumping
        system.slope[a, lane] = size * problem.first_slope[option, i]
        for b in range(system.first[a], system.end[a]):
            system.transition[a, b, lane] = problem.transition[option, i, kept[b]]
    _add_polynomials(problem, chain, system, lane)
    for a in range(system.states):
        option = chain.choice[lane, problem.owner[kept[a]]]
        for b in range(system.first[a], system.end[a]):
            stationary = problem.stationary[option, kept[b]]
            system.other_transition[a, b, lane] = system.transition[a, b, lane] * stationary


@bare
def _find_blocks(system: System) -> None:
    """List the transition's smallest diagonal blocks, but for those that are just a 1."""
    F = stacked(system.transition)
    first = 0
    end = 0
    system.moving = 0
    for a in range(system.states):
        for b in range(a + 1, system.end[a]):
            if b >= end and total(F[a, b] * F[a, b] + F[b, a] * F[b, a]) != 0.0:
                end = b + 1
        if end <= a + 1:
            if a > first or total((1.0 - F[a, a]) * (1.0 - F[a, a])) != 0.0:
                system.blocks[system.moving, 0] = first
                system.blocks[system.moving, 1] = a + 1 - first
                system.moving += 1
            first = a + 1


@bare
def _set_volatile_shocks_apart(problem: Problem, chain: State, system: System) -> None:
    """Move the variance of each volatile state's shock from the covariances to its process."""
    variance = stacked(system.variance)
    for process in range(1, len(problem.target)):
        state = problem.target[process]
        system.targets[process] = -1
        for a in range(system.states):
            if system.kept[a] != state:
                continue
            system.targets[process] = a
            for lane in range(LANES):
                option = chain.choice[lane, problem.owner[state]]
                own = system.shock_cov[a, a, lane] * problem.volatile[option, state]
                system.initial[a, a, lane] -= own
                system.shock_cov[a, a, lane] -= own
                system.row[0, lane] = own
            square = stacked(system.row)[0]
            for t in range(problem.periods):
                variance[process, t] *= square


@bare
def assemble(problem: Problem, chain: State, system: System) -> None:
    """Fill `system`, whose `variance` already holds each lane's exp(h) lam.

    Jumps and the shocks that a process scales are left out of both covariances: the filter adds
    them.
    """
    _keep_states(problem, chain, system)
    _keep_columns(problem, chain, system)
    s = system.states
    kept = system.kept
    e = system.error_state
    F = stacked(system.transition)
    Q = stacked(system.shock_cov)
    P = stacked(system.initial)
    A = stacked(system.other_transition)
    sd = stacked(system.shock)
    for a in range(s):
        for b in range(s):
            F[a, b] = A[a, b] = every(0.0)
    for lane in range(LANES):
        _fill_lane(problem, chain, system, lane)
    for a in range(s):
        system.tied[a] = a
        for b in range(s):
            Q[a, b] = P[a, b] = problem.among[kept[a], kept[b]] * sd[a] * sd[b]
            if b < system.tied[a] and total(Q[a, b] * Q[a, b]) != 0.0:
                system.tied[a] = b
    system.traced = system.perturbed = system.follows = False
    _find_blocks(system)
    _start_stationary(system)
    for a in range(s):
        for b in range(s):
            A[a, b] = F[b, a]
            for lane in range(LANES):
                left = system.slope[a, lane]
                right = system.slope[b, lane]
                if left or right:
                    system.initial[a, b, lane] = problem.among[kept[a], kept[b]] * left * right
    if e >= 0:
        P[e, e], Q[e, e] = P[e, e] - Q[e, e], every(0.0)
    _set_volatile_shocks_apart(problem, chain, system)

    variance = stacked(system.variance)
    values = stacked(system.values)
    squares = problem.squares
    for f in range(len(problem.factors)):
        term = problem.factors[f, 0]
        first = problem.factors[f, 1]
        count = problem.factors[f, 2]
        for t in range(problem.periods):
            factor = every(1.0)
            for j in range(count):
                factor += squares[term + j, t] * values[first + j] * values[first + j]
            variance[0, t] *= factor
    if problem.has_family:
        square = error_unit(problem, system)
        for t in range(problem.periods):
            variance[0, t] *= square


@bare
def error_unit(problem: Problem, system: System) -> Any:
    """Give the lanes' sigma^2 in the filter's units. That is 1, but under a family."""
    if not problem.has_family:
        return every(1.0)
    if problem.sigma < 0:
        return every(0.0)
    sigma = stacked(system.values)[problem.sigma]
    return sigma * sigma


@bare
def copy_scales(chain: State, system: System) -> None:
    """Put the chain's own exp(h) lam in every lane."""
    variance = stacked(system.variance)
    own = chain.variance
    for process in range(own.shape[0]):
        for t in range(own.shape[1]):
            variance[process, t] = every(own[process, t])


@bare
def share_scales(problem: Problem, chain: State, system: System) -> None:
    """Assemble, with the same scales in every lane."""
    copy_scales(chain, system)
    assemble(problem, chain, system)
