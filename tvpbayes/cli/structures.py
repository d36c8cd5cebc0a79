"""The models that the command line knows by name."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import tvpbayes as tvp

# Each gives a constructor, once called: the models are slow to import.
_SERIES: dict[str, Callable[[], Any]] = {
    "constant": lambda: partial(tvp.Sarris, drift=tvp.Constant()),
    "drifting-intercept": lambda: partial(tvp.Sarris, drift={"Intercept": tvp.RandomWalk()}),
    "random-walk": lambda: partial(tvp.Sarris, drift=tvp.RandomWalk()),
    "smooth-trend": lambda: partial(tvp.Sarris, drift=tvp.SmoothTrend()),
    "ar1": lambda: partial(tvp.Sarris, drift=tvp.ARIMA(1, 0, 0)),
    "break": lambda: partial(tvp.Sarris, drift=tvp.Break()),
    "intercept-break": lambda: partial(tvp.Sarris, drift={"Intercept": tvp.Break()}),
    "search": lambda: tvp.search_model,
    "adaptive": lambda: tvp.AdaptiveRegression,
    "cooley-prescott": lambda: tvp.CooleyPrescott,
    "stock-watson": lambda: tvp.StockWatson,
}
_PANEL: dict[str, Callable[[], Any]] = {
    "pooled": lambda: partial(tvp.Rosenberg, varying=[], common_drift=False),
    "common-drift": lambda: partial(tvp.Rosenberg, varying=[]),
    "unit-drift": lambda: partial(tvp.Rosenberg, common_drift=False),
    "rosenberg": lambda: tvp.Rosenberg,
    "search": lambda: tvp.search_model,
}
WITH_OWN_ERRORS = ("adaptive", "cooley-prescott", "stock-watson")
CHOICES = f"For a series: {', '.join(_SERIES)}. For a panel: {', '.join(_PANEL)}."


def checked_name(name: str, panel: bool, family: str | None = None) -> str:
    """The model that `--model` asks for."""
    linked = family is not None and family.lower() != "gaussian"
    known = name.lower().replace("_", "-")
    if linked and known in WITH_OWN_ERRORS:
        raise ValueError(f"The model {known} is for a normal response. Try --model random-walk.")
    if known in (_PANEL if panel else _SERIES):
        return known
    if known in _PANEL:
        raise ValueError(f"The model {known} is for a panel. Name its units with --unit.")
    if known in _SERIES:
        raise ValueError(f"The model {known} is for one series, so it takes no --unit. {CHOICES}")
    raise ValueError(f"There is no model {name!r}. {CHOICES}")


def constructor(name: str) -> Any:
    """What builds the model `name` from a formula, the data and their columns."""
    return (_SERIES | _PANEL)[name]()


def usual_rivals(coefficients: Sequence[str], panel: bool) -> list[str]:
    """The structures that `compare` takes by default."""
    if panel:
        return [name for name in _PANEL if name != "search"]
    # With no other coefficient, a drifting intercept is the random walk counted twice.
    intercept = (
        ["drifting-intercept"] if "Intercept" in coefficients and len(coefficients) > 1 else []
    )
    return ["constant", *intercept, "random-walk", "smooth-trend", "ar1"]
