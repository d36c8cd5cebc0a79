"""Stock and Watson (1998), equations 11 to 13: trend growth with AR(2) errors, in plain PyMC.

    y_t = beta_t + u_t,        u_t = ar_1 u_(t-1) + ar_2 u_(t-2) + e_t,     sd(e_t) = sigma
    beta_t = beta_(t-1) + v_t,        sd(v_t) = lam sigma / (T (1 - ar_1 - ar_2))

This has the posterior of `tvp.StockWatson("gdp_growth ~ 1", data, ar=2)`. Copy it and edit it.
"""

import arviz as az
import numpy as np
import pymc as pm
import pytensor.tensor as pt

import tvpbayes as tvp

data = tvp.datasets.load("us_macro").dropna(subset="gdp_growth")
y = data["gdp_growth"].to_numpy()
T = len(y) - 2

coords = {"time": data["quarter"].dt.start_time, "coefficient": ["Intercept"], "lag": [1, 2]}
with pm.Model(coords=coords) as model:
    sigma = tvp.distributions.ScaleInvariant("sigma", y.std())

    # The ratio is about how far the trend moves across the sample, in long-run sds of the error.
    drift_ratio = pm.HalfCauchy("drift_ratio", beta=1)
    lam = pm.Deterministic("lam", np.sqrt(6 * T) * drift_ratio)

    # Any partial autocorrelations inside (-1, 1) give a stationary process.
    pacf = pm.Uniform("ar_pacf", lower=-1, upper=1, dims="lag")
    ar = pm.Deterministic("ar", pt.stack([pacf[0] * (1 - pacf[1]), pacf[1]]), dims="lag")
    drift_sd = pm.Deterministic("drift_sd", lam * sigma / (T * (1 - ar.sum())))

    # The states are the trend's distance from its flat start, u_t and u_(t-1).
    errors = pt.stacklists([[0.0, 0.0, 0.0], [0.0, ar[0], ar[1]], [0.0, 1.0, 0.0]])
    steps = drift_sd**2 * np.diag([1.0, 0.0, 0.0])
    innovations = sigma**2 * np.diag([0.0, 1.0, 0.0])
    tvp.distributions.KalmanRegression(
        "y",
        np.ones((len(y), 1)),
        noise_var=0.0,
        transition=np.diag([1.0, 0.0, 0.0]) + errors,
        shock_cov=steps + innovations,
        initial_cov=steps + tvp.ops.stationary_cov(errors, innovations),
        readout=[[1.0, 0.0, 0.0]],
        loading=np.tile([1.0, 1.0, 0.0], (len(y), 1)),
        start=[y.mean()],
        observed=y,
        dims="time",
    )

if __name__ == "__main__":
    with model:
        idata = pm.sample(nuts_sampler="nutpie", target_accept=0.9, random_seed=1)
        trend = tvp.distributions.draw_paths(idata, random_seed=1)
    print(az.summary(idata, var_names=["sigma", "lam", "drift_sd", "ar"]))
    print(trend.mean(["chain", "draw"]).to_pandas().iloc[::40])
