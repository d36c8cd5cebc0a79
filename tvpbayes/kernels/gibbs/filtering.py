"""The recursions of `series.recursions`, for all lanes at once.

One pass waits on each row's division, so eight parameter sets take little longer than one. Nothing
here is compiled for a number of coefficients.
"""

import math
from typing import Any

import numpy as np

from tvpbayes.kernels.compiling import bare, inlined, unrolled
from tvpbayes.kernels.gibbs.problem import Chain, Problem
from tvpbayes.kernels.gibbs.system import BATCH, System, assemble
from tvpbayes.kernels.lanes import LANES, every, registers, root, stacked, total

# Below this share of a sum of squares, what is left of it is mostly rounding error.
_LOST = 1e-12


@inlined
def _carry(
    system: System, F: Any, s: int, few: bool, w: Any, source: int, out: Any, target: int, step: int
) -> None:
    """F times the s entries of `w` from `source`, put in `out` at every `step` from `target`."""
    for a in range(s):
        entry = F[a, a] * w[source + a]
        for b in range(a - 1 if few else system.first[a], a + 2 if few else system.end[a]):
            if 0 <= b < s and b != a:
                entry += F[a, b] * w[source + b]
        out[target + a * step] = entry


@inlined
def _forward(problem: Problem, chain: Chain, system: System, s: int, few: bool, w: Any) -> None:
    """`w` holds the states' covariance P, and A their means for each column of [Z, y]."""
    P, HALF, Z, GAIN, MEAN = 0, s * s, 2 * s * s, 2 * s * s + s, 2 * s * (s + 1)
    F, Q, A = stacked(system.transition), stacked(system.shock_cov), stacked(system.means)
    variance, added, batch = stacked(system.variance), stacked(system.added), stacked(system.batch)
    y, flat, loading, kept = chain.y, problem.flat, problem.loading, system.kept
    trace, kicks, e, m = system.trace, system.kicks, system.error_state, flat.shape[1]
    for a in range(s):
        for b in range(s):
            w[P + a * s + b] = stacked(system.initial)[a, b]
    moves = system.moves
    product = inverse = every(1.0)  # one logarithm serves many rows
    for t in range(len(y)):
        seen, in_state, slot = y[t] == y[t], e >= 0 and t < problem.periods, t % BATCH
        if system.has_jump[t]:
            _set_jumps(problem, chain, system, t)
            for a in range(s):
                w[P + a * s + a] += added[a]
        for a in range(s):
            w[P + a * s + a] += 1.0 * (a == e) * variance[t]
            w[Z + a] = every(loading[t, np.uint64(kept[a])])
        f = chain.noise[t] + (0.0 if in_state else 1.0) * variance[t]
        for a in range(s):
            entry = every(0.0)
            for b in range(s):
                entry += w[Z + b] * w[P + min(a, b) * s + max(a, b)]
            w[MEAN + a], f = entry, f + entry * w[Z + a]
        precision = 1.0 / f if seen else every(0.0)
        for a in range(s):
            w[GAIN + a] = precision * w[MEAN + a]
            for b in range(a, s):
                w[P + a * s + b] = w[P + b * s + a] = w[P + a * s + b] - w[GAIN + a] * w[MEAN + b]
        if moves:
            for c in range(s):
                _carry(system, F, s, few, w, P + c * s, w, HALF + c, s)
            for c in range(s):
                _carry(system, F, s, few, w, HALF + c * s, w, P + c * s, 1)
        for a in range(s):
            for b in range(a, min(a + 2, s) if few else s):
                w[P + a * s + b] += Q[a, b]

        if system.kicked:
            for a in range(s):
                A[m * s + a] += every(kicks[a, t])
        for c in range(m + 1):
            error = every(
                flat[t, c] if c < m else y[t] - system.kicked * kicks[s, t] if seen else 0.0
            )
            for a in range(s):
                error -= w[Z + a] * A[c * s + a]
            batch[2 * c, slot], batch[2 * c + 1, slot] = error, precision * error
            for a in range(s):
                w[MEAN + a] = A[c * s + a] = A[c * s + a] + w[GAIN + a] * error
            if moves:
                _carry(system, F, s, few, w, MEAN, A, c * s, 1)
        if system.traced:
            for a in range(s):
                added[a] = w[GAIN + a]
            added[s] = precision
            for a in range(s):
                trace[a, t] = system.added[a, 0]
            for c in range(m + 1):
                trace[s + c, t] = system.batch[2 * c, slot, 0]
            trace[s + m + 1, t] = system.added[s, 0]
        if seen:
            product, inverse = product * root(f), inverse * precision  # NaN if f is negative
        if slot == BATCH - 1 or t == len(y) - 1:
            _add_batch(system, m + 1)
            if t == len(y) - 1 or not total(product + inverse) < 1e100:
                added[0], product, inverse = product, every(1.0), every(1.0)
                for lane in range(LANES):
                    chain.height[lane] -= math.log(system.added[0, lane])


@bare
def _set_jumps(problem: Problem, chain: Chain, system: System, t: int) -> None:
    for a in range(system.states):
        j = problem.owner[system.kept[a]]
        for lane in range(LANES):
            system.added[a, lane] = 0.0
            for slot in range(chain.dates.shape[2]):
                if chain.dates[lane, j, slot] == t:
                    system.added[a, lane] += system.jump[a, lane]


@unrolled
def _add_batch(system: System, columns: int) -> None:
    """To the `sums` S of the innovations' products over their variances."""
    batch, S = stacked(system.batch), stacked(system.sums)
    for a in range(columns):
        for b in range(a, columns):
            entry = S[a, b]
            for slot in range(BATCH):
                entry += batch[2 * a + 1, slot] * batch[2 * b, slot]
            S[a, b] = entry
        for slot in range(BATCH):
            batch[2 * a + 1, slot] = every(0.0)


@unrolled
def _forward_few(problem: Problem, chain: Chain, system: System) -> None:
    """With a constant for s, the loops over the states unroll, and P stays in registers."""
    if system.states == 2:
        _forward(problem, chain, system, np.int64(2), np.bool_(True), registers())
    elif system.states == 3:
        _forward(problem, chain, system, np.int64(3), np.bool_(True), registers())
    elif system.states == 4:
        _forward(problem, chain, system, np.int64(4), np.bool_(True), registers())
    elif system.states == 5:
        _forward(problem, chain, system, np.int64(5), np.bool_(True), registers())
    else:
        _forward(problem, chain, system, np.int64(6), np.bool_(True), registers())


@bare
def forward(problem: Problem, chain: Chain, system: System) -> None:
    """Set each lane's `height` and `rss`, with the paths and the flat values integrated out."""
    s, few, m = system.states, system.tridiagonal, problem.flat.shape[1]
    for c in range(m + 1):
        for a in range(s):
            stacked(system.means)[c * s + a] = every(0.0)
        for a in range(m + 1):
            stacked(system.sums)[c, a] = every(0.0)
    for slot in range(BATCH):
        for c in range(2 * m + 2):
            stacked(system.batch)[c, slot] = every(0.0)
    for lane in range(LANES):
        chain.height[lane] = 0.0
    for date in chain.dates.flat:
        system.has_jump[date] = date
    if few and 2 <= s <= 6:
        _forward_few(problem, chain, system)
    else:
        _forward(problem, chain, system, s, np.bool_(False), stacked(system.work))
    for date in chain.dates.flat:
        system.has_jump[date] = 0
    _solve(problem, chain, system)


@bare
def _solve(problem: Problem, chain: Chain, system: System) -> None:
    """Eliminate the flat values from S, which leaves the RSS in its corner."""
    S, before, m = stacked(system.sums), stacked(system.row), problem.flat.shape[1]
    for a in range(m + 1):
        before[a] = S[a, a]
    for a in range(m):
        for b in range(a + 1, m + 1):
            factor = S[a, b] / S[a, a]
            for c in range(b, m + 1):
                S[b, c] -= factor * S[a, c]
    for lane in range(LANES):
        height = chain.height[lane]
        for a in range(m):
            pivot = system.sums[a, a, lane]
            height -= 0.5 * math.log(pivot) if pivot > _LOST * system.row[a, lane] else np.inf
        rss, least = system.sums[m, m, lane], _LOST * system.row[m, lane]
        chain.rss[lane] = rss = least if rss < least else rss
        height += log_fit(problem, system, lane, rss)
        chain.height[lane] = height if abs(height) < np.inf else -np.inf


@bare
def log_fit(problem: Problem, system: System, lane: int, rss: float) -> float:
    """The part of the height that the RSS gives."""
    if problem.linked:
        return -0.5 * rss
    if problem.sigma < 0:
        return -0.5 * problem.degrees * math.log(rss)
    sigma = system.values[problem.sigma, lane]
    return -0.5 * rss / (sigma * sigma) - problem.degrees * math.log(sigma)


@bare
def share_scales(problem: Problem, chain: Chain, system: System) -> None:
    """Give every lane the chain's own exp(h) lam, and assemble."""
    variance, own = stacked(system.variance), chain.variance
    for t in range(len(own)):
        variance[t] = every(own[t])
    assemble(problem, chain, system)


@inlined
def _backward(problem: Problem, system: System, scored: int, s: int, few: bool, w: Any) -> None:
    """`w` holds the information N, and R the scores r for each column."""
    N, HALF, Z, GAIN, OLD, NEXT = (
        0,
        s * s,
        2 * s * s,
        2 * s * s + s,
        2 * s * (s + 1),
        2 * s * (s + 1) + s,
    )
    F, R, out = stacked(system.other_transition), stacked(system.means), stacked(system.added)
    trace, m = system.trace, problem.flat.shape[1]
    columns = m + 1 if scored >= 0 else 1
    for a in range(s):
        for c in range(columns):
            R[c, a] = every(0.0)
        for b in range(s):
            w[N + a * s + b] = every(0.0)
    for t in range(problem.periods - 1, -1, -1):
        precision = trace[s + m + 1, t]
        for a in range(s):
            w[Z + a], w[GAIN + a] = (
                every(problem.loading[t, np.uint64(system.kept[a])]),
                every(trace[a, t]),
            )
        for c in range(columns):
            u = every(precision * trace[s + c, t])
            for a in range(s):
                w[OLD + a] = R[c, a]
            _carry(system, F, s, few, w, OLD, w, NEXT, 1)
            for a in range(s):
                u -= w[GAIN + a] * w[NEXT + a]
            for a in range(s):
                R[c, a] = w[NEXT + a] + w[Z + a] * u
            out[0] = u
            trace[s + c, t] = system.means[c, scored, 0] if scored >= 0 else system.added[0, 0]
        if scored < 0:
            for a in range(s):
                trace[a, t] = system.means[0, a, 0]
            continue
        for c in range(s):
            _carry(system, F, s, few, w, N + c * s, w, HALF + c, s)
        for c in range(s):
            _carry(system, F, s, few, w, HALF + c * s, w, N + c * s, 1)
        d = every(precision)
        for a in range(s):
            entry = every(0.0)
            for b in range(s):
                entry += w[N + min(a, b) * s + max(a, b)] * w[GAIN + b]
            w[OLD + a], d = entry, d + entry * w[GAIN + a]
        for a in range(s):
            for b in range(a, s):
                change = w[Z + a] * (d * w[Z + b] - w[OLD + b]) - w[OLD + a] * w[Z + b]
                w[N + a * s + b] = w[N + b * s + a] = w[N + a * s + b] + change
            out[a] = w[N + a * s + a]
        trace[s + m + 1, t] = system.added[scored, 0]


@unrolled
def _backward_few(problem: Problem, system: System, scored: int) -> None:
    if system.states == 3:
        _backward(problem, system, scored, np.int64(3), np.bool_(True), registers())
    else:
        _backward(problem, system, scored, np.int64(4), np.bool_(True), registers())


@bare
def backward(problem: Problem, system: System, scored: int) -> None:
    """Go back through the `trace` of lane 0's gains, innovations and precisions.

    The innovations give way to the scores r of a shock to the state `scored`, and the precision to
    its information N. With no such state, only the first innovation counts. It gives way to its u,
    and the gains to every state's r.
    """
    if system.tridiagonal and 3 <= system.states <= 4:
        _backward_few(problem, system, scored)
    else:
        _backward(problem, system, scored, system.states, np.bool_(False), stacked(system.work))
