"""Cooley and Prescott (1973): an intercept that drifts, in plain PyMC.

    y_t = a_t + u_t,          var(u_t) = (1 - gamma) sigma^2
    a_(t+1) = a_t + v_t,      var(v_t) = gamma sigma^2

This has the posterior of `tvp.AdaptiveRegression("volume ~ 1", data)`. Copy it and edit it.
"""

import arviz as az
import numpy as np
import pymc as pm

import tvpbayes as tvp

data = tvp.datasets.load("nile")
y = data["volume"].to_numpy(dtype=float)
X = np.ones((len(y), 1))

# Seen from T + 1, the errors have covariance sigma^2 ((1 - gamma) I + gamma Q). Its eigenvectors
# do not depend on the parameters, so they are found once.
steps_left = np.arange(len(y), 0, -1)
eigenvalues, eigenvectors = np.linalg.eigh(np.minimum.outer(steps_left, steps_left))

with pm.Model(coords={"year": data["year"]}) as model:
    sigma = tvp.distributions.ScaleInvariant("sigma", y.std())
    gamma = pm.Uniform("gamma", lower=0, upper=1)
    tvp.distributions.SpectralRegression(
        "y",
        X,
        rotation=eigenvectors.T,
        variances=sigma**2 * (1 - gamma + gamma * eigenvalues),
        start=[y.mean()],
        observed=y,
        dims="year",
    )

if __name__ == "__main__":
    with model:
        idata = pm.sample(nuts_sampler="nutpie", target_accept=0.9, random_seed=1)
    print(az.summary(idata, var_names=["sigma", "gamma"]))
