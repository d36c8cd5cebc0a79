"""Rosenberg (1973), equations 1 to 3: Grunfeld's firms as a converging panel, in plain PyMC.

    y_nt = x_nt' beta_nt + e_nt,                             sd(e_nt) = sigma
    beta_n(t+1) = m_t + phi (beta_nt - m_t) + u_nt + c_t,    m_t = the mean of beta_nt over firms

This has the posterior of `tvp.Rosenberg("invest ~ value + capital", data, unit="firm",
time="year", pivot="zero")`. Copy it and edit it.
"""

import arviz as az
import numpy as np
import pymc as pm

import tvpbayes as tvp

data = tvp.datasets.load("grunfeld").pivot(index="firm", columns="year")
y = data["invest"].to_numpy()  # (firms, years)
X = np.stack([np.ones_like(y), data["value"], data["capital"]], axis=-1)
T = y.shape[1]
typical = np.sqrt((X**2).mean(axis=(0, 1)))

coords = {
    "unit": data.index,
    "time": data["invest"].columns,
    "coefficient": ["Intercept", "value", "capital"],
}
with pm.Model(coords=coords) as model:
    sigma = tvp.distributions.ScaleInvariant("sigma", y.std())

    # The share of a firm's difference from the mean that survives a year.
    phi = pm.Uniform("phi", lower=0, upper=1, dims="coefficient")

    # How far the stationary dispersion of eq. 11 moves y, in units of sigma.
    unit_ratio = pm.HalfCauchy("unit_ratio", beta=1, dims="coefficient")
    dispersion = sigma * unit_ratio / typical
    unit_sd = pm.Deterministic("unit_sd", dispersion * pm.math.sqrt(1 - phi**2), dims="coefficient")

    # About how far the communal shifts move y across the sample, in the same units.
    common_ratio = pm.HalfCauchy("common_ratio", beta=1, dims="coefficient")
    step = sigma * common_ratio / (typical * np.sqrt(T / 6))
    common_sd = pm.Deterministic("common_sd", step, dims="coefficient")

    tvp.distributions.PanelRegression(
        "y",
        X,
        noise_var=sigma**2,
        phi=phi,
        unit_cov=unit_sd**2,
        common_cov=common_sd**2,
        observed=y.ravel(),
    )

if __name__ == "__main__":
    with model:
        idata = pm.sample(nuts_sampler="nutpie", target_accept=0.9, random_seed=1)
        beta = tvp.distributions.draw_paths(idata, random_seed=1)
    print(az.summary(idata, var_names=["sigma", "phi", "unit_sd", "common_sd"]))
    print(beta.mean(["chain", "draw"]).isel(time=-1).to_pandas())
