"""A series with a normal response in PyMC, with its paths integrated out."""

from typing import Any

import numpy as np
import pymc as pm

from tvpbayes import distributions, ops
from tvpbayes.core.pymc_models import Graph
from tvpbayes.distributions.kalman import with_rows
from tvpbayes.distributions.paths import attach_states
from tvpbayes.kernels.compiling import Array
from tvpbayes.series.likelihood.state_space import MAX_DIAGONALIZED, SeriesLikelihood


class SeriesGraph(Graph):
    model: SeriesLikelihood

    def log_density(self) -> Any:
        model = self.model
        data = self.xp.data
        if model.floors.size:
            raise ValueError("errors with a floor need method='gibbs', or pm.sample on to_pymc()")
        if model.engine == "kalman":
            rows = model.stacked_rows()
            y = data(rows.y)
            X = data(rows.regressors)
            system = self._system()
            if model.level_prior:
                columns = model.level_prior.columns
                variances = data(rows.noise_shape[-len(columns) :])
                if model.design.candidates:
                    scales = model.prior_scales(self.values, self.xp)[columns]
                    variances = variances * scales**2
                    # A candidate's centre is zero, so its row's response is its prior mean.
                    y = y * self.xp.concatenate([self.xp.ones_like(y[: -len(columns)]), scales])
                system = with_rows(system, variances)
            return ops.kalman_log_likelihood(y, X, kind=self.kind, **system)
        y, X, eigenvalues, log_det = map(data, model.spectrum)
        variances = self._variances(eigenvalues)
        return ops.spectral_log_likelihood(y, X, variances, kind=self.kind) - log_det / 2

    def observe(self, start: Array, dims: str) -> None:
        model = self.model
        given = {"start": start, "observed": model.design.y[model.observed], "dims": dims}
        states = {"readout": model.readout, "present": model.observed, **self._system()}
        if model.level_prior:
            columns, mean, cov = model.level_prior
            levels = np.zeros(model.levels)
            levels[model.flat_levels] = start
            levels[columns] = mean
            scales = model.prior_scales(self.values, self.xp)
            given["start"] = scales * levels
            states["start_cov"] = scales[columns][:, None] * scales[columns] * cov
            states["with_prior"] = columns
        if model.design.offsets.size:
            states["offset"] = model.design.offsets.sum(axis=1)
        if model.floors.size:
            factors = model.error_variances(self.values, self.xp)
            variances = self.variance * (1.0 if factors is None else factors)
            pm.Potential("floor", -0.5 * (model.floors / variances).sum())
        small = len(model.design.y) <= MAX_DIAGONALIZED
        if model.engine == "spectral" and small and "offset" not in states:
            # The anchor changes no density, but draws must leave from `start`.
            eigenvalues, rotation = model.diagonalize(from_end=False)
            given |= {"rotation": rotation, "variances": self._variances(eigenvalues)}
            y = distributions.SpectralRegression("y", model.flat_design(), **given)
            attach_states(y, distributions.KalmanRegression.dist(model.rows.regressors, **states))
        else:
            distributions.KalmanRegression("y", model.rows.regressors, **states, **given)

    def _system(self) -> dict[str, Any]:
        rows = self.model.rows
        data = self.xp.data
        noise, transition, shock, initial, variances, scales, _ = self.model.system(
            self.values, self.xp
        )
        noise = noise if variances is None else noise * variances
        return {
            "noise_var": self.variance * noise * data(rows.noise_shape),
            "transition": transition,
            "shock_cov": self.variance * shock,
            "shock_scale": scales,
            "initial_cov": self.variance * initial,
            "loading": data(rows.loading),
            "flat_start": data(rows.flat_start),
        }

    def _variances(self, eigenvalues: Any) -> Any:
        noise, drift = self.model.spectral_weights(self.values)
        return self.variance * (noise + drift * eigenvalues)
