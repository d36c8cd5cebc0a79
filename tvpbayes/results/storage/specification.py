"""A model as plain JSON values, from which it can be built again without running any of them."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from tvpbayes.data.design import Sample
from tvpbayes.data.formula.safety import unsafe_terms
from tvpbayes.data.timeline.calendar import Cadence
from tvpbayes.notices import warn
from tvpbayes.parameters.priors import Prior
from tvpbayes.results.definition import Defined
from tvpbayes.results.storage.frames import frame_from_json, frame_to_json
from tvpbayes.results.storage.migrations import with_every_setting


def describe(model: Defined) -> dict[str, Any]:
    """The model's class, formula and options, its data, and how those were read."""
    design = model.definition.design
    unsafe = unsafe_terms(design.formula)
    if unsafe:
        warn(
            f"The formula uses {', '.join(unsafe)}, outside the transforms that a file may hold. "
            "ArviZ will open this file, but tvpbayes.load will refuse it without trusted=True. "
            "To avoid that, compute those terms as columns of the data."
        )
    request = model.definition.request
    return {
        "class": type(model).__name__,
        "formula": design.formula,
        "data": frame_to_json(design.frame),
        "calendar": design.calendar.cadence.record(),
        "bases": design.recipe.bases,
        "shifts": list(design.shifts),
        "seasons_by_position": design.sample.seasons_by_position,
        "holidays": design.sample.holidays,
        "options": encode(model.definition.keywords),
        "priors": encode(_priors(model)),
        "search": request and {"formula": request.formula, "options": encode(request.keywords)},
    }


def rebuild(description: Mapping[str, Any], classes: Callable[[str], Any], trusted: bool) -> Any:
    """The inverse of `describe`, for today's format. `classes` finds a class by its name."""
    frame = frame_from_json(description["data"])
    formula = description["formula"]
    if not trusted:
        check_safe(formula)
    build = classes(description["class"])
    options = with_every_setting(description["class"], decode(description["options"], classes))
    cadence = Cadence.from_record(description["calendar"])
    sample = Sample(
        frame=frame,
        cadence=cadence,
        bases=description["bases"],
        shifts=tuple(description["shifts"]),
        seasons_by_position=description["seasons_by_position"],
        holidays=description["holidays"],
        accepted=True,
    )
    model = build(formula, sample, **options)
    saved = decode(description.get("priors", {"dict": {}}), classes)
    moved = {name: prior for name, prior in saved.items() if prior != _priors(model)[name]}
    if moved:  # a default has changed since
        model = build(formula, sample, **options | {"priors": options["priors"] | moved})
    return model


def check_safe(formula: str) -> None:
    """Refuse a file's formula that could run code."""
    unsafe = unsafe_terms(formula)
    if unsafe:
        raise ValueError(
            f"its formula uses {', '.join(unsafe)}, which could run any code. If you made the "
            "file yourself, load it with trusted=True"
        )


def _priors(model: Defined) -> dict[str, Prior]:
    """Each parameter's prior, whether it was stated or is a default."""
    variables = model.definition.posterior.space.variables
    return {x.name: x.density.prior for x in variables if x.density}


def plain_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """The sampler's options that are numbers or words. Callbacks and stores cannot be kept."""
    plain = {name: v.item() if isinstance(v, np.generic) else v for name, v in options.items()}
    return {name: v for name, v in plain.items() if isinstance(v, bool | int | float | str)}


def encode(value: Any) -> Any:
    if isinstance(value, Prior):
        return {"prior": value.name, "arguments": encode(dict(value.arguments))}
    if dataclasses.is_dataclass(value):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return {"class": type(value).__name__, "fields": encode(fields)}
    if isinstance(value, Mapping):
        return {"dict": {key: encode(item) for key, item in value.items()}}
    if isinstance(value, list | tuple):
        return [encode(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def decode(value: Any, classes: Callable[[str], Any]) -> Any:
    if isinstance(value, list):
        return [decode(item, classes) for item in value]
    if not isinstance(value, dict):
        return value
    if "prior" in value:
        return Prior(value["prior"], **decode(value["arguments"], classes))
    if "class" in value:
        fields = with_every_setting(value["class"], decode(value["fields"], classes))
        return classes(value["class"])(*fields.pop("structures", ()), **fields)
    return {key: decode(item, classes) for key, item in value["dict"].items()}
