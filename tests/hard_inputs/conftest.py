"""Each test here runs on every model. A panel has the same columns as a series, for three units."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import tvpbayes as tvp

PERIODS = 60
PARAMETERS = {
    "AdaptiveRegression": {"sigma": 0.8, "gamma": 0.2},
    "CooleyPrescott": {"sigma": 0.8, "gamma": 0.2},
    "Sarris": {"sigma": 0.8, "drift_sd": 0.15},
    "StockWatson": {"sigma": 0.8, "lam": 12.0},
    "Rosenberg": {"sigma": 0.8, "phi": 0.7, "unit_sd": 0.2, "common_sd": 0.15},
}


@dataclass(frozen=True)
class Case:
    name: str

    @property
    def units(self):
        return 3 if self.name == "Rosenberg" else 1

    @property
    def params(self):
        return PARAMETERS[self.name]

    def table(self, periods=PERIODS, drift=0.3, noise=0.7):
        """Rows in order of unit and time, with `t` counting from 1."""
        rng, shape = np.random.default_rng(0), (self.units, periods)
        x, z = rng.normal(size=(2, *shape))
        level = 5 + drift * rng.normal(size=periods).cumsum()
        y = level + 2 * x + noise * rng.normal(size=shape)
        unit, t = np.indices(shape)
        columns = {"unit": unit, "t": t + 1, "y": y, "x": x, "z": z}
        return pd.DataFrame({name: values.ravel() for name, values in columns.items()})

    def model(self, data, formula="y ~ x", time="t", **options):
        panel = {"unit": "unit"} if self.units > 1 else {}
        return getattr(tvp, self.name)(formula, data, time=time, **panel, **options)

    def smooth(self, data, formula="y ~ x", time="t"):
        """The fit at known parameters."""
        return self.model(data, formula, time).fit_ml(fixed=self.params)

    def small_model(self, data, formula="y ~ x"):
        """A form with at most two free parameters, which needs no sampler."""
        options = {
            "Sarris": {"drift": {"Intercept": tvp.RandomWalk()}},
            "Rosenberg": {"varying": []},
        }
        return self.model(data, formula, **options.get(self.name, {}))

    def sample(self, data, formula="y ~ x"):
        model = self.small_model(data, formula)
        return model.fit(200, chains=2, random_seed=0, progressbar=False)

    def new_rows(self, **columns):
        """The same future rows for every unit."""
        rows = pd.DataFrame(columns)
        return pd.concat([rows.assign(unit=n) for n in range(self.units)], ignore_index=True)

    def paths(self, fit, column="mean"):
        """Shape (units, periods, coefficients)."""
        table = fit.coefficients()
        return table[column].to_numpy().reshape(self.units, -1, table.coefficient.nunique())

    def dense(self, data, X):
        """By GLS at `params`: the marginal log-likelihood, and each row's smoothed coefficients."""
        seen = data.y.notna().to_numpy()
        # Slopes drift about the regressors' means, or the lower of a column's two values.
        pivot = np.array([x.min() if len(set(x)) == 2 else x.mean() for x in X[seen].T])
        pivot[0] = 0
        X = X - pivot
        paths_cov, noise = self._covariances(data, X, seen)
        with_y = np.einsum("ijkl,jl->ikj", paths_cov, X)[..., seen]
        X, y = X[seen], data.y.to_numpy()[seen]
        V = np.einsum("ik,ikj->ij", X, with_y[seen]) + np.diag(noise[seen])
        information = X.T @ np.linalg.solve(V, X)
        start = np.linalg.solve(information, X.T @ np.linalg.solve(V, y))
        weights = np.linalg.solve(V, y - X @ start)
        determinants = np.linalg.slogdet(V)[1] + np.linalg.slogdet(information)[1]
        constant = (len(y) - len(start)) * np.log(2 * np.pi)
        paths = start + with_y @ weights
        paths[:, 0] -= paths @ pivot
        return -(constant + determinants + y @ weights) / 2, paths

    def _covariances(self, data, X, seen):
        """cov(beta_i, beta_j) for each pair of rows, and the variance of each row's noise."""
        p, t, identity = self.params, data.t.to_numpy(), np.eye(X.shape[1])
        variance, noise = p["sigma"] ** 2, np.full(len(t), p["sigma"] ** 2)
        earlier, moments = np.minimum.outer(t, t), X[seen].T @ X[seen] / seen.sum()
        if self.name == "Rosenberg":
            dispersion = p["unit_sd"] ** 2 / (1 - p["phi"] ** 2)
            decayed = dispersion * p["phi"] ** np.abs(np.subtract.outer(t, t))
            walk = (earlier - 1) * (p["common_sd"] ** 2 + p["unit_sd"] ** 2 / self.units)
            own = np.equal.outer(data.unit.to_numpy(), data.unit.to_numpy()) * decayed
            return np.multiply.outer(
                own + walk + (dispersion - decayed) / self.units, identity
            ), noise
        if self.name == "Sarris":
            step = p["drift_sd"] ** 2 * identity
        elif self.name == "StockWatson":
            step = variance * (p["lam"] / seen.sum()) ** 2 * np.linalg.inv(moments)
        else:
            moving = 1 / np.diag(moments) if self.name == "CooleyPrescott" else identity[0]
            step = p["gamma"] * variance * np.diag(moving)
            noise = (1 - p["gamma"]) * variance * (X**2 @ moving)
        return np.multiply.outer(earlier, step), noise


@pytest.fixture(params=PARAMETERS)
def case(request):
    return Case(request.param)


@pytest.fixture
def data(case):
    return case.table()


@pytest.fixture
def assert_equals_dense(case):
    """Checks a fit to every period of `data`, whose regressors are an intercept and `columns`."""

    def check(fit, data, *columns):
        X = np.column_stack([np.ones(len(data)), *columns]).astype(float)
        log_likelihood, paths = case.dense(data, X)
        assert fit.log_likelihood == pytest.approx(log_likelihood, abs=1e-8)
        np.testing.assert_allclose(case.paths(fit).reshape(paths.shape), paths, rtol=0, atol=1e-8)

    return check
