"""Effective draws a CPU second for Primiceri's VAR, beside the R package bvarsv.

Run `python -m benchmarks.var.speed [USMACRO_CSV]`. That file is bvarsv's `usmacro.update`, with a
column `quarter`. Without it, the bundled `us_macro` is used.
"""

import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import tvpbayes as tvp
from benchmarks.timing import show
from tvpbayes.inference.diagnostics import ess_bulk
from tvpbayes.var.algebra import System
from tvpbayes.var.model import USUAL_ERRORS

NAMES, DATES = ["inf", "une", "tbi"], ["1975Q1", "1981Q3", "1996Q1"]
ITERATIONS = 20_000  # of bvarsv, which keeps every tenth


def primiceri(path: str | None) -> pd.DataFrame:
    if path is not None:
        return pd.read_csv(path)[:195]
    data = tvp.datasets.load("us_macro")[1:].astype({"quarter": str})
    return data.rename(columns={"infl": "inf", "unemp": "une", "tbilrate": "tbi"})


def least_ess(system: System, chains: int) -> list[float]:
    """Of the errors' sds, the lags, and the responses at horizons 4, 8, 12 and 20, at `DATES`."""
    responses = system.responses(system.impact, 20)[:, :, [4, 8, 12, 20]]
    found = []
    for values in (np.linalg.norm(system.root, axis=-1), system.lags, responses):
        columns = values.reshape(len(values), -1).T
        found.append(min(ess_bulk(x.reshape(chains, -1)) for x in columns))
    return found


def own(data: pd.DataFrame) -> tuple[float, list[float], tvp.VARFit]:
    model = tvp.VAR(NAMES, data, time="quarter", errors=replace(USUAL_ERRORS, student=False))
    for equation in model.equations.values():  # so that no compiling is timed
        equation.fit(1, chains=1, tune=1, progressbar=False)
    began = time.process_time()
    fit = model.fit(cores=1, random_seed=1, progressbar=False)
    seconds = time.process_time() - began
    at = model.definition.rows.time.get_indexer(pd.PeriodIndex(DATES, freq="Q"))
    return seconds, [*least_ess(fit._draws.at(at), 4), fit.summary()["ess_bulk"].min()], fit


def peer(data: pd.DataFrame) -> tuple[float, list[float]] | None:
    check = ["Rscript", "-e", "library(bvarsv)"]
    if not shutil.which(check[0]) or subprocess.run(check, capture_output=True).returncode:
        return None
    back = [len(data) - 1 - data["quarter"].tolist().index(date) for date in DATES]
    with tempfile.TemporaryDirectory() as folder:
        data[NAMES].to_csv(file := Path(folder, "data.csv"), index=False)
        script = Path(__file__).with_name("peer.R")
        subprocess.run(["Rscript", script, file, *map(str, [ITERATIONS, *back])], check=True)
        seconds, *numbers = np.fromfile(f"{file}.out")
    count, n = ITERATIONS // 10, len(NAMES)
    lags, cov = np.split(np.array(numbers), [count * len(DATES) * 2 * n * n])
    lags = np.concatenate(np.moveaxis(lags.reshape(count, len(DATES), 2, n, n), 2, 0), axis=-1)
    root = np.linalg.cholesky(cov.reshape(count, len(DATES), n, n))
    sd = np.einsum("...ii->...i", root)
    system = System(root / sd[..., None, :], lags, sd)
    medians = np.median(system.responses(system.impact, 20)[:, 1, :, :2, 2], 0)[[4, 8, 12, 20]]
    print("bvarsv's responses of inf and une to tbi in 1981Q3:", medians.T.round(2).tolist())
    return seconds, least_ess(system, 1)


if __name__ == "__main__":
    data = primiceri(sys.argv[1] if len(sys.argv) > 1 else None)
    seconds, ess, fit = own(data)
    table = fit.impulse_responses("1981Q3").query("shock == 'tbi' and horizon in (4, 8, 12, 20)")
    print("Responses of inf and une to tbi in 1981Q3:", table["median"][:8].round(3).tolist())
    print(
        "Sweeps for each draw:",
        [x.ensemble.run.statistics.thinning for x in fit.equations.values()],
    )
    rows = [["tvpbayes", seconds, *(x / seconds for x in ess), min(ess) / seconds]]
    if theirs := peer(data):
        rates = [x / theirs[0] for x in theirs[1]]
        rows.append(["bvarsv", theirs[0], *rates, "", min(rates)])
        rows.append(
            [
                "ratio",
                "",
                *(a / b for a, b in zip(rows[0][2:], rates, strict=False)),
                "",
                rows[0][-1] / min(rates),
            ]
        )
    else:
        print("Skipped the comparison with bvarsv, which needs R with that package.")
    header = ["", "CPU seconds", "volatilities", "lags", "responses", "parameters", "least"]
    show("Least ESS a CPU second", header, rows)
