"""Scores on disk, a line for each case, so that a run that was stopped goes on from there."""

import json
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks.timing import show

# Forecasts average over the draws, so short chains will do.
SHORT = {"draws": 300, "chains": 2, "cores": 1, "progressbar": False}


def read(path: Path) -> list[dict[str, Any]]:
    if not path.exists():
        return []
    return [json.loads(line) for line in path.read_text().splitlines()]


def complete(
    path: Path, method: str, cases: Iterable[Any], score: Callable[[Any], dict[str, Any]]
) -> None:
    """Add the method's scores for the cases that the file lacks."""
    done = {line["case"] for line in read(path) if line["method"] == method}
    for case in cases:
        if case in done:
            continue
        # Short chains miss the usual ESS, and peers have warnings of their own. Every fit counts.
        with warnings.catch_warnings(action="ignore"):
            scores = score(case)
        with path.open("a") as file:
            print(json.dumps({"method": method, "case": case} | scores), file=file)


def table(path: Path, cases: Iterable[Any]) -> pd.DataFrame:
    """The scores of these cases, for the methods that have them all."""
    cases = set(cases)
    scores = pd.DataFrame(line for line in read(path) if line["case"] in cases)
    scores = scores.drop_duplicates(["method", "case"])
    return scores[scores.groupby("method")["case"].transform("size") == len(cases)]


def means_by_cell(
    path: Path, cells: Iterable[str], score: Callable[[str], dict[str, Any]], data_sets: int
) -> None:
    """Score the cases "CELL INDEX" of a simulation, and print each cell's means."""
    cases = [f"{cell} {index}" for index in range(data_sets) for cell in cells]
    complete(path, "search", cases, score)
    scores = table(path, cases).drop(columns=["method", "case"])
    means = scores.groupby("cell", sort=False).mean()
    show(f"{data_sets} data sets in each cell", ["Cell", *means], means.itertuples())
