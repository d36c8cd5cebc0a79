"""What each command computes, prints and writes. One that samples returns its fit's faults."""

from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import tvpbayes as tvp
from tvpbayes.cli import structures
from tvpbayes.cli.folder import Folder
from tvpbayes.cli.inputs import Regression, Source
from tvpbayes.cli.terminal import say, show, working
from tvpbayes.data.design import build_design
from tvpbayes.data.formula.recipe import INTERCEPT
from tvpbayes.data.names import match_column
from tvpbayes.inference.diagnostics import array_stats
from tvpbayes.results import tables
from tvpbayes.results.marks import fault_lines
from tvpbayes.results.units import Undo
from tvpbayes.workflows.overlap import refuse_if_looking_ahead
from tvpbayes.workflows.search_defaults import HALF_LIFE, build_model

_FORMATS = {
    "ess_bulk": "{:.0f}".format,
    "ess_tail": "{:.0f}".format,
    "r_hat": "{:.3f}".format,
    "log_evidence": "{:.2f}".format,
    "error": "{:.2f}".format,
    "n": "{:,}".format,
    "prior": "{:.3f}".format,
    "probability": "{:.3f}".format,
    **dict.fromkeys(("constant", "random-walk", "mean-reverting"), "{:.2f}".format),
    **dict.fromkeys(("break", "trend", "absent", "moves"), "{:.2f}".format),
    **dict.fromkeys(("common", "differs", "drifts", "both"), "{:.2f}".format),
    **dict.fromkeys(("rise", "fall"), "{:.2f}".format),
    "p_value": tables.p_value,
}
_FORECAST_COLUMNS = "medians with 90% intervals, means and sds"
_SAVED = ("fit.nc", "comparison.nc")


def search(
    regression: Regression,
    options: Mapping[str, Any],
    sampler: Mapping[str, Any],
    folder: Folder | None,
    filtered: bool,
    compact: bool,
) -> Sequence[str]:
    from tvpbayes.cli.compiling import beside_the_sweep

    kind = "filtered" if filtered else "smoothed"
    model = regression.build(build_model, **options)
    design = model.definition.design
    with beside_the_sweep(model), ThreadPoolExecutor(1) as meanwhile:
        meanwhile.submit(array_stats)  # the chains leave Python free to import
        if folder:
            meanwhile.submit(import_module, "matplotlib.pyplot")
        result = model.fit(**sampler)
    refuse_if_looking_ahead(result)
    table = result.structures().reset_index()
    *caption, title = result.ensemble.caption("Posterior probabilities of the structures")
    say(*caption, f"Calendar: {design.calendar}", "", title, "")
    show_table(table[~table["coefficient"].isin(result.ensemble.likely_absent)])
    say(*result.ensemble.remarks())
    if folder:
        result.ensemble.paths()
        with folder.writing(result.faults) as files, ThreadPoolExecutor(1) as other_core:
            pointwise = other_core.submit(result.ensemble.datasets, not compact)
            files["verdict.txt"] = lambda path: path.write_text(f"{result}\n", "utf-8")
            files["findings.csv"] = result.findings()
            files["structures.csv"] = table
            if regression.is_panel:
                files["population.csv"] = result.population(kind=kind)
            else:
                files["breaks.csv"] = result.breaks()
                files["regimes.csv"] = result.regimes()
            if not regression.is_panel and INTERCEPT in design.coefficients:
                files["components.csv"] = result.components()
                files["components.png"] = result.plot_components()
            files["volatility.csv"] = result.volatility()
            files["summary.csv"] = result.summary().reset_index(names="parameter")
            files["coefficients.csv"] = result.coefficients(kind=kind)
            files["coefficients.png"] = result.plot(kind=kind)
            files["fit.nc"] = partial(result.save, paths=not compact)
            pointwise.result()
    return result.faults


def fit(
    regression: Regression,
    name: str,
    sampler: Mapping[str, Any],
    folder: Folder | None,
    filtered: bool,
    compact: bool,
) -> Sequence[str]:
    kind = "filtered" if filtered else "smoothed"
    model = regression.build(structures.constructor(name))
    result = model.fit(**sampler)
    with working("Drawing the paths"):
        if name == "search":
            refuse_if_looking_ahead(result)
        summary = result.summary().reset_index(names="parameter")
        paths = (result.population if regression.is_panel else result.coefficients)(kind=kind)
    say(*result.ensemble.caption(), f"Calendar: {model.definition.design.calendar}", "")
    show_table(summary)
    whose = "The population's coefficients" if regression.is_panel else "Coefficients"
    given = ", each from the rows up to it" if filtered else ""
    say("", f"{whose} at the start, middle and end{given}", "")
    show_table(_three_dates(paths), labels=2)
    say(*result.ensemble.remarks())
    if folder:
        with folder.writing(result.faults) as files:
            files["summary.csv"] = summary
            files["coefficients.csv"] = paths
            if regression.is_panel:
                files["coefficients.csv"] = result.coefficients(kind=kind)
                files["population.csv"] = paths
            files["coefficients.png"] = result.plot(kind=kind)
            files["residuals.png"] = result.plot_residuals()
            files["fit.nc"] = partial(result.save, paths=not compact)
    return result.faults


def compare(
    regression: Regression,
    names: Sequence[str],
    plain_errors: bool,
    seed: int | None,
    folder: Folder | None,
    filtered: bool,
) -> None:
    kind = "filtered" if filtered else "smoothed"
    coefficients = regression.build(build_design).coefficients
    names = names or structures.usual_rivals(coefficients, regression.is_panel)
    options = {"errors": tvp.Errors(ar=1, heteroskedastic=True, half_life=HALF_LIFE)}
    allowed = "Under each, the errors may be briefly autocorrelated, and grow with the regressors."
    # A structure with better errors than its rivals would win for that reason alone.
    if plain_errors or set(names) & set(structures.WITH_OWN_ERRORS):
        options = {}
        allowed = "Under each, the errors are independent and normal."
    models = {name: regression.build(structures.constructor(name), **options) for name in names}
    with working("Comparing"):
        result = tvp.compare(models, random_seed=seed)
    table = result.table.reset_index(names="structure")
    say(*result.ensemble.caption(), allowed, "")
    show_table(table)
    say(*result.ensemble.remarks())
    if folder:
        with folder.writing() as files:
            files["comparison.csv"] = table
            files["coefficients.csv"] = result.coefficients(kind=kind)
            files["coefficients.png"] = result.plot(kind=kind)
            files["comparison.nc"] = result


def forecast(
    saved: Path,
    source: Source | None,
    steps: int | None,
    units: str,
    by: Sequence[str],
    folder: Folder | None,
) -> Sequence[str]:
    result = tvp.load(_saved_file(saved))
    if isinstance(result, tvp.Backtest | tvp.LocalProjections):
        held = "a backtest" if isinstance(result, tvp.Backtest) else "local projections"
        raise ValueError(f"{saved} holds {held}, which cannot forecast. Name a saved fit.")
    if isinstance(result, tvp.VARFit):
        if units != "response":
            raise ValueError("--units is for one regression, and this file holds a VAR.")
        return _forecast_var(result, source, steps, by, folder)
    if by:
        raise ValueError("--by is for a VAR, and this file holds one regression.")
    data = source and source.read_like(result.ensemble.design.frame.columns)
    with working("Forecasting"):
        table = result.forecast(data, steps=steps, units=units)
    faults = result.faults if isinstance(result, tvp.Fit) else []
    design = result.ensemble.design
    name = Undo(design).name if units == "data" else design.response
    say(*fault_lines(faults), f"Forecast of {name}: {_FORECAST_COLUMNS}", "")
    _show_forecast(table)
    if folder:
        with folder.writing(faults) as files:
            files["forecast.csv"] = table
            files["forecast.png"] = result.plot_forecast(data, steps=steps, units=units)
    return faults


def _show_forecast(table: pd.DataFrame) -> None:
    labels = list(table.columns[: table.columns.get_loc("mean")])
    show_table(table[[*labels, "median", "lower", "upper", "mean", "sd"]], labels=len(labels))


def _forecast_var(
    result: Any, source: Source | None, steps: int | None, by: Sequence[str], folder: Folder | None
) -> Sequence[str]:
    """The rows of `source` are what the forecast is given."""
    rows = result.model.definition.rows
    given: Any = source and source.read_like([*rows.variables.names, *rows.design.frame.columns])
    steps = len(given) if steps is None and given is not None else steps
    shocks = [match_column(name, rows.variables.names) for name in by] or None
    with working("Forecasting"):
        table = result.forecast(steps, given=given, by=shocks)
    name = result.model.definition.heading()[0]
    say(*fault_lines(result.faults), f"Forecast of the {name}: {_FORECAST_COLUMNS}", "")
    _show_forecast(table)
    if folder:
        with folder.writing(result.faults) as files:
            files["forecast.csv"] = table
            files["forecast.png"] = result.plot_forecast(steps, given=given, by=shocks)
    return result.faults


def stability(regression: Regression, ar: int, seed: int, folder: Folder | None) -> None:
    model = regression.build(structures.constructor("stock-watson"), ar=ar)
    with working("Simulating"):
        estimates = model.median_unbiased(random_seed=seed)
    table = estimates.reset_index(names="test")
    say(*repr(model).splitlines()[:2])
    say("Tests of constant coefficients, and median-unbiased drift with 90% intervals", "")
    factors = estimates.attrs["drift_sd_per_lam"]
    notes = estimates.attrs["notes"]
    if len(factors) == 1:
        show_table(table)
    else:
        lam = estimates[["lam", "lam_lower", "lam_upper"]]
        steps = lam.rename(columns=lambda name: name.replace("lam", "drift_sd"))
        each = {name: (steps * factor).fillna(0.0) for name, factor in factors.items()}
        show_table(table.drop(columns=steps.columns))
        say("")
        show_table(pd.concat(each, names=["coefficient", "test"]).reset_index(), labels=2)
        for name, own in each.items():
            table = table.join(own.add_suffix(f"[{name}]"), on="test")
        notes = notes[1:]  # the first says how to compute that table
    say(*(line for note in notes for line in ("", note)))
    if folder:
        with folder.writing() as files:
            files["stability.csv"] = table
            files["breaks.png"] = model.plot_breaks(random_seed=seed)
            files["lam.png"] = model.plot_lam(estimates=estimates, random_seed=seed)


def _saved_file(path: Path) -> Path:
    """The file itself, or the one that `--out` left in a folder."""
    if not path.is_dir():
        return path
    found = [path / name for name in _SAVED if (path / name).exists()]
    if len(found) != 1:
        held = " and ".join(_SAVED) if found else "no saved fit"
        raise ValueError(f"The folder {path} holds {held}. Name the file to forecast from.")
    return found[0]


def _three_dates(paths: pd.DataFrame) -> pd.DataFrame:
    """Each coefficient's rows at three dates."""
    known = paths.groupby("time", sort=False)["mean"].count()  # a filter needs a few rows first
    times = known.index[known == known.max()]
    rows = paths[paths["time"].isin(times[[0, len(times) // 2, -1]])]
    rows = rows.iloc[np.argsort(pd.factorize(rows["coefficient"])[0], kind="stable")]
    return rows[["coefficient", "time", "mean", "sd", "lower", "upper"]]


def show_table(table: pd.DataFrame, labels: int = 1) -> None:
    """Print `table`, whose first `labels` columns are names or times."""
    columns = [
        [name, *map(tables.label if at < labels else _FORMATS.get(name, tables.number), column)]
        for at, (name, column) in enumerate(table.items())
    ]
    show([list(row) for row in zip(*columns, strict=True)], labels)
