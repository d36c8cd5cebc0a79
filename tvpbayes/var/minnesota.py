"""The Minnesota prior on the levels of a VAR's coefficients, free of origins and units."""

import numpy as np

from tvpbayes.core.pivot import Pivot
from tvpbayes.data.design.equations import Equations
from tvpbayes.kernels.compiling import Array
from tvpbayes.parameters.priors import Prior

# The sd of the level at average regressors, and of an exog's effect, in units of s_i.
_WIDE = 10
# In the formula's terms the intercept is all but fixed by the slopes when the regressors lie far
# from zero. Past this ratio of its sd to the level's, rounding would change the prior.
_FARTHEST = 2e5


def level_priors(equations: Equations, tightness: float) -> list[Prior]:
    """Give the Minnesota prior on the `start` of each equation. `VAR` has the formulas."""
    variables = equations.variables
    counted = equations.counted
    y = equations.parts[counted]
    lagged = equations.designs[0].X[counted, variables.lagged]
    persistence, s = np.transpose([_autoregression(*x) for x in zip(y.T, lagged.T, strict=False)])
    lags = np.arange(1, variables.lags + 1)
    priors = []
    for i, design in enumerate(equations.designs):
        exog = design.X[counted, variables.exogenous(i)]
        slopes = (tightness / np.outer(lags, s)).ravel(), 1 / s[:i], _WIDE / exog.std(axis=0)
        sd = s[i] * np.concatenate([[_WIDE], *slopes])
        mean = np.zeros(len(sd))
        mean[0] = y[:, i].mean()
        mean[1 + i] = persistence[i]
        to_formula = Pivot.of(design, "mean").to_formula
        root = to_formula * sd
        if np.linalg.norm(root[0]) > _FARTHEST * sd[0]:
            name = design.coefficients[int(np.abs(root[0]).argmax())]
            raise ValueError(
                f"{name} lies too far from zero, next to its changes, for the prior to be exact. "
                "Subtract a constant from it, which changes no answer, or lower tightness."
            )
        priors.append(Prior("MvNormal", mu=to_formula @ mean, cov=root @ root.T))
    return priors


def _autoregression(y: Array, lagged: Array) -> tuple[float, float]:
    """The slope and the residual sd of an AR(1) with an intercept."""
    y = y - y.mean()
    lagged = lagged - lagged.mean()
    slope = (lagged @ y) / (lagged @ lagged)
    return slope, np.sqrt(np.sum((y - slope * lagged) ** 2) / (len(y) - 2))
