"""New data from a VAR: each equation draws its paths and errors, and the lags are fed back."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tvpbayes.data.design import replace_response, sums
from tvpbayes.data.design.equations import Equations, in_equation
from tvpbayes.kernels.compiling import Array
from tvpbayes.parameters.parameter import POSITIVE, SIGMA, Parameter
from tvpbayes.results import tables
from tvpbayes.series.model import Sarris
from tvpbayes.var import algebra
from tvpbayes.var.definition import VARDefinition


def simulate(
    definition: VARDefinition, params: Any, start: Any, rng: np.random.Generator
) -> tuple[pd.DataFrame, pd.DataFrame]:
    rows = definition.rows
    variables = definition.rows.variables
    params = _by_position(rows, params, "params")
    start = _by_position(rows, start, "start")
    if not rows.designs[-1].complete[rows.rows].all():
        raise ValueError("A simulation feeds every row back, so it needs a sample without gaps.")
    paths = []
    errors = []
    for i, (name, model) in enumerate(definition.models.items()):
        if i not in params:
            raise ValueError(
                f"params needs a dict of parameters for each variable, and lacks {name}"
            )
        with in_equation(name):
            beta, error = _paths_and_errors(model.definition, params[i], start.get(i), rng)
        paths.append(beta)
        errors.append(error[rows.rows])
    X = rows.designs[0].X[rows.rows]
    betas = [beta[rows.rows] for beta in paths]
    system = algebra.System.of(variables, betas, np.ones((len(X), len(betas))))
    constants = algebra.constants(variables, betas, X[:, variables.exogenous(0)])
    pushes = system.impact @ (constants + np.transpose(errors))[..., None]
    with np.errstate(all="ignore"):
        y = system.unfold(pushes, X[0, variables.lagged])[..., 0]
    if not np.all(np.abs(y) < 1e100):
        raise ValueError(
            "The simulated variables explode. Lower the drift, or give a stable start."
        )
    for i, span in enumerate(rows.spans):
        if span > 1:  # its first values still hold parts from before the simulation
            change = y[:, i] - rows.parts[rows.rows, i]
            y[:, i] = rows.y[rows.rows, i] + sums.moving_sums(change, span)
    truth = dict(zip(variables.names, map(tables.wide, rows.designs, paths), strict=True))
    return _with_values(rows, y), pd.concat(truth, axis=1, names=["equation", "coefficient"])


def _by_position(rows: Equations, given: Any, argument: str) -> dict[int, Any]:
    if not isinstance(given, Mapping):
        raise TypeError(f"{argument} must be a dict by variable, not a {type(given).__name__}")
    return {rows.variables.position(name, argument): value for name, value in given.items()}


def _paths_and_errors(
    definition: Any, params: Any, start: Any, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Draw an equation's paths and errors, with its regressors fixed and its start stated."""
    design = definition.design
    design = replace(design, lagged_response=False, weights=np.ones(len(design.time)))
    options = {name: definition.keywords[name] for name in ("drift", "errors", "pivot")}
    posterior = Sarris(design.formula, design, **options).definition.posterior
    predictor = posterior.predictor
    space = posterior.space
    if options["errors"].ar and isinstance(params, Mapping):
        params = {"error_ar": np.zeros(options["errors"].ar), **params}
    reader = Parameter("start", SIGMA.prior, POSITIVE, labels=design.coefficients)
    levels = predictor.default_start() if start is None else reader.read(start)
    y, paths = predictor.simulate(space.from_public(space.read(params)), levels, rng)
    return paths[0], y[0] - (design.X * paths[0]).sum(axis=1)


def _with_values(rows: Equations, y: Array) -> pd.DataFrame:
    """The frame in which the variables are `y`. One that reads another's column takes two turns."""
    frame = rows.design.frame
    padded = np.pad(y, ((rows.rows.start, 0), (0, 0)), constant_values=np.nan)
    for _ in rows.written:
        for design, values in zip(rows.written, padded.T, strict=True):
            frame = replace_response(replace(design, frame=frame), values)
        table = replace(rows.design, frame=frame).table()
        found = np.hstack(
            [np.asarray(table.evaluate(x.recipe.response).data) for x in rows.written]
        )
        if np.all(np.abs(found[rows.rows] - y) <= 1e-6 * y.std(axis=0)):
            return frame
    raise ValueError(
        "The simulated variables cannot be written back to the columns that they share. Add each "
        "variable to the data as a column."
    )
