"""`compile`: fill the cache of compiled kernels, by running a small model of each kind."""

import contextlib
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import tvpbayes as tvp
from tvpbayes.cli.terminal import say
from tvpbayes.data.limits import MAX_COEFFICIENTS
from tvpbayes.kernels.lanes import width_for
from tvpbayes.kernels.series_sweep.families import advance_family
from tvpbayes.kernels.series_sweep.sweeps import advance
from tvpbayes.notices import recorded
from tvpbayes.parallel.cores import cores
from tvpbayes.parallel.executors import run_all

# A search has a state for each slope, five for the level and two for the errors.
_MORE_STATES = 6
_PYTHON = "".join(map(str, sys.version_info[:2]))
_QUICK: dict[str, Any] = {"draws": 4, "chains": 1, "random_seed": 0, "progressbar": False}


def _table(k: int) -> tuple[str, pd.DataFrame]:
    names = ["y", *(f"x{j}" for j in range(1, k))]
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(4 * k + 60, k)), columns=names)
    return " + ".join(["y ~ 1", *names[1:]]), data


def _filter(k: int) -> None:
    """What a search needs once it has its draws."""
    model = tvp.Sarris(*_table(k), drift=tvp.Constant(), errors=tvp.Errors(2, student=True))
    posterior = model.definition.posterior
    rng = np.random.default_rng(0)
    public = posterior.space.read({"sigma": 1, "error_ar": 0.1, "nu": 5})
    draws = posterior.space.from_public(public | {"tail_scale": np.ones((1, 4 * k + 60))})
    posterior.predictor.draw_paths(draws, rng)
    posterior.predictor.pointwise(draws, rng, False)


def _var(data: pd.DataFrame) -> None:
    """Run a VAR's verdict, forecast and simulation."""
    fit = tvp.VAR(list(data), data, lags=1).fit(tune=4, cores=1, **_QUICK)
    str(fit)
    fit.forecast(1)
    plain = tvp.VAR(list(data), data, lags=1, drift=tvp.Constant(), errors=tvp.Errors())
    plain.simulate({name: {"sigma": 1} for name in data}, random_seed=0)


def _run(kind: str, k: int) -> None:
    formula, data = _table(k)
    with recorded():  # so short a run has not converged
        if kind == "stability":
            tvp.StockWatson(formula, data).median_unbiased(random_seed=0)
            return
        if kind == "search":
            tvp.search(formula, data, tune=4, **_QUICK)
            return
        if kind == "var":
            _var(data)
            return
        if kind == "family":
            tvp.search(formula, data.assign(y=data["y"] > 0), family="bernoulli", **_QUICK)
            return
        if kind == "panel":
            data = data.assign(unit=data.index % 4, time=data.index // 4)
            tvp.search(
                formula, data, unit="unit", time="time", tune=4, **_QUICK
            ).ensemble.datasets()
            fit = tvp.Rosenberg(formula, data, unit="unit", time="time").fit(
                method="importance", **_QUICK
            )
        else:
            _filter(k)
            fit = tvp.CooleyPrescott(formula, data).fit(**_QUICK)
        fit.ensemble.datasets()
        fit.coefficients(kind="filtered")
        fit.coefficients(steps=1)
        fit.residuals()


@contextlib.contextmanager
def beside_the_sweep(model: Any) -> Iterator[None]:
    """While a first search compiles its sweep, compile its filter on another core."""
    likelihood: Any = model.definition.posterior.likelihood
    sweep = advance_family if likelihood.linked else advance
    folder = sweep.stats.cache_path
    name = sweep.py_func.__qualname__
    ready = folder is None or any(Path(folder).glob(f"*{name}*.py{_PYTHON}.nbi"))
    if ready or cores() < 2 or likelihood.design.units is not None:
        yield
        return
    k = min(len(likelihood.rows.width) - 1, MAX_COEFFICIENTS)
    # With -P, a file such as numpy.py in the user's folder is not imported.
    command = [sys.executable, "-P", "-c", f"from {__name__} import _filter; _filter({k})"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as helper:
        try:
            yield
            helper.wait()
        finally:
            helper.kill()


def run(coefficients: int) -> None:
    """The filter is compiled for each width, and the sweep once."""
    widest = min(coefficients + _MORE_STATES - 1, MAX_COEFFICIENTS)
    sizes = {len(width_for(k + 1)): k for k in range(1, widest + 1)}
    jobs = [("search", 2), ("panel", 2), *(("series", k) for k in sizes.values())]
    jobs += [("var", 2), ("family", 2), ("stability", 2)]
    start = time.perf_counter()
    for _, outcome in run_all(_run, jobs, None):
        if isinstance(outcome, BaseException):
            raise outcome
    taken = time.perf_counter() - start
    say(f"The kernels for up to {coefficients} coefficients are ready, after {taken:.0f} s.")
