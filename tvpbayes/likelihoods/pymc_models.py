"""A posterior as a `pm.Model`."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import pymc as pm

from tvpbayes import distributions, ops
from tvpbayes.data.timeline.calendar import coordinate
from tvpbayes.distributions.kalman import with_rows
from tvpbayes.distributions.paths import attach_states
from tvpbayes.kernels.compiling import Array
from tvpbayes.kernels.panel.system import Dynamics
from tvpbayes.kernels.start import KINDS
from tvpbayes.likelihoods import linked_graph
from tvpbayes.likelihoods.base import Likelihood
from tvpbayes.likelihoods.linked import LinkedLikelihood
from tvpbayes.likelihoods.panel import VARIANCES, PanelLikelihood
from tvpbayes.likelihoods.posterior import Posterior
from tvpbayes.likelihoods.series import MAX_DIAGONALIZED, SeriesLikelihood
from tvpbayes.ops.panel import PanelOp
from tvpbayes.parameters.algebra import Symbolic
from tvpbayes.parameters.space import Variable
from tvpbayes.parameters.transforms import Values


def full_model(posterior: Posterior, start: Array, stated_sigma: float) -> Any:
    """Every parameter by name, and an observed `y`. Draws hold flat values as stated."""
    likelihood, space = posterior.likelihood, posterior.space
    likelihood.check_untempered("to_pymc()")
    design, xp = likelihood.design, Symbolic()
    coords: dict[str, Any] = {"coefficient": design.coefficients, **space.coords()}
    if design.units is None:
        rows, coords["time"] = "time", coordinate(design.time)[likelihood.observed]
    else:
        rows, coords["row"] = "row", np.arange(likelihood.count)
    with pm.Model(coords=coords) as model:
        variables = [space.sigma] * space.scaled + space.variables
        sigma, values = add_unknowns(posterior, variables, stated_sigma, xp)
        for parameter in space.parameters:
            if parameter.name not in model.named_vars:
                value = values[parameter.name] * (sigma if parameter.in_units_of_y else 1)
                pm.Deterministic(parameter.name, value, dims=parameter.dim)
        for latent in space.latents:
            if latent.base_name:
                pm.Deterministic(latent.name, values[latent.name], dims=tuple(latent.axes))
        if isinstance(likelihood, LinkedLikelihood):
            linked_graph.observe(likelihood, values, xp)
        else:
            graph(likelihood, values, sigma, xp).observe(start, rows)
    return model


def add_unknowns(
    posterior: Posterior, variables: list[Variable], stated_sigma: float, xp: Symbolic
) -> tuple[Any, Values]:
    """Add `variables` and the latent ones to the enclosing `pm.Model`; give sigma and values."""
    found = {
        x.name: x.density.variable(x.name, x.parameter.dim)
        if x.density
        else distributions.ScaleInvariant("sigma", stated_sigma)
        for x in variables
    }
    for latent in posterior.space.latents:
        pm.modelcontext(None).add_coords(latent.axes)
    for part in posterior.likelihood.parts:
        found |= part.add_latents(posterior.space.relative(found, xp))
    return found.get("sigma"), posterior.space.relative(found, xp)


class Graph(ABC):
    """A likelihood in PyTensor, at symbolic parameters. `sigma` is None if it is integrated out."""

    def __init__(self, model: Any, values: Values, sigma: Any, xp: Symbolic) -> None:
        self.model, self.values, self.xp = model, values, xp
        self.kind = "scale-free" if sigma is None else "marginal"
        self.variance = 1.0 if sigma is None else sigma**2

    @abstractmethod
    def log_density(self) -> Any:
        """The marginal log-likelihood; scale-free if the graph has no sigma."""

    @abstractmethod
    def observe(self, start: Array, dims: str) -> None:
        """Add the observed rows to the enclosing `pm.Model`, as a flat variable `y`."""


def graph(likelihood: Likelihood, values: Values, sigma: Any, xp: Symbolic) -> Graph:
    kind = _Series if isinstance(likelihood, SeriesLikelihood) else _Panel
    return kind(likelihood, values, sigma, xp)


class _Series(Graph):
    model: SeriesLikelihood

    def log_density(self) -> Any:
        model, data = self.model, self.xp.data
        if model.engine == "kalman":
            rows = model.stacked_rows()
            y, X, system = data(rows.y), data(rows.regressors), self._system()
            if model.level_prior:
                system = with_rows(system, data(rows.noise_shape[-model.levels :]))
            return ops.kalman_log_likelihood(y, X, kind=self.kind, **system)
        y, X, eigenvalues, log_det = map(data, model.spectrum)
        variances = self._variances(eigenvalues)
        return ops.spectral_log_likelihood(y, X, variances, kind=self.kind) - log_det / 2

    def observe(self, start: Array, dims: str) -> None:
        model = self.model
        given = {"start": start, "observed": model.design.y[model.observed], "dims": dims}
        states = {"readout": model.readout, "present": model.observed, **self._system()}
        if model.level_prior:
            given["start"], states["start_cov"] = model.level_prior
        if model.design.offsets.size:
            states["offset"] = model.design.offsets.sum(axis=1)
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
        rows, data = self.model.rows, self.xp.data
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


class _Panel(Graph):
    model: PanelLikelihood

    def log_density(self) -> Any:
        model, dynamics = self.model, Dynamics(**self._dynamics())
        op = PanelOp(model.solver, KINDS[self.kind], model.latent, model.time_effect, model.fixed)
        return op(*map(self.xp.data, model.panel[:4]), *dynamics, self.xp.data(model.panel.scale))[
            0
        ]

    def observe(self, start: Array, dims: str) -> None:
        model, given = self.model, self._dynamics()
        given["time_var"] = given["time_var"][0] if model.time_effect else None
        if not model.proper:
            given |= {"start_mean": None, "start_cov": None}
        if model.membership.count > 1:
            given["groups"] = model.panel.group
        else:
            given |= {"group_phi": None, "group_cov": None}
        factors, design = given.pop("factors"), model.counted
        given["noise_factors"] = None if isinstance(factors, np.ndarray) else factors
        given["error_ar"] = self.values.get("error_ar")
        given["weights"] = model.panel.scale**-2 if len(model.panel.scale) else None
        given |= {
            "effects": "fixed" if model.fixed else None,
            "offset": design.offsets.sum(axis=-1),
        }
        centred = model.centred_start(start) if len(start) else None
        y = distributions.PanelRegression(
            "y", model.panel.X, varying=model.varying, norm="latent" if model.latent else "sample",
            engine=model.engine, start=centred, present=design.observed,
            observed=design.y[design.observed], dims=dims, **given,
        )  # fmt: skip
        y.tag.to_formula = model.pivot.to_formula  # for `draw_paths`

    def _dynamics(self) -> dict[str, Any]:
        parts = self.model.with_errors(self.values, self.xp)
        scaled = {name: x * self.variance if name in VARIANCES else x for name, x in parts.items()}
        mean, cov = map(self.xp.data, self.model.start)
        return scaled | {"start_mean": mean, "start_cov": cov}
