"""The commands and their options. Each imports its work when it runs, to keep `--help` quick."""

import inspect
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

import tvpbayes
from tvpbayes.cli import structures

NOT_CONVERGED = 3

app = typer.Typer(
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _option(metavar: str | None, text: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, show_default=False, **more)


def _argument(metavar: str, text: str) -> Any:
    return typer.Argument(metavar=metavar, help=text, show_default=False)


def _model(text: str) -> Any:
    return _option("NAME", f"{text} {structures.CHOICES}")


_DATA = "A CSV, TSV, Excel, Parquet or Stata file, or nile, us_macro or grunfeld."
Data = Annotated[str, _argument("DATA", _DATA)]
Formula = Annotated[str, _argument("FORMULA", 'In quotes, such as "y ~ x + lag(z)".')]
_TIME = "The times, or two columns such as YEAR,WEEK. Without it, each row is one step."
Time = Annotated[str | None, _option("COLUMN", _TIME)]
Step = Annotated[
    str | None, _option("LENGTH", "One step: row, a frequency such as B, or a number.")
]
Unit = Annotated[str | None, _option("COLUMN", "The units of a panel, such as firms.")]
Weights = Annotated[str | None, _option("COLUMN", "Divides the variance of each row's error.")]
_FAMILY = "For counts, poisson or negativebinomial. For successes, bernoulli or binomial."
Family = Annotated[str | None, _option("NAME", _FAMILY)]
Trials = Annotated[str | None, _option("COLUMN", "The binomial's number of trials.")]
First = Annotated[str | None, _option("TIME", "The first period to explain.", "--from")]
Last = Annotated[str | None, _option("TIME", "The last period to use.", "--to")]
Filtered = Annotated[
    bool, _option(None, "Estimate each date's coefficients from the rows up to it.", "--filtered")
]
Compact = Annotated[
    bool, _option(None, "Save a small fit.nc, which gives the same answers.", "--compact")
]
_SEASONS = "Whether to add seasonal() if the data surely have seasons. By default it is added."
Seasons = Annotated[bool, _option(None, _SEASONS, "--seasons/--no-seasons")]
Seed = Annotated[int | None, _option("N", "Makes the run repeatable.", min=0, max=2**32 - 1)]
Out = Annotated[Path | None, _option("DIR", "A folder to write tables, plots and results to.")]
Force = Annotated[bool, _option(None, "Let --out replace files of your own.", "--force")]
# The options of `read_table`, which every command takes.
_READING = {
    "sheet": (str, _option("NAME", "A workbook's sheet, or a file in a zip archive.")),
    "encoding": (str, _option("NAME", "A text file's encoding, such as cp1250.")),
    "separator": (str, _option("MARK", "Between a text file's fields: a mark, tab or space.")),
    "header": (str, _option("LINE", "The line that has the names, from 1, or none.")),
    "notes": (bool, _option(None, "Whether to skip totals and notes.", "--notes/--no-notes")),
    "table": (str, _option("WHICH", "One of several tables: its number from 0, or its title.")),
    "wide": (bool, _option(None, "Whether each row of the file is a series.", "--wide/--no-wide")),
    "missing": (list[str], _option("CODE", "A code for missing, such as -99.99. Repeat for more.")),
    "dash": (str, _option("MEANING", "What a dash among numbers means: zero or missing.")),
    "decimal": (str, _option("MARK", "How to read 1,234: the decimal mark, . or ,")),
    "dayfirst": (bool, _option(None, "How to read 01/02/2024.", "--dayfirst/--monthfirst")),
}


def _command(run: Callable[..., None]) -> None:
    """Add a command, whose `**reading` stands for the options in `_READING`."""
    *own, _ = inspect.signature(run).parameters.values()
    option = partial(inspect.Parameter, kind=inspect.Parameter.KEYWORD_ONLY, default=None)
    shared = [option(name, annotation=Annotated[kind]) for name, kind in _READING.items()]
    run.__signature__ = inspect.Signature([*own, *shared])  # type: ignore[attr-defined]
    app.command()(run)


def _folder(out: Path | None, force: bool, command: str, *inputs: str | Path | None) -> Any:
    """Give the `Folder` that --out names, if any, once it is known to take the results."""
    if out is None:
        return None
    from tvpbayes.cli.folder import Folder

    return Folder(out, command, [Path(x) for x in inputs if x is not None], force)


def _check_compact(compact: bool, out: Path | None) -> None:
    if compact and out is None:
        raise ValueError("--compact is for the fit that --out saves. Give --out as well.")


def _check_filtered(filtered: bool, out: Path | None) -> None:
    if filtered and out is None:
        raise ValueError("--filtered is for the coefficients that --out writes. Give --out too.")


def _exit_if_not_converged(faults: Sequence[str]) -> None:
    """Let a script tell such a run from a good one, and from a mistake."""
    if faults:
        raise typer.Exit(NOT_CONVERGED)


def _switch(name: str, text: str) -> Any:
    return _option(
        None, f"Whether the errors may {text}. By default they may.", f"--{name}/--no-{name}"
    )


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"tvpbayes {tvpbayes.__version__}")
        raise typer.Exit


@app.callback()
def overview(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", is_eager=True, callback=_print_version),
    ] = False,
) -> None:
    """Bayesian regression with coefficients that drift over time. Try:

    \b
    tvpbayes search nile "volume ~ 1" --time year
    """


_AR = "The order of autoregressive errors. By default 2, or 1 for a panel."
_OVERLAP = "The periods that each error spans, if the response looks ahead. 0 insists on none."
_SELECT = "Whether each slope may be absent, so that the data choose among them."
Select = Annotated[bool | None, _option(None, _SELECT, "--select/--no-select")]
_SECONDS = "Stop sampling after this long, converged or not."
Seconds = Annotated[float | None, _option("S", _SECONDS)]
_CONSTANT = "A term to hold constant, while the others are searched. Repeat it for more."


@_command
def search(
    data: Data,
    formula: Formula,
    time: Time = None,
    step: Step = None,
    unit: Unit = None,
    weights: Weights = None,
    family: Family = None,
    trials: Trials = None,
    first: First = None,
    last: Last = None,
    constant: Annotated[list[str] | None, _option("TERM", _CONSTANT)] = None,
    select: Select = None,
    ar: Annotated[int | None, _option("P", _AR, min=0)] = None,
    volatility: Annotated[bool | None, _switch("volatility", "change size over time")] = None,
    student: Annotated[bool | None, _switch("student", "have heavy tails")] = None,
    heteroskedastic: Annotated[
        bool | None, _switch("heteroskedastic", "grow with the regressors")
    ] = None,
    outliers: Annotated[bool | None, _switch("outliers", "have wild values that pass")] = None,
    skewed: Annotated[bool | None, _switch("skewed", "be skewed")] = None,
    seasons: Seasons = True,
    overlap: Annotated[int | None, _option("H", _OVERLAP, min=0)] = None,
    filtered: Filtered = False,
    seed: Seed = None,
    seconds: Seconds = None,
    out: Out = None,
    force: Force = False,
    compact: Compact = False,
    **reading: Any,
) -> None:
    """Find out which coefficients move, how and when. Start here."""
    _check_filtered(filtered, out)
    _check_compact(compact, out)
    from tvpbayes.cli import inputs, runs

    folder = _folder(out, force, "search", data)
    regression = inputs.regression(
        data, reading, formula, time, step, unit, weights, family, trials
    )
    regression = regression.between(first, last)
    errors = {"volatility": volatility, "student": student, "heteroskedastic": heteroskedastic}
    switches = errors | {"ar": ar, "outliers": outliers, "skewed": skewed}
    stated = {name: value for name, value in switches.items() if value is not None}
    options = {
        "constant": constant or (), "select": select, "seasons": seasons, "overlap": overlap,
        "switches": stated,
    }  # fmt: skip
    sampler = {"random_seed": seed, "seconds": seconds}
    _exit_if_not_converged(runs.search(regression, options, sampler, folder, filtered, compact))


@_command
def fit(
    data: Data,
    formula: Formula,
    time: Time = None,
    step: Step = None,
    unit: Unit = None,
    weights: Weights = None,
    family: Family = None,
    trials: Trials = None,
    first: First = None,
    last: Last = None,
    model: Annotated[str, _model("By default the model of search.")] = "search",
    filtered: Filtered = False,
    seed: Seed = None,
    seconds: Seconds = None,
    out: Out = None,
    force: Force = False,
    compact: Compact = False,
    **reading: Any,
) -> None:
    """Fit one model, and show how its coefficients moved."""
    name = structures.checked_name(model, unit is not None, family)
    _check_compact(compact, out)
    from tvpbayes.cli import inputs, runs

    folder = _folder(out, force, "fit", data)
    regression = inputs.regression(
        data, reading, formula, time, step, unit, weights, family, trials
    )
    regression = regression.between(first, last)
    sampler = {"random_seed": seed, "seconds": seconds}
    _exit_if_not_converged(runs.fit(regression, name, sampler, folder, filtered, compact))


_PLAIN = "Take the errors to be independent and of one size, as the papers do."


@_command
def compare(
    data: Data,
    formula: Formula,
    time: Time = None,
    step: Step = None,
    unit: Unit = None,
    weights: Weights = None,
    first: First = None,
    last: Last = None,
    model: Annotated[
        list[str] | None, _model("Repeat it to choose the structures yourself.")
    ] = None,
    plain_errors: Annotated[bool, _option(None, _PLAIN, "--plain-errors")] = False,
    filtered: Filtered = False,
    seed: Seed = None,
    out: Out = None,
    force: Force = False,
    **reading: Any,
) -> None:
    """Give each structure of drift its posterior probability."""
    names = [structures.checked_name(name, panel=unit is not None) for name in model or ()]
    if len(set(names)) == 1:
        raise ValueError("A comparison needs two models or more. Give --model for each.")
    _check_filtered(filtered, out)
    from tvpbayes.cli import inputs, runs

    folder = _folder(out, force, "compare", data)
    regression = inputs.regression(data, reading, formula, time, step, unit, weights)
    runs.compare(regression.between(first, last), names, plain_errors, seed, folder, filtered)


_START = "The first period to forecast. By default the later half, up to 100 periods."
_WINDOW = "The rolling regression's periods. By default half of those before the start."


@_command
def backtest(
    data: Data,
    formula: Formula,
    time: Time = None,
    step: Step = None,
    unit: Unit = None,
    weights: Weights = None,
    family: Family = None,
    trials: Trials = None,
    first: First = None,
    last: Last = None,
    start: Annotated[str | None, _option("TIME", _START)] = None,
    horizons: Annotated[int, _option("N", "Periods ahead. By default 1.", min=1)] = 1,
    every: Annotated[int, _option("N", "Periods between origins. By default 1.", min=1)] = 1,
    window: Annotated[int | None, _option("N", _WINDOW, min=1)] = None,
    model: Annotated[
        list[str] | None, _model("By default random-walk, or rosenberg. Repeat it for more.")
    ] = None,
    seed: Seed = None,
    out: Out = None,
    force: Force = False,
    **reading: Any,
) -> None:
    """Score the past forecasts of constant, rolling and drifting coefficients, and of no change."""
    names = [structures.checked_name(name, unit is not None, family) for name in model or ()]
    from tvpbayes.cli import backtest, inputs

    folder = _folder(out, force, "backtest", data)
    regression = inputs.regression(
        data, reading, formula, time, step, unit, weights, family, trials
    )
    regression = regression.between(first, last)
    backtest.run(regression, names, start, horizons, every, window, seed, folder)


_PLACEBOS = "Repeat the test at a number of earlier dates, or with 'controls' on each control."


@_command
def impact(
    data: Data,
    formula: Formula,
    start: Annotated[str, _option("TIME", "The first period that may be affected.")],
    time: Time = None,
    step: Step = None,
    weights: Weights = None,
    family: Family = None,
    trials: Trials = None,
    first: First = None,
    last: Last = None,
    model: Annotated[str | None, _model("By default the model of search.")] = None,
    constant: Annotated[list[str] | None, _option("TERM", _CONSTANT)] = None,
    select: Select = None,
    seasons: Seasons = True,
    placebos: Annotated[str | None, _option("WHICH", _PLACEBOS)] = None,
    seed: Seed = None,
    seconds: Seconds = None,
    out: Out = None,
    force: Force = False,
    **reading: Any,
) -> None:
    """Estimate what an intervention did, from the rows before it."""
    if model is not None and (constant or select):
        option = "--constant" if constant else "--select"
        raise ValueError(f"{option} is for the model of search, so it cannot go with --model.")
    if placebos is not None and placebos != "controls" and not placebos.isdecimal():
        raise ValueError(f"--placebos takes a number of dates, or controls, not {placebos!r}.")
    name = None if model is None else structures.checked_name(model, False, family)
    from tvpbayes.cli import impact, inputs

    folder = _folder(out, force, "impact", data)
    regression = inputs.regression(
        data, reading, formula, time, step, None, weights, family, trials
    )
    regression = regression.between(first, last)
    options = {"constant": constant or (), "select": select, "seasons": seasons}
    sampler = {"random_seed": seed, "seconds": seconds}
    _exit_if_not_converged(impact.run(regression, start, name, options, placebos, sampler, folder))


_VARIABLES = 'Columns, or expressions in quotes such as "diff(log(gdp))". Their order matters.'
_EXOG = "A regressor for every equation, which none explains. Repeat it for more."
_SKIP = "A time to set aside, such as 2020Q2. Repeat it for more."
_SPAN = "How many periods a variable sums, as in inf=4. By default the data tell."
_SUMMED = "Sum the responses up to each horizon."
_CHANGE = "Two times, to show how the responses have changed between them."
_BY = "For a VAR: the variable whose shocks alone meet the paths in DATA. Repeat it for more."
_DRAWS = "In each chain. By default 1,000. Under 500, the run is never made longer."
_AT = "A date for the responses. By default the last. Repeat it for more."


@_command
def var(
    data: Data,
    variables: Annotated[list[str], _argument("VARIABLE...", _VARIABLES)],
    time: Time = None,
    step: Step = None,
    first: First = None,
    last: Last = None,
    lags: Annotated[int, _option("P", "Of each variable. By default 2.", min=1)] = 2,
    exog: Annotated[list[str] | None, _option("TERM", _EXOG)] = None,
    skip: Annotated[list[str] | None, _option("TIME", _SKIP)] = None,
    span: Annotated[list[str] | None, _option("VARIABLE=N", _SPAN)] = None,
    ar: Annotated[int, _option("P", "The order of the errors. By default 2.", min=0)] = 2,
    volatility: Annotated[bool, _switch("volatility", "change size over time")] = True,
    student: Annotated[bool, _switch("student", "have heavy tails")] = True,
    at: Annotated[list[str] | None, _option("TIME", _AT)] = None,
    shock: Annotated[str | None, _option("VARIABLE", "Whose to show. By default the last.")] = None,
    horizon: Annotated[int, _option("N", "The last. By default 20.", min=0, max=1000)] = 20,
    cumulative: Annotated[bool, _option(None, _SUMMED, "--cumulative")] = False,
    change: Annotated[tuple[str, str] | None, _option("BEFORE AFTER", _CHANGE)] = None,
    draws: Annotated[int, _option("N", _DRAWS, min=1)] = 1000,
    seed: Seed = None,
    seconds: Seconds = None,
    out: Out = None,
    force: Force = False,
    **reading: Any,
) -> None:
    """Fit a VAR whose coefficients may drift, and show its impulse responses."""
    from tvpbayes.cli import inputs, var

    folder = _folder(out, force, "var", data)
    terms = var.APART.join([*variables, *(exog or ())])
    source = inputs.regression(data, reading, terms, time, step, None)
    switches = {"ar": ar, "volatility": volatility, "student": student}
    model = var.build(source, len(variables), lags, (first, last), switches, skip or (), span or ())
    wanted = var.Wanted(
        at=at or None, shock=shock, horizon=horizon, cumulative=cumulative, change=change
    )
    sampler = {"draws": draws, "random_seed": seed, "seconds": seconds}
    _exit_if_not_converged(var.run(model, wanted, sampler, folder))


_CONTROL = "A regressor that enters with its lags. Repeat it for more."
_LAGS = "Of the response, the shock and each control. By default 2."
_CUMULATIVE = "Explain the response's sum up to each horizon."


@_command
def local_projections(
    data: Data,
    response: Annotated[str, _argument("RESPONSE", "A column, or an expression in quotes.")],
    shock: Annotated[str, _argument("SHOCK", "The same. It must be as good as random.")],
    time: Time = None,
    step: Step = None,
    first: First = None,
    last: Last = None,
    control: Annotated[list[str] | None, _option("TERM", _CONTROL)] = None,
    lags: Annotated[int, _option("P", _LAGS, min=0)] = 2,
    horizon: Annotated[int, _option("N", "The last. By default 12.", min=0)] = 12,
    cumulative: Annotated[bool, _option(None, _CUMULATIVE, "--cumulative")] = False,
    at: Annotated[list[str] | None, _option("TIME", _AT)] = None,
    seed: Seed = None,
    out: Out = None,
    force: Force = False,
    **reading: Any,
) -> None:
    """Find what a shock does at each horizon, and whether that has changed."""
    from tvpbayes.cli import inputs, projections, var

    folder = _folder(out, force, "local-projections", data)
    terms = var.APART.join([response, shock, *(control or ())])
    source = inputs.regression(data, reading, terms, time, step, None)
    options = {"lags": lags, "horizon": horizon, "cumulative": cumulative, "random_seed": seed}
    _exit_if_not_converged(projections.run(source, (first, last), options, at or None, folder))


_UNITS = "By default those of the response. data undoes its logs and differences."


@_command
def forecast(
    fit: Annotated[Path, _argument("FIT", "The .nc file that --out wrote, or its folder.")],
    data: Annotated[str | None, _argument("[DATA]", "A file of future regressors.")] = None,
    steps: Annotated[int | None, _option("N", "Periods ahead, if no DATA is needed.")] = None,
    units: Annotated[str, _option("WHICH", _UNITS)] = "response",
    by: Annotated[list[str] | None, _option("VARIABLE", _BY)] = None,
    out: Out = None,
    force: Force = False,
    **reading: Any,
) -> None:
    """Forecast from a saved fit or comparison."""
    if data is None and steps is None:
        raise ValueError("Give a file of future regressors, or the number of periods with --steps.")
    from tvpbayes.cli import inputs, runs

    folder = _folder(out, force, "forecast", fit, data)
    source = None if data is None else inputs.Source(data, reading)
    _exit_if_not_converged(runs.forecast(fit, source, steps, units, by or (), folder))


_MOST = "The most coefficients that a model will have. By default 15."


@app.command("compile")
def compile_kernels(coefficients: Annotated[int, _option("N", _MOST, min=1, max=60)] = 15) -> None:
    """Compile ahead of time on all cores, so that no later run waits."""
    from tvpbayes.cli import compiling

    compiling.run(coefficients)


@_command
def stability(
    data: Data,
    formula: Formula,
    time: Time = None,
    step: Step = None,
    weights: Weights = None,
    first: First = None,
    last: Last = None,
    ar: Annotated[int, _option("P", "The order of autoregressive errors. By default 0.")] = 0,
    seed: Seed = None,
    out: Out = None,
    force: Force = False,
    **reading: Any,
) -> None:
    """Test for drift, and estimate its size as Stock and Watson do."""
    from tvpbayes.cli import inputs, runs

    folder = _folder(out, force, "stability", data)
    regression = inputs.regression(data, reading, formula, time, step, None, weights)
    runs.stability(regression.between(first, last), ar, seed or 0, folder)
