"""A model like that of `tvp.search`, in plain PyMC: a choice of structures, under realistic errors.

    y_t = x_t' (b + delta_t) + u_t
    u_t = error_ar u_(t-1) + sigma sqrt(exp(h_t) tail_scale_t g_t) e_t

Each delta is zero, a random walk, mean-reverting, or has one break. The states are both deltas and
u. This has the posterior of `tvp.search("unemp_change ~ gdp_growth", data, drift=tvp.OneOf(
tvp.Constant(), tvp.RandomWalk(), tvp.MeanReverting(), tvp.Break()), errors=tvp.Errors(1, True,
True, True, half_life=2), pivot="zero")`, whose own sampler is far quicker than `pm.sample`. The
default of `search` also gives the level several parts, each with states of its own, and has
outliers. Copy this and edit it.
"""

import arviz as az
import numpy as np
import pymc as pm
import pytensor.tensor as pt

import tvpbayes as tvp

data = tvp.datasets.load("us_macro")[-60:]
y, growth = data["unemp_change"].to_numpy(), data["gdp_growth"].to_numpy()
X, T = np.column_stack([np.ones(len(y)), growth]), len(y)
z, period = (growth - growth.mean()) / growth.std(), np.arange(T)

STRUCTURES = ["constant", "random-walk", "mean-reverting", "break"]
# Each structure's drift_sd, for a drift that moves y by about 1 over the sample.
size = np.array([0, np.sqrt(6 / T), 1, np.sqrt(6)])

coords = {"time": data["quarter"].dt.start_time, "coefficient": ["Intercept", "gdp_growth"]}
with pm.Model(coords=coords) as model:
    sigma = tvp.distributions.ScaleInvariant("sigma", y.std())

    # The coefficients. Whatever the chosen structure does not use just follows its prior.
    weights = pm.Dirichlet("structure_weights", np.array([1, 1 / 3, 1 / 3, 1 / 3]))
    structure = pm.Categorical("structure", weights, dims="coefficient")
    reverts, breaks = pt.eq(structure, 2), pt.eq(structure, 3)
    drift_ratio = pm.HalfCauchy("drift_ratio", beta=1, dims="coefficient")
    drift_sd = sigma * drift_ratio * pt.constant(size)[structure] / np.sqrt(np.mean(X**2, axis=0))
    ar = pm.Uniform("ar", lower=0.5, upper=1, dims="coefficient")
    break_at = pm.Categorical("break_at", (period > 0) / (T - 1), dims="coefficient")
    moves = pt.where(breaks, pt.eq(period[:, None], break_at), 1.0)

    # The errors. h is a stationary AR(1), written as a weighted sum of its shocks.
    # Their half-life is at most 2 periods, so whatever lasts is left to the coefficients.
    error_ar = pm.Deterministic("error_ar", 0.5**0.5 * pm.Uniform("error_ar_pacf", -1, 1))
    vol_sd, phi = pm.HalfNormal("vol_sd", 1), pm.Beta("vol_persistence", 9, 1.5)
    shocks = pm.Normal("vol_shock", dims="time") * pt.where(period > 0, pt.sqrt(1 - phi**2), 1.0)
    h = vol_sd * ((phi**period)[abs(period[:, None] - period)] * np.tri(T)) @ shocks
    nu = 2 + pm.Gamma("nu_excess", alpha=2, beta=0.1)
    tail_scale = pm.InverseGamma("tail_scale", nu / 2, nu / 2, dims="time")
    g = 1 + (pm.HalfNormal("hetero", 0.5) * z) ** 2
    scale = pt.sqrt(pt.exp(h) * tail_scale * g)

    # The variances in period 1. Before it, the errors have innovations of sd sigma.
    first_drift = drift_sd**2 * pt.where(reverts, 1 / (1 - ar**2), moves[0])
    first_error = sigma**2 * (scale[0] ** 2 + error_ar**2 / (1 - error_ar**2))
    tvp.distributions.KalmanRegression(
        "y",
        X,
        readout=np.eye(2, 3),
        loading=np.column_stack([X, np.ones(T)]),
        noise_var=0.0,
        transition=pt.diag(pt.concatenate([pt.where(reverts, ar, 1.0), [error_ar]])),
        shock_cov=pt.concatenate([drift_sd, [sigma]]) ** 2,
        shock_scale=pt.concatenate([moves, scale[:, None]], axis=1),
        initial_cov=pt.concatenate([first_drift, [first_error]]),
        observed=y,
        dims="time",
    )

if __name__ == "__main__":
    with model:
        idata = pm.sample(500, tune=500, chains=2, cores=1, target_accept=0.95, random_seed=1)
    print(az.summary(idata, var_names=["sigma", "error_ar", "vol_sd", "hetero"]))
    for position, name in enumerate(STRUCTURES):
        print(name, (idata["posterior"]["structure"] == position).mean(["chain", "draw"]).values)
