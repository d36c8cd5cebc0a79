"""Whether `search` converges with its defaults, for five seeds on real data.

Run `python -m benchmarks.search.convergence [USMACRO_CSV]`.
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd

import tvpbayes as tvp
from benchmarks.timing import show


def measure(formula: str, data: pd.DataFrame, seeds: int = 5) -> list[object]:
    warned, seconds, printing, sweeps, probabilities = 0, [], [], [], []
    for seed in range(seeds):
        with warnings.catch_warnings(record=True, action="always") as caught:
            start = time.process_time()
            fit = tvp.search(formula, data, random_seed=seed, progressbar=False, cores=1)
        seconds.append(time.process_time() - start)
        str(fit)
        printing.append((time.process_time() - start) / seconds[-1] - 1)
        sweeps.append(int(fit.ensemble.run.statistics.attrs["thinning"]))
        probabilities.append(fit.structures())
        warned += bool(caught)
        for warning in caught:
            print(f"Seed {seed}: {warning.message}", file=sys.stderr)
    spread = np.ptp(probabilities, axis=0).max()
    costs = np.median(seconds), max(seconds), np.median(printing)
    return [f"`{formula}`", warned, sorted(sweeps), *costs, spread]


def main(path: str | None = None) -> None:
    nile, macro = map(tvp.datasets.load, ("nile", "us_macro"))
    cases = {"volume ~ 1": nile, "unemp_change ~ gdp_growth": macro, "infl ~ lag(infl)": macro}
    if path:
        cases["inf ~ lag(inf) + lag(une) + lag(tbi)"] = pd.read_csv(path)
    str(tvp.search("volume ~ 1", nile, random_seed=0, progressbar=False))  # compiles
    header = ["Formula", "Warned", "Sweeps a draw", "Median CPU s", "Most CPU s"]
    rows = (measure(*case) for case in cases.items())
    show("Five seeds", [*header, "Printing adds", "Widest range of a probability"], rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
