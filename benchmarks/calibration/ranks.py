"""Summaries of simulation-based calibration."""

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.timing import show

KEPT = 99  # draws for each rank, thinned so that they are nearly independent


def uniformity(ranks: pd.Series) -> float:
    """The p-value of a chi-square test on ten bins."""
    return float(stats.chisquare(np.bincount(ranks * 10 // (KEPT + 1), minlength=10)).pvalue)


def binned(claims: list[tuple[float, bool]], edges: list[float]) -> pd.DataFrame:
    """Claimed probabilities in bins, against how often the claim was true."""
    table = pd.DataFrame(claims, columns=["claimed", "true"])
    bins = table.eval("variance = claimed * (1 - claimed)").groupby(
        np.digitize(table["claimed"], edges)
    )
    result = bins[["claimed", "true"]].mean()
    return result.assign(error=np.sqrt(bins["variance"].sum()) / bins.size(), count=bins.size())


def report_claims(table: pd.DataFrame) -> None:
    header = ["Mean claimed", "Share true", "Standard error", "Claims"]
    show("Structure probabilities", header, table.itertuples(index=False))


def report(results: dict[str, tuple[pd.DataFrame, pd.DataFrame]]) -> None:
    """One row for each model's ranks and forecast coverage."""
    header = ["Model", "Data sets", "Quantities", "Smallest p", "90% forecasts cover"]
    rows = [
        [name, *ranks.shape, ranks.apply(uniformity).min(), covered.mean().round(3).to_dict()]
        for name, (ranks, covered) in results.items()
    ]
    show("Calibration", header, rows)


def report_with_claims(found: dict) -> None:
    """Report each study's ranks and coverage, and then the probabilities that it claimed."""
    report({name: each[:2] for name, each in found.items()})
    for each in found.values():
        report_claims(binned(each.claims, [0.2, 0.4, 0.6, 0.8]))
