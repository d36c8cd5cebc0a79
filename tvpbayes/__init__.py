"""Bayesian regression with coefficients that drift over time.

The names below are the whole public interface. Each is imported on first use, so that the command
line starts at once and quadrature never waits for PyMC.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tvpbayes import datasets, distributions, ops
    from tvpbayes.comparing import compare
    from tvpbayes.core.priors import Prior
    from tvpbayes.data.reading import read_table
    from tvpbayes.loading import load
    from tvpbayes.many import fit_many
    from tvpbayes.models.cooley_prescott import AdaptiveRegression, CooleyPrescott
    from tvpbayes.models.drift import ARIMA, Constant, Markov, RandomWalk, SmoothTrend
    from tvpbayes.models.rosenberg import Rosenberg
    from tvpbayes.models.sarris import Sarris
    from tvpbayes.models.stock_watson import StockWatson
    from tvpbayes.results.comparison import Comparison
    from tvpbayes.results.fit import Fit
    from tvpbayes.results.ml_fit import MLFit

__version__ = "0.1.0"

_HOMES = {
    "ARIMA": "models.drift",
    "AdaptiveRegression": "models.cooley_prescott",
    "Comparison": "results.comparison",
    "Constant": "models.drift",
    "CooleyPrescott": "models.cooley_prescott",
    "Fit": "results.fit",
    "MLFit": "results.ml_fit",
    "Markov": "models.drift",
    "Prior": "core.priors",
    "RandomWalk": "models.drift",
    "Rosenberg": "models.rosenberg",
    "Sarris": "models.sarris",
    "SmoothTrend": "models.drift",
    "StockWatson": "models.stock_watson",
    "compare": "comparing",
    "fit_many": "many",
    "load": "loading",
    "read_table": "data.reading",
}

__all__ = [
    "ARIMA",
    "AdaptiveRegression",
    "Comparison",
    "Constant",
    "CooleyPrescott",
    "Fit",
    "MLFit",
    "Markov",
    "Prior",
    "RandomWalk",
    "Rosenberg",
    "Sarris",
    "SmoothTrend",
    "StockWatson",
    "compare",
    "datasets",
    "distributions",
    "fit_many",
    "load",
    "ops",
    "read_table",
]


def __dir__() -> list[str]:
    return __all__


if not TYPE_CHECKING:  # so that type checkers still catch a misspelt name

    def __getattr__(name: str) -> Any:
        if name in _HOMES:
            return getattr(importlib.import_module(f"tvpbayes.{_HOMES[name]}"), name)
        if name in __all__:
            return importlib.import_module(f"tvpbayes.{name}")
        raise AttributeError(f"module 'tvpbayes' has no attribute {name!r}")
