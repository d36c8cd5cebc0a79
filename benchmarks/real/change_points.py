"""`regimes()` on the Turing Change Point Dataset (van den Burg and Williams 2020).

Run `python -m benchmarks.real.change_points RESULTS FOLDER`, where FOLDER is a checkout of
alan-turing-institute/TCPD. Five of that paper's annotators marked each series, and its two scores
compare our dates with theirs. `--show FOLDER` also writes each verdict and plot there.
"""

import argparse
import json
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

import tvpbayes as tvp
from benchmarks.real import results
from benchmarks.timing import show

# The real series of one variable that the repository ships, and that have no gaps.
NAMES = (
    "bank", "brent_spot", "businv", "centralia", "children_per_woman", "co2_canada", "construction",
    "debt_ireland", "gdp_argentina", "gdp_croatia", "gdp_iran", "gdp_japan", "global_co2",
    "homeruns", "jfk_passengers", "lga_passengers", "nile", "ozone", "rail_lines", "seatbelts",
    "shanghai_license", "unemployment_nl", "us_population", "usd_isk", "well_log",
)  # fmt: skip
# A date counts as found within so many rows.
MARGIN = 5
SURE = 0.95


def load(folder: Path, name: str) -> pd.DataFrame:
    """Dated where the times are months or years, and otherwise by row."""
    stored = json.loads((folder / "datasets" / name / f"{name}.json").read_text())
    data = pd.DataFrame({"y": stored["series"][0]["raw"]}, dtype=float)
    if stored["time"].get("format") == "%Y-%m":
        data.index = pd.PeriodIndex(stored["time"]["raw"], freq="M")
    elif stored["time"].get("format") == "%Y":
        data.index = pd.Index(map(int, stored["time"]["raw"]))
    return data


def _segments(dates: list[int], rows: int) -> list[set[int]]:
    return [set(range(*ends)) for ends in pairwise(sorted({0, *dates, rows}))]


def covering(marked: list[list[int]], dates: list[int], rows: int) -> float:
    """Each marked segment's best Jaccard index with one of ours, weighted by its length."""
    ours = _segments(dates, rows)
    total = 0.0
    for own in marked:
        for segment in _segments(own, rows):
            total += len(segment) * max(len(segment & x) / len(segment | x) for x in ours)
    return total / (rows * len(marked))


def _found(marked: set[int], dates: set[int]) -> int:
    """How many marked dates have one of ours nearby. Each of ours serves once."""
    unused = set(dates)
    for date in sorted(marked):
        near = [x for x in sorted(unused) if abs(x - date) <= MARGIN]
        if near:
            unused.remove(min(near, key=lambda x: abs(x - date)))
    return len(dates) - len(unused)


def f1(marked: list[list[int]], dates: list[int]) -> float:
    """Precision is against all annotators together, and recall is their mean. Row 0 counts."""
    ours = {0, *dates}
    theirs = [{0, *own} for own in marked]
    precision = _found(set().union(*theirs), ours) / len(ours)
    recall = np.mean([_found(own, ours) / len(own) for own in theirs])
    return float(2 * precision * recall / (precision + recall))


def scores(folder: Path, name: str, dates: list[int]) -> dict[str, float]:
    marked = list(json.loads((folder / "annotations.json").read_text())[name].values())
    return {"covering": covering(marked, dates, len(load(folder, name))), "F1": f1(marked, dates)}


def search(folder: Path, shown: Path | None, name: str) -> dict[str, object]:
    data = load(folder, name)
    fit = tvp.search("y ~ 1", data, draws=400, random_seed=1, progressbar=False, cores=1)
    starts = fit.regimes().query("coefficient == 'Intercept'")["start"]
    dates = data.index.get_indexer(starts)[1:].tolist()
    moves = 1 - fit.structures().loc["Intercept", "constant"]
    if shown:
        shown.mkdir(exist_ok=True)
        (shown / f"{name}.txt").write_text(f"{fit}\n")
        fit.plot().savefig(shown / f"{name}.png")
    return scores(folder, name, dates) | {"sure to move": float(moves >= SURE), "dates": dates}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", type=Path)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--name", default="search", help="for these scores, such as a commit")
    parser.add_argument("--show", type=Path)
    asked = parser.parse_args()
    results.complete(asked.results, asked.name, NAMES, partial(search, asked.folder, asked.show))
    results.complete(asked.results, "no break", NAMES, partial(scores, asked.folder, dates=[]))
    methods = results.table(asked.results, NAMES).groupby("method", sort=False)
    columns = methods[["covering", "F1"]].mean().join(methods["sure to move"].sum())
    show(f"{len(NAMES)} real series", ["Method", *columns], columns.itertuples())
