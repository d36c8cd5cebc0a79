"""Primiceri (2005): a VAR with drift and volatility, in recursive form and plain PyMC.

    y_it = x_it' (b_i + delta_it) + sigma_i exp(h_it / 2) e_it

x_it has a one, the lags of all variables, and the present values of those before i. Each delta is a
random walk, and each h an AR(1). This has the posterior of `tvp.VAR(NAMES, data, lags=LAGS,
drift=tvp.RandomWalk(), errors=tvp.Errors(volatility=True))`, whose own sampler is far quicker.
`search.py` shows how to add a choice of structures, and the AR and Student t errors that `VAR` has
by default. Copy it and edit it.
"""

import arviz as az
import numpy as np
import pymc as pm
import pytensor.tensor as pt

import tvpbayes as tvp

NAMES, LAGS, TIGHTNESS = ["unemp", "tbilrate"], 1, 0.5
data = tvp.datasets.load("us_macro")[-60:]
Y, n = data[NAMES].to_numpy(), len(NAMES)
y, lagged = Y[LAGS:], np.hstack([Y[LAGS - lag : -lag] for lag in range(1, LAGS + 1)])
T, period = len(y), np.arange(len(y))

# Each variable's own AR(1) gives the Minnesota prior its centre and its scale.
own = [np.polyfit(lagged[:, i], y[:, i], 1, full=True) for i in range(n)]
persistence, s = np.transpose([(line[0], np.sqrt(rss[0] / (T - 2))) for line, rss, *_ in own])

with pm.Model() as model:
    for i, name in enumerate(NAMES):
        # The regressors are centred, so the first coefficient is the level at their averages.
        slopes = np.hstack([lagged, y[:, :i]])
        X = np.column_stack([np.ones(T), slopes - slopes.mean(axis=0)])
        mean = np.zeros(X.shape[1])
        mean[0], mean[1 + i] = y[:, i].mean(), persistence[i]
        sd = s[i] * np.r_[10, TIGHTNESS / np.outer(range(1, LAGS + 1), s).ravel(), 1 / s[:i]]

        sigma = tvp.distributions.ScaleInvariant(f"sigma_{name}", s[i])
        ratio = pm.HalfStudentT(f"drift_ratio_{name}", nu=3, sigma=0.33, shape=len(mean))
        drift_sd = sigma * ratio / np.sqrt((T + LAGS) / 6 * np.mean(X**2, axis=0))

        # h is a stationary AR(1), written as a weighted sum of its shocks.
        vol_sd, phi = pm.HalfNormal(f"vol_sd_{name}", 1), pm.Beta(f"vol_persistence_{name}", 9, 1.5)
        shocks = pm.Normal(f"vol_shock_{name}", shape=T) * pt.where(period, pt.sqrt(1 - phi**2), 1)
        h = vol_sd * ((phi**period)[abs(period[:, None] - period)] * np.tri(T)) @ shocks

        # The walks start with the data, so they have taken LAGS more steps by the first row.
        tvp.distributions.KalmanRegression(
            name, X, noise_var=sigma**2 * pt.exp(h), shock_cov=drift_sd**2,
            initial_cov=(LAGS + 1) * drift_sd**2, start=mean, start_cov=np.diag(sd**2),
            observed=y[:, i],
        )  # fmt: skip

if __name__ == "__main__":
    with model:
        idata = pm.sample(300, tune=300, chains=2, nuts_sampler="nutpie", random_seed=1)
        paths = [
            tvp.distributions.draw_paths(idata, name, random_seed=i) for i, name in enumerate(NAMES)
        ]
    print(az.summary(idata, var_names=["sigma", "vol_sd"], filter_vars="like"))

    # The responses to unit shocks at the last date: A y_t = B (y_(t-1), ...) + u_t.
    last = [beta.to_numpy()[:, :, -1].reshape(600, -1) for beta in paths]
    A, B = np.tile(np.eye(n), (600, 1, 1)), np.stack([x[:, 1 : 1 + n * LAGS] for x in last], axis=1)
    for i, beta in enumerate(last):
        A[:, i, :i] = -beta[:, 1 + n * LAGS :]
    responses = [np.zeros_like(A)] * LAGS + [np.linalg.inv(A)]
    for horizon in range(9):
        print(horizon, "after a shock to", NAMES[-1], np.median(responses[-1][..., -1], axis=0))
        responses.append(np.linalg.solve(A, B @ np.hstack(responses[: -LAGS - 1 : -1])))
