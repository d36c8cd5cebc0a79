"""A panel's likelihood in PyMC."""

from typing import Any

import numpy as np

from tvpbayes import distributions
from tvpbayes.core.pymc_models import Graph
from tvpbayes.kernels.compiling import Array
from tvpbayes.kernels.panel.system import Dynamics
from tvpbayes.kernels.start import KINDS
from tvpbayes.ops.panel import PanelOp
from tvpbayes.panel.likelihood import VARIANCES, PanelLikelihood


class PanelGraph(Graph):
    model: PanelLikelihood

    def log_density(self) -> Any:
        model = self.model
        dynamics = Dynamics(**self._dynamics())
        op = PanelOp(model.solver, KINDS[self.kind], model.latent, model.time_effect, model.fixed)
        rows = [self.xp.data(array) for array in model.panel[:4]]
        outputs = op(*rows, *dynamics, self.xp.data(model.panel.scale))
        return outputs[0]

    def observe(self, start: Array, dims: str) -> None:
        model = self.model
        given = self._dynamics()
        given["time_var"] = given["time_var"][0] if model.time_effect else None
        if not model.proper:
            given |= {"start_mean": None, "start_cov": None}
        if model.membership.count > 1:
            given["groups"] = model.panel.group
        else:
            given |= {"group_phi": None, "group_cov": None}
        factors = given.pop("factors")
        design = model.counted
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
