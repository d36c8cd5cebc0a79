"""`load`: a saved fit or comparison, back in memory."""

import os
from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr

import tvpbayes
from tvpbayes.inference.maximum_likelihood import Estimate
from tvpbayes.inference.sampling import Settings
from tvpbayes.models.base import Model
from tvpbayes.models.drift import Drift
from tvpbayes.results.comparison import Comparison
from tvpbayes.results.fit import Fit
from tvpbayes.results.ml_fit import MLFit
from tvpbayes.results.storage import netcdf as files
from tvpbayes.results.storage import specification

Groups = dict[str, xr.Dataset]


def load(path: str | os.PathLike[str], *, trusted: bool = False) -> Any:
    """The `Fit`, `MLFit` or `Comparison` that `save` wrote.

    Loading runs no code from the file: its formula must keep to a list of known transforms.
    `trusted=True` lifts that check, so pass it only for a file that you made.
    """
    description, groups = files.read(path)
    try:
        if description["type"] == "Comparison":
            return _comparison(description, groups, trusted)
        return _fit(description, groups, trusted)
    except ValueError as error:
        raise ValueError(f"cannot load {path}: {error}") from None
    except (KeyError, TypeError) as error:
        raise ValueError(
            f"{path} is damaged, or uses something that this tvpbayes lacks: {error}"
        ) from None


def _public_class(name: str) -> Any:
    """A file may ask for a model or a drift structure to be built, and for nothing else."""
    found = getattr(tvpbayes, name) if name in tvpbayes.__all__ else None
    if not (isinstance(found, type) and issubclass(found, Model | Drift)):
        raise KeyError(name)
    return found


def _fit(description: Mapping[str, Any], groups: Groups, trusted: bool) -> Fit | MLFit:
    model = specification.rebuild(description["model"], _public_class, trusted)
    return restore(model, description, groups)


def restore(model: Model, description: Mapping[str, Any], groups: Groups) -> Fit | MLFit:
    """A saved fit of `model`."""
    posterior = model._using(description["engine"])
    if description["type"] == "Fit":
        settings, seed = Settings(**description["settings"]), description["seed"]
        return Fit(model, posterior, groups, settings, seed, description["efficiency"])
    public = {str(name): value.to_numpy()[None] for name, value in groups["estimates"].items()}
    draws = posterior.space.from_public(public)
    errors = {name: groups["std_errors"][name].to_numpy() for name in posterior.space.public(draws)}
    estimate = Estimate(draws, errors, description["log_likelihood"])
    return MLFit(model, posterior, estimate, description["kind"], tuple(description["fixed"]))


def _comparison(description: Mapping[str, Any], groups: Groups, trusted: bool) -> Comparison:
    saved = groups["comparison"]
    columns = {
        name: saved[name].to_numpy() for name in ("log_evidence", "error", "prior", "probability")
    }
    table = pd.DataFrame(columns, index=saved["model"].to_numpy().tolist())
    fits = {}
    for index, (name, part) in enumerate(zip(table.index, description["fits"], strict=True)):
        prefix = f"model_{index}/"
        own = {key.removeprefix(prefix): g for key, g in groups.items() if key.startswith(prefix)}
        fits[name] = _fit(part, own, trusted)
    models = {name: fit.model for name, fit in fits.items()}
    return Comparison(models, table, description["method"], description["seed"], fits)
