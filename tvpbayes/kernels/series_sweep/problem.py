"""A model as the sampler takes it, and where a chain stands.

There are s states, m flat values and n continuous parameters. Those are one unconstrained *point*,
as in `ParameterSpace`. Each of C *components* takes one of c *options*, and holds some states and
some coordinates of the point. A parameter that no state owns is a component of its own.

There are P variance *processes*. The first is the errors', and each other scales a state's shocks.
Those that share the errors' h come right after it.

The last K flat values are the levels of *candidates*, which may be absent. Their columns are scaled
so that a level that is present has a normal prior of sd 1, in the units of y.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from tvpbayes.kernels.compiling import Array, bare
from tvpbayes.kernels.lanes import LANES


class Problem(NamedTuple):
    """Rows after the T `periods` state a proper prior on the levels. -1 stands for none."""

    y: Array  # NaN where it is missing, (rows,)
    flat: Array  # orthonormal columns for the flat values, (rows, m)
    loading: Array  # (rows, s)
    periods: int
    degrees: float  # observed rows less flat values, over `temper`
    temper: float  # the likelihood has the power of one over it, and the rows are scaled for that
    # The states, as `Layout` has them.
    owner: Array  # the component of each, (s,)
    active: Array  # (c, s), and so are the next five
    shock: Array  # the sd of its shocks, for a size of 1
    first_slope: Array
    stationary: Array
    jumping: Array
    volatile: Array  # whether a process scales its shocks
    transition: Array  # (c, s, s)
    among: Array  # what multiplies the covariance of two states' shocks, (s, s)
    polynomials: Array  # rows of component, option, first coordinate, order and sign
    radii: Array  # of each polynomial, as in `LagPolynomials`
    patterns: Array  # what each of their coefficients adds to the transition, (n, s, s)
    size: Array  # the coordinate whose value, to the `power`, is each state's size
    power: float
    in_units_of_y: bool  # whether sizes must be divided by sigma
    error_state: int  # that takes the errors' innovations
    # The components.
    weights: Array  # an option's prior, plus 1 for each other in the pool that has it: (C, c)
    pool: Array
    gate: Array  # shared by the parts of a sum that is constant with probability 1/2
    boost: Array  # what then multiplies the prior of their all being still
    constant_option: Array  # the option that does not move
    absent_option: Array  # the option in which its coefficient is zero
    break_option: Array  # the option whose jumps have unknown dates
    span: Array  # the first such date, and one past the last, (C, 2)
    most: Array  # such jumps
    shortest: Array  # the least distance between two of them that differ, around the span
    single: Array  # the prior of one jump, which takes that of closer ones, over its 2^-count
    known_dates: Array  # (C, c, jumps), filled up with zeros
    # The candidates.
    candidates: Array  # the component of each, (K,)
    prior_mean: Array  # of each one's level, (K,)
    most_present: int

    # The coordinates.
    limits: Array  # the lower end, the upper end and the typical size, (3, n)
    grid: Array
    log_prior: Array  # on that grid, (n, points)
    holder: Array  # the component, (n,)
    used: Array  # by each of its options, (c, n)
    sigma: int  # -1 if it is integrated out, or if there are no errors
    follow: float  # how far log sigma moves for a unit of the periods' log f / -2; see `moves`
    has_family: bool  # sigma is then only the errors', and does not scale the drift
    # The errors. Each factor of their variance is 1 plus a sum of (value * z_t)^2.
    squares: Array  # z^2, (terms, T)
    factors: Array  # rows of first term, first coordinate and count
    nu: int
    nu_shift: float  # what is added to that coordinate's value
    outlier_rate: int
    floor: Array  # what is added to each period's squared innovation, in the units of y; or empty
    held_squares: float  # what is added to the RSS; see `seasons`
    # The processes, each (P,).
    target: Array  # the state; -1 for the errors
    vol_sd: Array  # -1 for those that share the errors'
    vol_persistence: Array
    sharers: Array  # how many of the next processes have its h


class State(NamedTuple):
    """Lane 0 is where the chain stands, and the other lanes are candidates."""

    point: Array  # (LANES, n)
    choice: Array  # (LANES, C)
    dates: Array  # (LANES, C, jumps), filled up with zeros
    largest: Array  # the date of each component's largest jump, (C,)
    levels: Array  # a recent draw of the flat values that are never absent, (m - K,)
    y: Array  # less their part, which keeps sums of squares small
    log_variance: Array  # h, (P, T), and so are the next three
    tail_scale: Array  # lam, which is 1 but for the errors
    variance: Array  # exp(h) lam
    squares: Array  # a draw of `exp(h) lam e^2`, or NaN where the data say nothing of it
    outlier: Array  # the variance of each row's, over the errors' sigma^2, (rows,)
    noise: Array  # the variance that a family adds to each row, (rows,)
    residual: Array  # and a draw of what it adds, (T,)
    log_likelihood: Array  # up to a constant, (LANES,), and so are the next two
    rss: Array  # the generalized residual sum of squares
    log_weight: Array  # a move's room for each candidate's step, weight and then probability


class Tuning(NamedTuple):
    """What the moves learn before any draw is kept."""

    chances: Array  # with which options are proposed, (C, c)
    dates: Array  # the same for dates, cumulated, (C, T)
    proposals: Array  # the centre and scale of each coordinate: fitted, and wide. (2, 2, c, n)
    turns: Array  # the chance that a component with this option takes its turn in a sweep, (C, c)
    effort: Array  # the share of sweeps in which a component may take it, (C,)
    pairs: Array  # rows of two components that can explain the same thing
    ridge: Array  # the direction in which the coordinates vary most together, (c, n)
    steps: Array  # of local moves, (n + `extra_steps`, c)
    rate: Array  # at which those are learnt, (1,). Zero when tuning is over.


# The last steps are those of the directions that are not one coordinate.
SIZES = -1
RIDGE = -2


def extra_steps(processes: int) -> int:
    """Count the directions that are not one coordinate: those two, and two for each process."""
    return 2 + 2 * processes


@bare
def level_step(process: int) -> int:
    """Give the direction that shifts a process's h against the size of what it scales."""
    return -3 - 2 * process


@bare
def spread_step(process: int) -> int:
    """Give the direction of a process's `vol_sd` when its h is integrated out."""
    return -4 - 2 * process


@bare
def has_own_volatility(problem: Problem, chain: State, process: int) -> bool:
    """Tell whether a process has an h of its own, with a say in lane 0's likelihood."""
    return problem.vol_sd[process] >= 0 and is_scaling(problem, chain, process)


@bare
def is_scaling(problem: Problem, chain: State, process: int) -> bool:
    """Tell whether a process has a say in lane 0's likelihood."""
    if process == 0:
        return True
    state = problem.target[process]
    return problem.volatile[chain.choice[0, problem.owner[state]], state] > 0.0


@bare
def is_present(problem: Problem, chain: State, lane: int, candidate: int) -> bool:
    """Tell whether a candidate is in a lane's regression."""
    j = problem.candidates[candidate]
    return chain.choice[lane, j] != problem.absent_option[j]


@bare
def value(problem: Problem, i: int, x: float) -> float:
    """Map coordinate i's unconstrained `x` to its range, as `transforms.constrain` does."""
    lower = problem.limits[0, i]
    upper = problem.limits[1, i]
    if upper == np.inf:
        return lower + problem.limits[2, i] * math.exp(x)
    return lower + (upper - lower) / (1 + math.exp(-x))


@bare
def position(rising: Array, x: float) -> int:
    """Find by bisection the interval of a `rising` grid that holds x, and give its left end."""
    low = 0
    length = len(rising) - 1
    while length > 1:
        half = length >> 1
        low += half * (rising[low + half] <= x)  # with no branch, which would be mispredicted
        length -= half
    return low


@bare
def log_prior(problem: Problem, i: int, x: float) -> float:
    """Interpolate coordinate i's log prior at the unconstrained `x`. Off the grid it is -inf."""
    grid = problem.grid
    table = problem.log_prior
    if not abs(x) < -grid[0]:
        return -np.inf
    at = position(grid, x)
    share = (x - grid[at]) / (grid[at + 1] - grid[at])
    return table[i, at] + share * (table[i, at + 1] - table[i, at])


@bare
def copy_lane(chain: State, source: int, target: int) -> None:
    """Copy one lane's point, options, dates and likelihood to another lane."""
    point = chain.point
    choice = chain.choice
    dates = chain.dates
    for i in range(point.shape[1]):
        point[target, i] = point[source, i]
    for j in range(choice.shape[1]):
        choice[target, j] = choice[source, j]
        for slot in range(dates.shape[2]):
            dates[target, j, slot] = dates[source, j, slot]
    chain.log_likelihood[target] = chain.log_likelihood[source]
    chain.rss[target] = chain.rss[source]


@bare
def fill_lanes(chain: State) -> None:
    """Make every lane a copy of lane 0."""
    for lane in range(1, LANES):
        copy_lane(chain, np.int64(0), lane)


@bare
def draw_lane(chain: State, rng: Any) -> int:
    """Draw a lane by `log_weight`, and leave the lanes' probabilities in its place.

    If every lane is impossible, the chain stays in lane 0.
    """
    weights = chain.log_weight
    largest = -1e308
    for lane in range(LANES):
        if weights[lane] > largest:
            largest = weights[lane]
    total = 0.0
    for lane in range(LANES):
        weights[lane] = math.exp(weights[lane] - largest) if weights[lane] > -np.inf else 0.0
        total += weights[lane]
    left = rng.random()
    chosen = 0
    for lane in range(LANES):
        if total:
            weights[lane] /= total
        else:
            weights[lane] = 1.0 if lane == 0 else 0.0
        if left > 0.0 and weights[lane] > 0.0:
            left -= weights[lane]
            chosen = lane
    return chosen


@bare
def draw_shifts(shifts: Array, step: float, rng: Any) -> None:
    """Fill `shifts` with each lane's distance from lane 0, for a move with multiple proposals.

    They are normal about a centre that is itself as far from lane 0. No lane is then special, so
    drawing one by its posterior density leaves that density invariant (Tjelmeland 2004).
    """
    centre = rng.standard_normal()
    shifts[0] = 0.0
    for lane in range(1, LANES):
        shifts[lane] = step * (centre + rng.standard_normal())


@bare
def learn_step(chain: State, tuning: Tuning, direction: int, option: int) -> None:
    """After `draw_lane`, adapt a direction's step, so as to leave lane 0 six times in ten."""
    chance_of_staying = chain.log_weight[0]
    step = tuning.steps[direction, option] * math.exp(tuning.rate[0] * (0.4 - chance_of_staying))
    tuning.steps[direction, option] = step if step < 10.0 else 10.0
