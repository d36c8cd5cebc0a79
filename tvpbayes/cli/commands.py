"""The commands and their options. Each imports its work when it runs, to keep `--help` quick."""

from pathlib import Path
from typing import Annotated, Any

import typer

import tvpbayes
from tvpbayes.cli import structures

app = typer.Typer(
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _option(metavar: str, text: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, show_default=False, **more)


def _argument(metavar: str, text: str) -> Any:
    return typer.Argument(metavar=metavar, help=text, show_default=False)


Data = Annotated[
    str,
    _argument("DATA", "A CSV, TSV, Excel, Parquet or Stata file, or nile, us_macro or grunfeld."),
]
Formula = Annotated[str, _argument("FORMULA", 'In quotes, such as "y ~ x + lag(z)".')]
Time = Annotated[str | None, _option("COLUMN", "The times. Without it, each row is one step.")]
Unit = Annotated[str | None, _option("COLUMN", "The units of a panel, such as firms.")]
Seed = Annotated[int | None, _option("N", "Makes the run repeatable.", min=0, max=2**32 - 1)]
Out = Annotated[Path | None, _option("DIR", "A folder to write tables, plots and results to.")]
DayFirst = Annotated[
    bool | None,
    typer.Option("--dayfirst/--monthfirst", help="How to read 01/02/2024.", show_default=False),
]
Decimal = Annotated[str | None, _option("MARK", "How to read 1,234: the decimal mark, . or ,")]
Encoding = Annotated[str | None, _option("NAME", "A text file's encoding, such as cp1250.")]
Sheet = Annotated[str | None, _option("NAME", "A workbook's sheet.")]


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
    tvpbayes compare us_macro "unemp_change ~ gdp_growth" --time quarter
    """


@app.command()
def fit(
    data: Data,
    formula: Formula,
    time: Time = None,
    unit: Unit = None,
    model: Annotated[
        str | None,
        _option("NAME", f"By default cooley-prescott, or rosenberg. {structures.CHOICES}"),
    ] = None,
    seed: Seed = None,
    out: Out = None,
    dayfirst: DayFirst = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
) -> None:
    """Fit one model, and show how its coefficients moved."""
    name = structures.checked_name(model, panel=unit is not None)
    from tvpbayes.cli import inputs, runs

    source = inputs.Source(data, dayfirst, decimal, encoding, sheet)
    runs.fit(inputs.regression(source, formula, time, unit), name, seed, out)


@app.command()
def compare(
    data: Data,
    formula: Formula,
    time: Time = None,
    unit: Unit = None,
    model: Annotated[
        list[str] | None,
        _option("NAME", f"Repeat it to choose the structures yourself. {structures.CHOICES}"),
    ] = None,
    seed: Seed = None,
    out: Out = None,
    dayfirst: DayFirst = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
) -> None:
    """Give each structure of drift its posterior probability."""
    names = [structures.checked_name(name, panel=unit is not None) for name in model or ()]
    if len(set(names)) == 1:
        raise ValueError("A comparison needs two models or more. Give --model for each.")
    from tvpbayes.cli import inputs, runs

    source = inputs.Source(data, dayfirst, decimal, encoding, sheet)
    runs.compare(inputs.regression(source, formula, time, unit), names, seed, out)


@app.command()
def forecast(
    fit: Annotated[Path, _argument("FIT", "The .nc file that fit or compare wrote with --out.")],
    data: Annotated[str | None, _argument("[DATA]", "A file of future regressors.")] = None,
    steps: Annotated[int | None, _option("N", "Periods ahead, if no DATA is needed.")] = None,
    out: Out = None,
    dayfirst: DayFirst = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
) -> None:
    """Forecast from a saved fit or comparison."""
    if data is None and steps is None:
        raise ValueError("Give a file of future regressors, or the number of periods with --steps.")
    from tvpbayes.cli import inputs, runs

    source = None if data is None else inputs.Source(data, dayfirst, decimal, encoding, sheet)
    runs.forecast(fit, source, steps, out)


@app.command()
def stability(
    data: Data,
    formula: Formula,
    time: Time = None,
    ar: Annotated[int, _option("P", "The order of autoregressive errors. By default 0.")] = 0,
    seed: Seed = None,
    out: Out = None,
    dayfirst: DayFirst = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
) -> None:
    """Test for drift, and estimate its size as Stock and Watson do."""
    from tvpbayes.cli import inputs, runs

    source = inputs.Source(data, dayfirst, decimal, encoding, sheet)
    runs.stability(inputs.regression(source, formula, time, None), ar, seed or 0, out)
