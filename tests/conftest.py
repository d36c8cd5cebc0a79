import os
import signal
from pathlib import Path

import pandas as pd
import pytest

import tvpbayes as tvp
from tvpbayes.caches import prepare_for_workers

os.environ["MPLBACKEND"] = "Agg"
# A shell starts background jobs with Ctrl-C ignored, and the tests that press it would never end.
signal.signal(signal.SIGINT, signal.default_int_handler)
prepare_for_workers()  # before xdist starts its own


def pytest_addoption(parser):
    parser.addoption("--part", default="1/1", help="run only part K of N of the tests, as K/N")


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    """Deal the selected tests out in turn, so that the longest, which are neighbours, are apart."""
    part, parts = map(int, config.getoption("--part").split("/"))
    items[:] = items[part - 1 :: parts]


@pytest.fixture(scope="session")
def nile():
    return tvp.datasets.load("nile")


@pytest.fixture(scope="session")
def macro():
    return tvp.datasets.load("us_macro")


@pytest.fixture(scope="session")
def grunfeld():
    return tvp.datasets.load("grunfeld")


@pytest.fixture(scope="session")
def reference_data():
    """Reads a file of other people's data, which this project may not redistribute."""

    def read(name):
        path = Path(__file__).parents[2] / "shared" / "data" / name
        if not path.exists():
            pytest.skip(f"the reference file {name} is not in ../shared/data")
        return pd.read_csv(path)

    return read


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")
