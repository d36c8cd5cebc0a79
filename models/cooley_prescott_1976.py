"""Cooley and Prescott (1976): permanent and transitory change in every coefficient, in plain PyMC.

    y_t = x_t' (beta_t + u_t),      cov(u_t) = (1 - gamma) sigma^2 transitory
    beta_t = beta_(t-1) + v_t,      cov(v_t) = gamma sigma^2 permanent

This has the posterior of `tvp.CooleyPrescott("unemp_change ~ gdp_growth", data, pivot="zero")`.
Copy it and edit it.
"""

import arviz as az
import numpy as np
import pymc as pm

import tvpbayes as tvp

data = tvp.datasets.load("us_macro").dropna(subset="gdp_growth")
y = data["unemp_change"].to_numpy()
X = np.column_stack([np.ones(len(y)), data["gdp_growth"]])

# The paper takes both covariances as known. These diagonals let each coefficient move y alike.
transitory = permanent = 1 / np.mean(X**2, axis=0)

coords = {"time": data["quarter"].dt.start_time, "coefficient": ["Intercept", "gdp_growth"]}
with pm.Model(coords=coords) as model:
    sigma = tvp.distributions.ScaleInvariant("sigma", y.std())
    gamma = pm.Uniform("gamma", lower=0, upper=1)
    tvp.distributions.KalmanRegression(
        "y",
        X,
        noise_var=(1 - gamma) * sigma**2 * (X**2 @ transitory),
        shock_cov=gamma * sigma**2 * permanent,
        observed=y,
        dims="time",
    )

if __name__ == "__main__":
    with model:
        idata = pm.sample(nuts_sampler="nutpie", target_accept=0.9, random_seed=1)
        beta = tvp.distributions.draw_paths(idata, random_seed=1)
    print(az.summary(idata, var_names=["sigma", "gamma"]))
    print(beta.mean(["chain", "draw"]).to_pandas().iloc[::40])
