"""The model of `tvp.search("unemp_change ~ gdp_growth", data)`, in plain PyMC.

    y_t = level_t + slope_t (x_t - mean x) + u_t + o_t
    level_t = b_0 + wander_t + trend_t + jumps_t
    u_t = error_ar_1 u_(t-1) + error_ar_2 u_(t-2) + sigma sqrt(exp(h_t) tail_scale_t g_t) e_t

`search` has the same posterior, from a far quicker sampler, and then allows for skew in a second
step. Copy this and edit it.
"""

import arviz as az
import numpy as np
import pymc as pm
import pytensor.tensor as pt

import tvpbayes as tvp

data = tvp.datasets.load("us_macro")[-60:]
y = data["unemp_change"].to_numpy()
x = data["gdp_growth"].to_numpy() - data["gdp_growth"].mean()
T = len(y)
period = np.arange(T)

STRUCTURES = {
    "wander": ["constant", "random-walk", "mean-reverting"],
    "trend": ["constant", "straight", "bending"],
    "jumps": ["constant", "break"],
    "slope": ["constant", "random-walk", "mean-reverting", "break"],
}
# Each structure's drift_sd, for a drift that moves y by about 1 over the sample.
SIZES = np.array(
    [
        [0, np.sqrt(6 / T), 1, 0],
        [0, np.sqrt(12) / T, np.sqrt(12) / T, 0],
        [0, np.sqrt(6), 0, 0],
        [0, np.sqrt(6 / T), 1, np.sqrt(6)] / x.std(),
    ]
)
# What dies out faster than this, with a half-life of 2 periods, is an error and not a swing.
FADING = 0.5**0.5
# The eight states, and what each adds to y.
WANDER, TREND, GROWTH, BEND, JUMPS, SLOPE, ERROR, EARLIER_ERROR = range(8)
loading = np.outer(np.ones(T), [1, 1, 0, 0, 1, 0, 1, 0]) + np.outer(x, np.eye(8)[SLOPE])


def jumps_by_period(count, dates):
    """Count the jumps in each period. If two are under 3 periods apart, only the first counts."""
    is_used = np.arange(5) < count
    gaps = (dates[:, None] - dates) % (T - 5)
    are_close = ((gaps > 0) & (gaps < 3) & is_used & is_used[:, None]).any()
    is_used = is_used & (~are_close | (np.arange(5) == 0))
    return (pt.eq(period[:, None], dates) * is_used).sum(axis=1)


coords = {"time": data["quarter"].dt.start_time, "part": list(STRUCTURES)}
with pm.Model(coords=coords) as model:
    sigma = tvp.distributions.ScaleInvariant("sigma", y.std())

    # The structures. Each part has even odds, and the level has no part at all half of the time.
    may_move = pm.Bernoulli("may_move", 4 / 7)
    level_odds = np.array([[2, 1, 1, 0], [2, 1, 1, 0], [2, 2, 0, 0]]) / 4
    level_odds = pt.where(may_move, level_odds, np.eye(1, 4))
    odds = pt.concatenate([level_odds, np.array([[3, 1, 1, 1]]) / 6])
    structure = pm.Categorical("structure", odds, dims="part")
    swings, bends, reverts = (pt.eq(structure[part], 2) for part in (0, 1, 3))
    breaks = pt.eq(structure[3], 3)

    # Their sizes, persistence and dates. What a chosen structure does not use follows its prior.
    drift_ratio = pm.HalfCauchy("drift_ratio", beta=1, dims="part")
    wander_sd, trend_sd, jump_sd, slope_sd = (
        sigma * drift_ratio[part] * pt.constant(SIZES[part])[structure[part]] for part in range(4)
    )
    ar = pm.Uniform("ar", lower=[FADING, 0.5, 0.5], upper=[0.5 ** (2 / T), 1, 1])
    jump_count = pm.Categorical("jump_count", np.array([0, 16, 8, 4, 2, 1]) / 31, shape=2)
    jump_at = pm.Categorical("jump_at", ((period >= 3) & (period < T - 2)) / (T - 5), shape=(2, 5))

    # The errors' inverse roots, and the sum of their two coefficients, are at most FADING.
    pacf = pm.Uniform("error_ar_pacf", -1, 1, shape=2)
    room = FADING * (1 - pacf[0])
    rise = FADING * (FADING - pacf[0])
    second = pacf[1] * pt.where(pacf[1] * rise > 0, pt.minimum(1, room / abs(rise)), 1)
    error_ar = pt.stack([FADING * pacf[0] * (1 - second), FADING**2 * second])
    error_ar = pm.Deterministic("error_ar", error_ar)

    # Their size in each row. h is a stationary AR(1), written as a weighted sum of its shocks.
    vol_sd = pm.HalfNormal("vol_sd", 1)
    phi = pm.Uniform("vol_persistence", 0.9, 0.99)
    shocks = pm.Normal("vol_shock", dims="time") * pt.where(period > 0, pt.sqrt(1 - phi**2), 1.0)
    h = vol_sd * ((phi**period)[abs(period[:, None] - period)] * np.tri(T)) @ shocks
    nu = 2 + pm.Gamma("nu_excess", alpha=2, beta=0.1)
    tail_scale = pm.InverseGamma("tail_scale", nu / 2, nu / 2, dims="time")
    g = 1 + (pm.HalfNormal("hetero", 0.5) * x / x.std()) ** 2

    # Outliers have an sd of 5, 20, 80, ... times sigma, each half as likely as the last.
    rate = pm.Beta("outlier_rate", 1, 99)
    shares = pt.concatenate([[1 - rate], rate * 2.0 ** np.arange(6, -1, -1) / 127])
    outlier_class = pm.Categorical("outlier_class", shares, dims="time")
    outlier_sd = sigma * pt.constant(np.r_[0, 5 * 4.0 ** np.arange(7)])[outlier_class]

    transition = pt.constant(np.diag([1.0, 1, 1, 0, 1, 1, 0, 0]))
    for at, value in {
        (WANDER, WANDER): pt.where(swings, ar[0], 1.0),
        (TREND, GROWTH): 1.0,
        (TREND, BEND): bends * ar[1],
        (BEND, BEND): bends * ar[1],
        (SLOPE, SLOPE): pt.where(reverts, ar[2], 1.0),
        (ERROR, ERROR): error_ar[0],
        (ERROR, EARLIER_ERROR): error_ar[1],
        (EARLIER_ERROR, ERROR): 1.0,
    }.items():
        transition = transition[at].set(value)

    # One shock moves both the bend and the trend. `scale` multiplies each state's in each row.
    sd = pt.stack([wander_sd, bends * trend_sd, 0, bends * trend_sd, jump_sd, slope_sd, sigma, 0])
    shared = np.eye(8)
    shared[TREND, BEND] = shared[BEND, TREND] = 1
    shock_cov = pt.outer(sd, sd) * shared
    scale = pt.ones((T, 8))
    for state, value in {
        WANDER: pt.exp(h / 2),
        JUMPS: pt.sqrt(jumps_by_period(jump_count[0], jump_at[0])),
        SLOPE: pt.where(breaks, pt.sqrt(jumps_by_period(jump_count[1], jump_at[1])), 1.0),
        ERROR: pt.sqrt(pt.exp(h) * tail_scale * g),
    }.items():
        scale = scale[:, state].set(value)

    # Before period 1, the states that return are stationary, and the others are zero.
    returning = transition * pt.stack([swings, 0, 0, 1, 0, reverts, 1, 1])
    earlier = pt.linalg.solve_discrete_lyapunov(returning, shock_cov, method="direct") - shock_cov
    initial_cov = earlier + shock_cov * pt.outer(scale[0], scale[0])
    tvp.distributions.KalmanRegression(
        "y",
        np.column_stack([np.ones(T), x]),
        readout=np.array([[1.0, 1, 0, 0, 1, 0, 0, 0], np.eye(8)[SLOPE]]),
        loading=loading,
        noise_var=outlier_sd**2,
        transition=transition,
        shock_cov=shock_cov,
        shock_scale=scale,
        initial_cov=initial_cov[GROWTH, GROWTH].set(trend_sd**2),
        observed=y,
        dims="time",
    )

if __name__ == "__main__":
    with model:
        idata = pm.sample(200, tune=200, chains=2, cores=1, target_accept=0.9, random_seed=1)
    print(az.summary(idata, var_names=["sigma", "error_ar", "vol_sd", "hetero"]))
    for part, names in STRUCTURES.items():
        drawn = idata["posterior"]["structure"].sel(part=part)
        print(part, {name: float((drawn == at).mean()) for at, name in enumerate(names)})
