"""The forward and backward Kalman recursions.

    y_t = z_t' alpha_t + w_t' b + e_t,     var(e_t) = h_t
    alpha_(t+1) = F alpha_t + u_t,         cov(u_t) = S_(t+1) Q S_(t+1)
    alpha_1 = A c + N(0, P_1)

with b and c flat, m values in all. The regression columns for b and c are filtered together with
y (Rosenberg 1973, section II.B), which makes the flat start exact. A row of a mean `a`, of an
innovation `v` or of the backward sum `r` holds those m columns and then y, one in each lane.

A NaN in y is a missing row. An empty F stands for the identity and skips every product with it.
The diagonal of S_t is row t of `scales`, whose first row is not used; if that is empty, S is I.
Kernels that are compiled for `known` states take no scales.
"""

import math

import numpy as np

from tvpbayes.kernels.compiling import Array, kernel
from tvpbayes.kernels.lanes import Known, Width, combine, entry, load, store, total, workspace
from tvpbayes.kernels.memory import empty, empty_vector

# Rounding leaves covariances slightly asymmetric, and an explosive F would amplify that.
_TIDY_EVERY = 16
# Columns that die out would end as denormal numbers, which are slow.
_NEGLIGIBLE = 1e-140
# Rows are padded into lanes this far ahead, while the recursion waits on its divisions.
_AHEAD = 4


@kernel
def forward(
    width: Width,
    known: Known,
    y: Array,
    loading: Array,
    regressors: Array,
    flat_start: Array,
    noise: Array,
    transition: Array,
    shock: Array,
    initial: Array,
    scales: Array,
    kicks: Array,
    keep: bool,
) -> tuple[int, float, Array, Array, Array, Array, Array]:
    """Filter. Row t of `kicks`, unless that is empty, is a known amount added to alpha_t.

    Returns the count of observed rows; log|V| (NaN if impossible); the innovations v (T rows);
    their precisions 1/f (0 where missing); z_t and the gain P z / f in alternate rows; and, with
    `keep`, the updated covariances and, unless kicked, means (s rows for each period).
    """
    T = len(y)
    general = len(known.walks) == 0
    s = len(known.states) or loading.shape[1]
    first = regressors.shape[1] if general else s
    m = first + flat_start.shape[1] if general else s
    moves = general and len(transition) > 0
    kicked = len(known.states) == 0 and len(kicks) > 0
    scaled = len(known.states) == 0 and len(scales) > 0
    keep = general and keep
    # Each row waits on the division of the one before, so Q is added while that runs.
    early = not general

    v = empty(T, len(width))
    precision = empty_vector(T)
    zg = empty(2 * T, len(width))
    means = empty(T * s if keep and not kicked else 0, len(width))
    covs = empty(T * s if keep else 0, len(width))
    work = workspace(width, known.states, 7 * s + 4)
    # The first row of each matrix in `work`; FT is the transpose of F.
    P = 0
    A = s
    Q = 2 * s
    F = 3 * s
    FT = 4 * s
    TEMP = 5 * s
    PZ = 6 * s
    UNIT = 6 * s + 1
    ZERO = 6 * s + 2
    SCALE = 6 * s + 3
    UNSCALED = 6 * s + 4
    possible = True
    for i in range(s):
        possible &= shock[i, i] >= 0.0 and initial[i, i] >= 0.0
        for j in range(s):
            work[P + i, j] = 0.5 * (initial[i, j] + initial[j, i])
            work[Q + i, j] = 0.5 * (shock[i, j] + shock[j, i])
            if moves:
                work[F + i, j] = work[FT + j, i] = transition[i, j]
        if scaled:
            store(work, UNSCALED + i, load(width, work, Q + i))
        for j in range(first, m):
            work[A + i, j] = -flat_start[i, j - first]
    work[UNIT, m] = 1.0
    unit = load(width, work, UNIT)
    zero = load(width, work, ZERO)

    n = 0
    log_det = 0.0
    product = 1.0
    for t in range(-_AHEAD, T):
        row = t + _AHEAD
        if row < T:
            store(v, row, zero)
            store(zg, 2 * row, zero)
            if y[row] == y[row]:
                v[row, m] = y[row]
                for j in range(first):
                    v[row, j] = regressors[row, j]
                for i in range(s):
                    zg[2 * row, i] = loading[row, i]
        if t < 0:
            continue
        if kicked:
            for i in range(s):
                store(work, A + i, load(width, work, A + i) + kicks[t, i] * unit)
        if scaled and t + 1 < T:
            for i in range(s):
                work[SCALE, i] = scales[t + 1, i]
        Pz = combine(width, zg, 2 * t, work, P, s)
        if early:
            for i in range(s):
                store(work, P + i, load(width, work, P + i) + load(width, work, Q + i))
        if y[t] == y[t]:
            store(work, PZ, Pz)
            f = total(Pz * load(width, zg, 2 * t)) + noise[t]
            possible &= f > 0.0 and noise[t] >= 0.0
            weight = 1.0 / f
            error = load(width, v, t) - combine(width, zg, 2 * t, work, A, s)
            store(v, t, error)
            store(zg, 2 * t + 1, weight * Pz)
            precision[t] = weight
            error = weight * error
            for i in range(s):
                factor = entry(width, work, PZ, i)
                store(work, P + i, load(width, work, P + i) - weight * (factor * Pz))
                store(work, A + i, load(width, work, A + i) + factor * error)
            n += 1
            product *= f  # one logarithm serves many rows
            if not 1e-100 < product < 1e100:
                log_det += math.log(product)
                product = 1.0
        else:
            store(zg, 2 * t + 1, zero)
            precision[t] = 0.0
        if keep:
            for i in range(s):
                if not kicked:
                    store(means, t * s + i, load(width, work, A + i))
                store(covs, t * s + i, load(width, work, P + i))

        if scaled:
            for i in range(s):
                across = load(width, work, SCALE) * load(width, work, UNSCALED + i)
                store(work, Q + i, entry(width, work, SCALE, i) * across)
        if moves:
            for i in range(s):
                store(work, TEMP + i, combine(width, work, F + i, work, A, s))
            for i in range(s):
                store(work, A + i, load(width, work, TEMP + i))
                store(work, TEMP + i, combine(width, work, P + i, work, FT, s))
            for i in range(s):
                moved = combine(width, work, F + i, work, TEMP, s)
                store(work, P + i, moved + load(width, work, Q + i))
        elif not early:
            for i in range(s):
                store(work, P + i, load(width, work, P + i) + load(width, work, Q + i))
        if t % _TIDY_EVERY == _TIDY_EVERY - 1 and (moves or m > first):
            for i in range(s):
                for j in range(i):
                    work[P + i, j] = work[P + j, i] = 0.5 * (work[P + i, j] + work[P + j, i])
                for j in range(m):
                    if abs(work[A + i, j]) < _NEGLIGIBLE:
                        work[A + i, j] = 0.0
    log_det += math.log(product)
    return n, log_det if possible else np.nan, v, precision, zg, means, covs


@kernel
def backward(
    width: Width,
    known: Known,
    s: int,
    m: int,
    v: Array,
    precision: Array,
    zg: Array,
    means: Array,
    covs: Array,
    transition: Array,
    mix: Array,
    factors: Array,
    gradient: bool,
    trace: Array,
) -> tuple[Array, Array, Array]:
    """One pass that gives the gradient, the deletion residuals and the smoother.

    Takes the output of `forward`, with `v` already multiplied by `mix`; `factors[0]` scales each
    column. With g the gain, and r and N first carried back through F:

        u_t = v_t / f_t - g' r       r <- r + z u_t
        D_t = 1 / f_t + g' N g       N <- (I - g z')' N (I - g z') + z z' / f_t

    Then d/dh_t = (u_t u_t' - D_t) / 2, d/dQ is the sum over t of (r r' - N) / 2, and d/dP_1 is
    that term at the start. Where `means` and `covs` were kept, `means` becomes the smoothed
    states, and either d/dF is summed (with `gradient`), as r (smoothed state)' - N F (updated
    covariance), or `covs` becomes their covariances given the start.

    Unless it is empty, `trace` gets 2 s + 1 rows for each period: the r and N of the shock that
    enters alpha_t, and the covariance of u_t with that r. With scales, d/dQ must be summed from it.

    Overwrites `v` with u. Returns d/dh; D, which is empty when the states are `known`; and d/dF,
    d/dQ and d/dP_1 stacked as (3, s, s), which mean nothing without `gradient`.
    """
    T = len(precision)
    general = len(known.walks) == 0
    s = len(known.states) or s
    moves = general and len(transition) > 0
    kept = general and len(means) > 0
    gradient = len(known.states) > 0 or gradient

    d_noise = empty_vector(T)
    D = empty_vector(0 if len(known.states) else T)
    work = workspace(width, known.states, 9 * s + 1 + 2 * s * s)
    R = 0
    N = s
    F = 2 * s
    FT = 3 * s
    NF = 4 * s
    OLD = 5 * s
    SUM_N = 6 * s
    NFP = 7 * s
    TEMP = 8 * s
    NG = 9 * s
    RR = NG + 1  # products are summed lane by lane, and the lanes only once at the end
    RA = RR + s * s
    if moves:
        for i in range(s):
            for j in range(s):
                work[F + i, j] = work[FT + j, i] = transition[i, j]
    scale = load(width, factors, 0)

    for t in range(T - 1, -1, -1):
        if gradient:
            for i in range(s):
                store(work, SUM_N + i, load(width, work, SUM_N + i) + load(width, work, N + i))
                r = load(width, work, R + i)
                for j in range(i if len(known.diagonal) else 0, i + 1):
                    at = RR + i * s + j
                    store(work, at, load(width, work, at) + r * load(width, work, R + j))
        if moves:
            for i in range(s):
                store(work, OLD + i, load(width, work, R + i))
                store(work, NF + i, combine(width, work, N + i, work, F, s))
            for i in range(s):
                store(work, R + i, combine(width, work, FT + i, work, OLD, s))
                store(work, N + i, combine(width, work, FT + i, work, NF, s))
        if kept:
            for i in range(s):
                state = scale * combine(width, means, t * s + i, mix, 0, m + 1)
                store(means, t * s + i, state + combine(width, covs, t * s + i, work, R, s))
            if not gradient:
                for i in range(s):
                    store(work, TEMP + i, combine(width, work, N + i, covs, t * s, s))
                for i in range(s):
                    lost = combine(width, covs, t * s + i, work, TEMP, s)
                    store(covs, t * s + i, load(width, covs, t * s + i) - lost)
            else:
                for i in range(s):
                    term = combine(width, work, NF + i, covs, t * s, s)
                    store(work, NFP + i, load(width, work, NFP + i) + term)
                    r = load(width, work, OLD + i)
                    for j in range(s):
                        at = RA + i * s + j
                        store(work, at, load(width, work, at) + r * load(width, means, t * s + j))

        # A missing row has z = g = 0 and no precision, so it passes through unchanged.
        z = load(width, zg, 2 * t)
        Ng = combine(width, zg, 2 * t + 1, work, N, s)
        store(work, NG, Ng)
        u = precision[t] * scale * load(width, v, t) - combine(width, zg, 2 * t + 1, work, R, s)
        d = precision[t] + total(Ng * load(width, zg, 2 * t + 1))
        store(v, t, u)
        if not len(known.states):
            D[t] = d
        d_noise[t] = 0.5 * (total(u * u) - d)
        along = d * z - Ng
        for i in range(s):
            factor = entry(width, zg, 2 * t, i)
            store(work, R + i, load(width, work, R + i) + factor * u)
            across = load(width, work, N + i) - entry(width, work, NG, i) * z
            store(work, N + i, across + factor * along)
        if len(known.states) == 0 and len(trace):
            for i in range(2 * s):
                store(trace, t * (2 * s + 1) + i, load(width, work, R + i))
            store(trace, t * (2 * s + 1) + 2 * s, along)
        if t % _TIDY_EVERY == 0 and general:
            for i in range(s):
                for j in range(i):
                    work[N + i, j] = work[N + j, i] = 0.5 * (work[N + i, j] + work[N + j, i])

    slopes = np.empty((3, s, s))
    for i in range(s):
        for j in range(s):
            slopes[0, i, j] = total(load(width, work, RA + i * s + j)) - work[NFP + i, j]
            both = total(load(width, work, RR + max(i, j) * s + min(i, j)))
            slopes[1, i, j] = 0.5 * (both - work[SUM_N + i, j])
            both = total(load(width, work, R + i) * load(width, work, R + j))
            slopes[2, i, j] = 0.5 * (both - work[N + i, j])
    return d_noise, D, slopes
