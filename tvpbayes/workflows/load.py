"""`load`: a saved fit or comparison, back in memory."""

import os
from dataclasses import replace
from typing import Any

import pandas as pd
import xarray as xr

import tvpbayes
from tvpbayes.data.design.variables import Variables
from tvpbayes.model.base import Model
from tvpbayes.notices import recorded
from tvpbayes.projections.result import LocalProjections
from tvpbayes.results.backtest import restore
from tvpbayes.results.comparison import Averaged, Comparison
from tvpbayes.results.definition import Request
from tvpbayes.results.fit import Fit, Sampled
from tvpbayes.results.ml_fit import Maximized, MLFit
from tvpbayes.results.storage import migrations, netcdf, specification
from tvpbayes.results.storage.frames import frame_from_json
from tvpbayes.series.drift import Structure
from tvpbayes.series.errors import Errors
from tvpbayes.var.backtest import VARBacktest
from tvpbayes.var.fit import VARFit
from tvpbayes.var.model import VAR
from tvpbayes.workflows.search_defaults import build_model

Groups = dict[str, xr.Dataset]


def load(path: str | os.PathLike[str], *, trusted: bool = False) -> Any:
    """The fit, `LocalProjections`, `Comparison` or `Backtest` that `save` wrote.

    Loading runs no code from the file: its formula must keep to a list of known transforms.
    `trusted=True` lifts that check, so pass it only for a file that you made.
    """
    description, groups = netcdf.read(path)
    try:
        if description["type"] == "Backtest":
            return restore(description)
        if description["type"] == "VARBacktest":
            return restore(description, VARBacktest)
        if description["type"] == "VARFit":
            return _var(description, groups, trusted)
        if description["type"] == "LocalProjections":
            return _projections(description, groups, trusted)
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
    """A file may ask for a model or its parts to be built, and for nothing else."""
    found = getattr(tvpbayes, name) if name in dir(tvpbayes) else None
    if not (isinstance(found, type) and issubclass(found, Model | Structure | Errors)):
        raise KeyError(name)
    return found


def _fit(description: dict[str, Any], groups: Groups, trusted: bool) -> Fit | MLFit:
    described = migrations.up_to_date(description["model"])
    model = specification.rebuild(described, _public_class, trusted)
    search = described.get("search")
    if search:
        # The model's own formula has been checked, and this one is evaluated on other rows.
        if model.formula not in (search["formula"], f"{search['formula']} + seasonal()"):
            raise ValueError("its search is not that of its model")
        keywords = specification.decode(search["options"], _public_class)
        model = model.made_by(Request(build_model, search["formula"], keywords))
    if description["type"] == "Fit":
        return Fit(Sampled.from_contents(model, (description, groups)))
    return MLFit(Maximized.from_contents(model, (description, groups)))


def _under(prefix: str, groups: Groups) -> Groups:
    return {key.removeprefix(prefix): g for key, g in groups.items() if key.startswith(prefix)}


def _var(description: dict[str, Any], groups: Groups, trusted: bool) -> VARFit:
    stated = specification.decode(description["options"], _public_class)
    options = migrations.with_every_setting("VAR", stated)
    names = description["variables"]
    with recorded():  # the model gave its warnings when it was first built
        fits: list[Any] = [
            _fit(part, _under(f"equation_{index}/", groups), trusted)
            for index, part in enumerate(description["fits"])
        ]
        # Those formulas were checked before they were evaluated, so the VAR may have no others.
        variables = Variables.read(names, options["lags"], options["exog"])
        spans = [options["spans"].get(name, 1) for name in variables.names]
        if variables.by_period(spans).formulas != [fit.model.formula for fit in fits]:
            raise ValueError("its variables are not those of its equations")
        if not trusted:  # a sum's own expression is in none of them
            specification.check_safe(variables.formulas[-1])
        sample = fits[0].model.definition.design.sample
        if "data" in description:
            sample = replace(sample, frame=frame_from_json(description["data"]))
        model = VAR(names, sample, **options).with_equations([fit.model for fit in fits])
    return VARFit(model, dict(zip(model.equations, fits, strict=True)), description["seed"])


def _projections(description: dict[str, Any], groups: Groups, trusted: bool) -> LocalProjections:
    fits: dict[int, Any] = {}
    with recorded():  # the models gave their warnings when they were first built
        for horizon, part in enumerate(description["fits"]):
            fits[horizon] = _fit(part, _under(f"horizon_{horizon}/", groups), trusted)
    return LocalProjections(fits, *(description[x] for x in ("response", "shock", "cumulative")))


def _comparison(description: dict[str, Any], groups: Groups, trusted: bool) -> Comparison:
    saved = groups["comparison"]
    columns = {
        name: saved[name].to_numpy() for name in ("log_evidence", "error", "prior", "probability")
    }
    table = pd.DataFrame(columns, index=saved["model"].to_numpy().tolist())
    fits = {}
    for index, (name, part) in enumerate(zip(table.index, description["fits"], strict=True)):
        fits[name] = _fit(part, _under(f"model_{index}/", groups), trusted)
    models = {name: fit.model for name, fit in fits.items()}
    return Comparison(Averaged(models, table, description["method"], description["seed"], fits))
