"""The recursions of `series.recursions`, for all lanes at once.

They work on one matrix M. Its first s rows are `[P, A]`: the states' covariance, and their means
for each column of [Z, y]. A row with loading z and innovation variance f makes one update,

    v = (z' M - [0, Z_t, y_t]) / sqrt(f),        M -= v[:s] v'

and adds the products of v[s:] to the `sums`. M's later rows hold z and the recent v. Nothing here
is compiled for a number of coefficients.
"""

import math
from typing import Any

import numpy as np

from tvpbayes.kernels.compiling import bare, inlined
from tvpbayes.kernels.lanes import LANES, every, root, stacked, total
from tvpbayes.kernels.series_sweep.problem import Problem, State, is_present, value
from tvpbayes.kernels.series_sweep.system import BATCH, System, error_unit, first_candidate

# Below this share of a sum of squares, what is left of it is mostly rounding error.
_LOST = 1e-12
# The prior precision of a level that is absent. To all digits, its variance is zero.
_PINNED = 1e100


@inlined
def _fold(M: Any, s: int, width: int, first: int, end: int, v: int, z: int, out: int) -> None:
    """`M -= v[:s] v'` and then `out = z' M`, in these columns. The three are places in M.

    Each entry is read and written once. Two columns go together; more would not fit in registers.
    """
    for c in range(first, end, 2):
        r0 = M[v + c]
        r1 = M[v + c + 1]
        u0 = u1 = every(0.0)
        for a in range(s):
            at = a * width + c
            own = M[v + a]
            weight = M[z + a]
            m0 = M[at] - own * r0
            m1 = M[at + 1] - own * r1
            M[at] = m0
            M[at + 1] = m1
            u0 = u0 + weight * m0
            u1 = u1 + weight * m1
        M[out + c] = u0
        M[out + c + 1] = u1


@inlined
def _carry(
    system: System, F: Any, a: int, size: int, at: int, step: int, apart: int, n: int
) -> None:
    """Multiply n vectors in M by F's block at state a.

    The first starts `at`, each has its entries at every `step`, and they lie `apart`.
    """
    M = stacked(system.matrix)
    old = stacked(system.row)
    if size == 2:
        f00 = F[a, a]
        f01 = F[a, a + 1]
        f10 = F[a + 1, a]
        f11 = F[a + 1, a + 1]
        for _ in range(n):
            x = M[at]
            y = M[at + step]
            M[at] = f00 * x + f01 * y
            M[at + step] = f10 * x + f11 * y
            at = at + apart
        return
    if size == 3:  # as a trend that bends has
        b = a + 1
        c = a + 2
        for _ in range(n):
            x = M[at]
            y = M[at + step]
            z = M[at + 2 * step]
            M[at] = F[a, a] * x + F[a, b] * y + F[a, c] * z
            M[at + step] = F[b, a] * x + F[b, b] * y + F[b, c] * z
            M[at + 2 * step] = F[c, a] * x + F[c, b] * y + F[c, c] * z
            at += apart
        return
    for _ in range(n):
        for i in range(size):
            old[i] = M[at + i * step]
        for i in range(size):
            entry = every(0.0)
            for j in range(size):
                entry += F[a + i, a + j] * old[j]
            M[at + i * step] = entry
        at += apart


@inlined
def move_on(system: System, F: Any, width: int, columns: int, square: int, v: int) -> None:
    """Multiply M by F from the left, and its `square` first columns and v by F' from the right."""
    M = stacked(system.matrix)
    one = np.int64(1)
    for block in range(system.moving):
        a = system.blocks[np.uint64(block), 0]
        size = system.blocks[np.uint64(block), 1]
        at = a * width
        if size == 1:
            rate = F[a, a]
            if square:
                M[v + a], M[at + a] = rate * M[v + a], rate * M[at + a]
            for c in range(square):
                M[at + c] = M[c * width + a] = rate * M[at + c]
            for c in range(square, columns):
                M[at + c] *= rate
            continue
        if square:
            _carry(system, F, a, size, v + a, one, one, one)
            _carry(system, F, a, size, at + a, one, width, size)
        _carry(system, F, a, size, at, width, one, columns)
        for b in range(a, a + size):  # copied, since rounding must not make P asymmetric
            for c in range(square):
                M[c * width + b] = M[b * width + c]


@bare
def _add_jumps(problem: Problem, chain: State, system: System, width: int, t: int) -> None:
    """Add to P the variance of each lane's jumps in period t."""
    for a in range(system.states):
        j = problem.owner[system.kept[a]]
        for lane in range(LANES):
            for slot in range(chain.dates.shape[2]):
                if chain.dates[lane, j, slot] == t:
                    system.matrix[a * width + a, lane] += system.jump[a, lane]


@inlined
def _add_batch(M: Any, S: Any, first: int, width: int, columns: int) -> None:
    """Add the products of the last four v, whose parts for [Z, y] start at `first`."""
    for a in range(columns):
        at = first + a
        v0 = M[at]
        v1 = M[at + width]
        v2 = M[at + 2 * width]
        v3 = M[at + 3 * width]
        for b in range(a, columns):
            at = first + b
            near = S[a, b] + v0 * M[at] + v1 * M[at + width]
            S[a, b] = near + v2 * M[at + 2 * width] + v3 * M[at + 3 * width]


@bare
def clear(system: System, columns: int) -> int:
    """Fill M with zeros, and give its width: so many columns, made up to an even number."""
    width = (columns + 1) >> 1 << 1
    for at in range((system.states + BATCH + 1) * width):
        stacked(system.matrix)[at] = every(0.0)
    return width


@bare
def _set_sigma(problem: Problem, chain: State, system: System) -> None:
    """After the last period: let each lane's sigma `follow`, and scale the prior's rows by it."""
    i = problem.sigma
    if system.follows:
        for lane in range(1, LANES):
            gap = chain.log_likelihood[lane] - chain.log_likelihood[0]
            if abs(gap) < np.inf:  # it is NaN at an impossible start, which must be left
                chain.point[lane, i] += problem.follow * gap
            system.values[i, lane] = value(problem, i, chain.point[lane, i])
    sigma = stacked(system.values)[i] if i >= 0 and not problem.has_family else every(1.0)
    for t in range(problem.periods, len(chain.y)):
        stacked(system.variance)[0, t] = 1.0 / (sigma * sigma)


@bare
def _filter(problem: Problem, chain: State, system: System) -> None:
    """Run the filter. Set the `sums`, and start each `log_likelihood` at -sum(log f) / 2."""
    M = stacked(system.matrix)
    Q = stacked(system.shock_cov)
    variance = stacked(system.variance)
    y = chain.y
    flat = system.flat
    loading = problem.loading
    kept = system.kept
    s = system.states
    m = system.columns
    e = system.error_state
    T = problem.periods
    width = clear(system, s + m + 1)
    split = (s + 1) >> 1 << 1
    zero = np.int64(0)
    z = s * width
    v = (s + BATCH) * width
    last = len(y) - 1
    for a in range(s):
        for b in range(s):
            M[a * width + b] = stacked(system.initial)[a, b]
    product = inverse = every(1.0)  # one logarithm serves many rows
    unit = error_unit(problem, system)
    for t in range(len(y)):
        # An unsigned index needs no test of its sign.
        row = np.uint64(t)
        slot = t % BATCH
        earlier = v
        v = (s + 1 + slot) * width
        for a in range(s):
            M[z + a] = every(loading[row, np.uint64(kept[np.uint64(a)])])
        f = chain.noise[row] + chain.outlier[row] * unit
        if e >= 0 and t < T:
            M[e * width + e] += variance[0, t]
        else:
            f += variance[0, t]
        for process in range(1, len(system.targets)):
            a = system.targets[np.uint64(process)]
            if a >= 0 and t < T:
                M[a * width + a] += variance[process, t]
        if system.has_jump[row]:
            _add_jumps(problem, chain, system, width, t)
        response = y[row]
        if system.perturbed:
            response -= system.perturbations[s, t]
            for a in range(s):
                M[a * width + s + m] += every(system.perturbations[np.uint64(a), row])

        # The last row's update waits until now. P goes first, so that A's hides the wait for f.
        _fold(M, s, width, zero, split, earlier, z, v)
        for a in range(s):
            f += M[z + a] * M[v + a]
        # NaN if f is negative.
        sd = root(f)
        precision = 1.0 / f
        _fold(M, s, width, split, width, earlier, z, v)
        scale = every(0.0)
        if not math.isnan(response):
            scale = sd * precision
            product = product * sd
            inverse = inverse * precision
            M[v + s + m] -= every(response)
        for a in range(s):
            M[v + a] *= scale
        for c in range(m):
            M[v + s + c] = scale * (M[v + s + c] - every(flat[row, np.uint64(c)]))
        M[v + s + m] *= scale

        if system.traced:
            stacked(system.row)[0] = scale
            own = system.row[0, 0]
            for c in range(s + m + 1):
                system.trace[np.uint64(c), row] = own * system.matrix[np.uint64(v + c), 0]
            system.trace[s + m + 1, t] = own * own
        if slot == BATCH - 1 or t == last:
            for at in range(v + width, (s + 1 + BATCH) * width):
                M[at] = every(0.0)
            _add_batch(M, stacked(system.sums), z + width + s, width, m + 1)
        if t == T - 1 or t == last or (slot == 0 and not total(product + inverse) < 1e100):
            stacked(system.row)[0], product, inverse = product, every(1.0), every(1.0)
            for lane in range(LANES):
                chain.log_likelihood[lane] -= math.log(system.row[0, lane])
            if t == T - 1:
                _set_sigma(problem, chain, system)
        if system.moving:
            move_on(system, stacked(system.transition), width, s + m + 1, s, v)
        for a in range(s):
            M[a * width + a] += Q[a, a]
            for b in range(system.tied[np.uint64(a)], a):
                M[a * width + b] = M[b * width + a] = M[a * width + b] + Q[a, b]


@bare
def sum_products(problem: Problem, chain: State, system: System) -> None:
    """Run the filter from nothing, which leaves the `sums` that the flat values are solved from."""
    for a in range(system.columns + 1):
        for b in range(a, system.columns + 1):
            stacked(system.sums)[a, b] = every(0.0)
    for lane in range(LANES):
        chain.log_likelihood[lane] = 0.0
    for date in chain.dates.flat:
        system.has_jump[date] = date
    _filter(problem, chain, system)
    for date in chain.dates.flat:
        system.has_jump[date] = 0


@bare
def forward(problem: Problem, chain: State, system: System) -> None:
    """Set each lane's `log_likelihood` and `rss`, with paths and flat values integrated out."""
    sum_products(problem, chain, system)
    _add_candidates_priors(problem, chain, system)
    _add_floor(problem, system)
    _solve(problem, chain, system)


@bare
def prior_precision(problem: Problem, system: System, lane: int) -> float:
    """Give that of a present candidate's level, in the filter's units."""
    if problem.has_family:
        return 1.0
    return system.values[problem.sigma, lane] ** 2


@bare
def _add_candidates_priors(problem: Problem, chain: State, system: System) -> None:
    """Add to the `sums` one row for each kept candidate, which observes its level."""
    sums = system.sums
    m = system.columns
    first = first_candidate(problem)
    for lane in range(LANES):
        count = 0
        for a in range(first, m):
            candidate = system.kept_candidates[a - first]
            precision = _PINNED
            mean = 0.0
            if is_present(problem, chain, lane, candidate):
                count += 1
                precision = prior_precision(problem, system, lane)
                mean = problem.prior_mean[candidate]
                if system.perturbed:
                    mean += system.prior_perturbations[a - first]
            sums[a, a, lane] += precision
            sums[a, m, lane] += precision * mean
            sums[m, m, lane] += precision * mean * mean
            chain.log_likelihood[lane] += 0.5 * math.log(precision)
        if count > problem.most_present:
            chain.log_likelihood[lane] = -np.inf


@bare
def _add_floor(problem: Problem, system: System) -> None:
    """Add to the sum of squares of y the `held_squares`, and each `floor` over its variance."""
    m = system.columns
    stacked(system.sums)[m, m] += every(problem.held_squares)
    for t in range(len(problem.floor)):
        if problem.floor[t]:
            stacked(system.sums)[m, m] += problem.floor[t] / stacked(system.variance)[0, t]


@bare
def _solve(problem: Problem, chain: State, system: System) -> None:
    """Eliminate the flat values from S, which leaves the RSS in its corner."""
    S = stacked(system.sums)
    before = stacked(system.row)
    m = system.columns
    for a in range(m + 1):
        before[a] = S[a, a]
    for a in range(m):
        for b in range(a + 1, m + 1):
            factor = S[a, b] / S[a, a]
            for c in range(b, m + 1):
                S[b, c] -= factor * S[a, c]
    for lane in range(LANES):
        log_likelihood = chain.log_likelihood[lane]
        for a in range(m):
            pivot = system.sums[a, a, lane]
            is_identified = pivot > _LOST * system.row[a, lane]
            log_likelihood -= 0.5 * math.log(pivot) if is_identified else np.inf
        rss = system.sums[m, m, lane]
        least = _LOST * system.row[m, lane]
        if rss < least:
            rss = least
        chain.rss[lane] = rss
        log_likelihood += log_fit(problem, system, lane, rss)
        if problem.temper > 1.0:  # the filter has counted the rows' variances in full
            log_variances = _sum_of_log_variances(problem, system, lane)
            log_likelihood += 0.5 * (1 - 1 / problem.temper) * log_variances
        chain.log_likelihood[lane] = log_likelihood if abs(log_likelihood) < np.inf else -np.inf


@bare
def _sum_of_log_variances(problem: Problem, system: System, lane: int) -> float:
    """Sum over the observed periods. No variance is below 1, and logarithms are dear."""
    logs = 0.0
    product = 1.0
    for t in range(problem.periods):
        if not math.isnan(problem.y[t]):
            product *= system.variance[0, t, lane]
        if product > 1e100:
            logs += math.log(product)
            product = 1.0
    return logs + math.log(product)


@bare
def log_fit(problem: Problem, system: System, lane: int, rss: float) -> float:
    """Give the part of a lane's log-likelihood that depends on its RSS."""
    if problem.has_family:
        return -0.5 * rss
    if problem.sigma < 0:
        return -0.5 * problem.degrees * math.log(rss)
    sigma = system.values[problem.sigma, lane]
    return -0.5 * rss / (sigma * sigma) - problem.degrees * math.log(sigma)
