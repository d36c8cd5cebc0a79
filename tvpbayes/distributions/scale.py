"""The prior p(sigma) = 1 / sigma."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.continuous import PositiveContinuous

from tvpbayes.compat import standard_normals
from tvpbayes.distributions.base import NormalsRV
from tvpbayes.ops.base import tensor


class ScaleInvariantRV(NormalsRV):
    name = "scale_invariant"
    _print_name = ("ScaleInvariant", "\\operatorname{ScaleInvariant}")
    extended_signature = "[rng],[size],()->[rng],()"

    @staticmethod
    def draw(rng: Any, *params: Any) -> tuple[Any, Any]:
        rng, normals = standard_normals((), rng)
        return rng, params[0] + 0 * normals


class ScaleInvariant(PositiveContinuous):
    """The improper density `1 / x` for one positive number.

    An improper prior has no draws, so prior predictive checks hold the variable at `stated`.
    Samplers start there too. It plays no part in the density.
    """

    rv_type = ScaleInvariantRV
    rv_op = ScaleInvariantRV.rv_op

    @classmethod
    def dist(cls, stated: Any = 1.0, **kwargs: Any) -> Any:
        return super().dist([tensor(stated, "stated", 0)], **kwargs)

    def support_point(rv: Any, size: Any, stated: Any) -> Any:
        return stated

    def logp(value: Any, stated: Any) -> Any:
        return pt.switch(value > 0, -pt.log(value), -np.inf)
