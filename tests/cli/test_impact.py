from functools import partial

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import tvpbayes as tvp
from tvpbayes.cli import impact

COMMAND = "impact", "sales.csv", "sales ~ price", "--time", "month"


def test_it_prints_and_writes_what_the_function_gives(run, sales):
    options = "--start", "2021-07", "--to", "2021-10", "--model", "adaptive", "--seed", 1
    done = run(*COMMAND, *options, "--out", "out")
    assert done.status == 0, done.err
    model = tvp.AdaptiveRegression("Sales ~ Price", sales, time="Month")
    expected = tvp.impact(model, "2021-07-01", end="2021-10-01", random_seed=1)
    assert " ".join(str(expected).split()) in " ".join(done.out.split())
    assert float(done.row("total")[0]) == pytest.approx(expected.total["effect"]["total"], 1e-3)
    assert_allclose(pd.read_csv("out/effect.csv").iloc[:, 1:], expected.table.iloc[:, 1:])
    assert "effect.txt, total.csv, effect.csv and effect.png" in done.err


def test_by_default_it_fits_the_model_of_search(run, sales, monkeypatch):
    short = {"draws": 50, "chains": 1, "tune": 30, "cores": 1}
    monkeypatch.setattr(impact, "impact", partial(tvp.impact, **short))
    done = run(*COMMAND, "--start", "2021Q4", "--constant", "Price", "--seed", 1)
    model = tvp.search_model("Sales ~ Price", sales, time="Month", constant="Price")
    with pytest.warns(UserWarning, match="converged"):
        expected = tvp.impact(model, "2021-10-01", random_seed=1, progressbar=False, **short)
    assert_allclose(list(map(float, done.row("total"))), expected.total.loc["total"], rtol=1e-3)


def test_placebos_are_printed_and_written(run, sales):
    options = "--start", "2021-10", "--model", "constant", "--placebos", 2, "--out", "out"
    done = run(*COMMAND, *options, "--seed", 1)
    table = pd.read_csv("out/placebos.csv")
    assert len(table) == 2
    assert f"{table['as_extreme'].sum()} of 2 are as extreme" in done.out


@pytest.mark.parametrize(
    ("options", "status", "message"),
    [
        ([], 2, "Missing option '--start'"),
        (["--start", "2030"], 1, "start must be a time from 2020-01-01 to 2021-12-01"),
        (["--start", "2020-02"], 1, "cannot be fitted to the rows before 2020-02-01"),
        (["--start", "2021", "--model", "rosenberg"], 1, "is for a panel"),
        (["--start", "2021", "--model", "adaptive", "--constant", "Price"], 1, "cannot go with"),
        (["--start", "2021", "--model", "adaptive", "--select"], 1, "--select is for the model"),
        (["--start", "2021", "--placebos", "some"], 1, "a number of dates, or controls"),
    ],
)
def test_mistakes(run, sales, options, status, message):
    done = run(*COMMAND, *options)
    assert done.status == status and message in done.err
