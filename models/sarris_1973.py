"""Sarris (1973): a structure for each coefficient, in plain PyMC.

    y_t = x_t' (b + delta_t) + e_t,      sd(e_t) = sigma
    delta_t = transition delta_(t-1) + u_t,      sd(u_t) = drift_sd

Here the intercept follows a stationary AR(1) around its level, and the slope a random walk. This
has the posterior of `tvp.Sarris("unemp_change ~ gdp_growth", data, drift={"Intercept":
tvp.ARIMA(1, 0, 0), "gdp_growth": tvp.RandomWalk()}, pivot="zero")`. Copy it and edit it.
"""

import arviz as az
import numpy as np
import pymc as pm
import pytensor.tensor as pt

import tvpbayes as tvp

data = tvp.datasets.load("us_macro").dropna(subset="gdp_growth")
y = data["unemp_change"].to_numpy()
X = np.column_stack([np.ones(len(y)), data["gdp_growth"]])

# About how much variance a unit innovation adds to y over the sample: a walk accumulates T / 6.
reach = np.array([1, len(y) / 6]) * np.mean(X**2, axis=0)

coords = {"time": data["quarter"].dt.start_time, "coefficient": ["Intercept", "gdp_growth"]}
with pm.Model(coords=coords) as model:
    sigma = tvp.distributions.ScaleInvariant("sigma", y.std())
    drift_ratio = pm.HalfCauchy("drift_ratio", beta=1, dims="coefficient")
    drift_sd = pm.Deterministic("drift_sd", sigma * drift_ratio / reach**0.5, dims="coefficient")
    ar = pm.Uniform("ar", lower=-1, upper=1)
    tvp.distributions.KalmanRegression(
        "y",
        X,
        noise_var=sigma**2,
        transition=pt.stacklists([[ar, 0.0], [0.0, 1.0]]),
        shock_cov=drift_sd**2,
        initial_cov=drift_sd**2 / pt.stack([1 - ar**2, 1.0]),
        observed=y,
        dims="time",
    )

if __name__ == "__main__":
    with model:
        idata = pm.sample(nuts_sampler="nutpie", target_accept=0.9, random_seed=1)
        beta = tvp.distributions.draw_paths(idata, random_seed=1)
    print(az.summary(idata, var_names=["sigma", "drift_sd", "ar"]))
    print(beta.mean(["chain", "draw"]).to_pandas().iloc[::40])
