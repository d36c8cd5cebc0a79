"""Runs the R package shrinkTVP, with `sv=TRUE` and its default priors."""

import shutil
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

ITERATIONS = 10_000  # its default, of which the first half are burn-in
MISSING = "Skipped the comparison with shrinkTVP, which needs R with that package."


class Chain(NamedTuple):
    seconds: float  # of CPU time in the call to shrinkTVP()
    beta: np.ndarray  # (draws, T, k)
    variance: np.ndarray  # (draws, T)
    parameters: np.ndarray  # the size of each drift, and the volatility's three: (draws, k + 3)


def available() -> bool:
    check = ["Rscript", "-e", "library(shrinkTVP)"]
    return (
        bool(shutil.which(check[0])) and not subprocess.run(check, capture_output=True).returncode
    )


def chains(
    tables: Sequence[pd.DataFrame], seed: int, iterations: int = ITERATIONS
) -> Iterator[Chain]:
    """One for each table, whose first column is regressed on an intercept and the others."""
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, f"{index}.csv") for index in range(len(tables))]
        for table, file in zip(tables, files, strict=True):
            table.to_csv(file, index=False)
        script = Path(__file__).with_suffix(".R")
        subprocess.run(["Rscript", script, str(iterations), str(seed), *files], check=True)
        for table, file in zip(tables, files, strict=True):
            (T, k), numbers = table.shape, np.fromfile(f"{file}.out")
            columns = numbers[1:].reshape(k * T + T + k + 3, -1)
            beta, variance, parameters = np.split(columns, [k * T, k * T + T])
            yield Chain(numbers[0], beta.reshape(k, T, -1).T, variance.T, parameters.T)
