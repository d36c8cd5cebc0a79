"""False alarms, power, path error and band coverage of `search`, on simulated regressions.

Run `python -m benchmarks.search.study RESULTS`. Each fit adds a line to that file, and a run that
was stopped goes on from there.
"""

import argparse
import json
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import tvpbayes as tvp
from benchmarks.search import peer
from benchmarks.search.simulated import (
    LAGGED,
    LEFT_OUT,
    LEVELS,
    NOISES,
    REGRESSORS,
    Cell,
    Sample,
    simulate,
)
from benchmarks.timing import show
from tvpbayes.series.findings import checks
from tvpbayes.series.findings.structures import Structures, is_drift, lasts, swings
from tvpbayes.series.findings.verdict.evidence import Evidence

PLAIN_CELLS = [
    *(Cell(drift, noise) for drift in ("constant", "walk") for noise in NOISES),
    *(Cell(drift) for drift in ("slow walk", "break", "mean-reverting")),
    *(Cell(drift, regressors=12) for drift in ("constant", "walk")),
]
# Twelve regressors take ten times as long, and give twelve slopes a data set.
MOST_WIDE_SETS = 20
CELLS = [
    *(Cell(drift, x) for drift in ("constant", "walk", "break") for x in REGRESSORS),
    *(Cell("constant" if a == b else "break", name) for name, (a, b, *_) in LAGGED.items()),
    *(Cell(drift) for drift in (*LEVELS, *LEFT_OUT)),
    Cell(LEFT_OUT[2], "persistent"),
    *PLAIN_CELLS,
]
RUNS = {"short": {"draws": 300, "chains": 2, "tune": 200}, "default": {}}
PEER_ITERATIONS = 4000
SURE = 0.95
# The true column of `structures()`.
STRUCTURES = {"constant": 0, "walk": 1, "slow walk": 1, "mean-reverting": 2, "break": 3}


def path_scores(sample: Sample, mean, lower, upper) -> dict[str, list]:
    """For each coefficient, its root mean squared error and the share of dates in its band."""
    error = np.sqrt(np.mean((mean - sample.beta) ** 2, axis=0))
    covered = np.mean((lower <= sample.beta) & (sample.beta <= upper), axis=0)
    return {"error": error.tolist(), "covered": covered.tolist()}


def own_scores(sample: Sample, seed: int, run: str = "short") -> dict[str, object]:
    with warnings.catch_warnings():
        # Short chains miss the usual ESS. Every fit counts regardless.
        warnings.filterwarnings("ignore", "The fit may not have converged")
        fit = tvp.search(
            sample.formula, sample.data, random_seed=seed, progressbar=False, cores=1, **RUNS[run]
        )
        paths = fit.coefficients()
        structures = fit.structures()[: sample.beta.shape[1]]  # without any seasons that it added
        breaks = fit.breaks()
    paths, breaks = (x[x["coefficient"].isin(structures.index)] for x in (paths, breaks))
    bands = paths[["mean", "lower", "upper"]].to_numpy().T
    found = path_scores(sample, *bands.reshape(3, *sample.beta.shape))
    found["structures"] = structures.to_numpy().tolist()
    dates = breaks["probability"].to_numpy().reshape(sample.beta.shape)[:, 1]
    found["date miss"] = int(dates.argmax() - np.abs(np.diff(sample.beta[:, 1])).argmax() - 1)
    posterior = Structures.of(fit.ensemble)
    found["level lasts"] = posterior.chance(lasts)
    found["level swings"] = posterior.chance(swings)
    found["first line"] = Evidence.of(posterior, is_drift).grade
    found["checks"] = {x.term: x.probability for x in checks.evidence(fit.ensemble)}
    if fit.model.formula != sample.formula:
        found["checks"]["seasonal()"] = 1.0
    # Within five periods of each of the level's jumps.
    near = np.convolve(breaks.query("coefficient == 'Intercept'")["jumps"], np.ones(11), "same")
    found["jumps"] = near[1:][np.abs(np.diff(sample.beta[:, 0])) > 1].tolist()
    return found


def scores(run: str, cells: list[Cell], index: int) -> Iterator[dict[str, object]]:
    samples = [simulate(cell, index) for cell in cells]
    if run in RUNS:
        yield from (own_scores(sample, index, run) for sample in samples)
        return
    for sample, chain in zip(
        samples, peer.chains([x.data for x in samples], index, PEER_ITERATIONS), strict=True
    ):
        bands = np.quantile(chain.beta, [0.05, 0.95], axis=0)
        yield path_scores(sample, chain.beta.mean(axis=0), *bands)


def read(results: Path) -> list[dict]:
    return [json.loads(line) for line in results.read_text().splitlines()]


def complete(results: Path, run: str, data_sets: int, cells: list[Cell] = CELLS) -> None:
    """Add the fits that the file lacks."""
    results.touch()
    done = {(x["run"], Cell(*x["cell"]), x["index"]) for x in read(results)}
    for index in range(data_sets):
        due = [cell for cell in cells if cell.regressors == 1 or index < MOST_WIDE_SETS]
        if left := [cell for cell in due if (run, cell, index) not in done]:
            for cell, found in zip(left, scores(run, left, index), strict=True):
                with results.open("a") as file:
                    print(json.dumps({"run": run, "cell": cell, "index": index} | found), file=file)


def measures(found: dict) -> dict[str, object]:
    """One fit's figures. The slopes are those that follow the cell's drift, or the lag's."""
    cell = Cell(*found["cell"])
    error, covered = np.array(found["error"]), np.array(found["covered"])
    own = slice(1, 2 if cell.noise in LAGGED else None if cell.drift == "constant" else 3)
    row = {"run": found["run"], **cell._asdict(), "index": found["index"]}
    row |= {"slope error": error[own].mean(), "slope covered": covered[own].mean()}
    row |= {"error": error.mean(), "covered": covered.mean()}
    if "structures" in found:
        chances = np.array(found["structures"])
        drifts = 1 - chances[:, 0]
        drifts[0] = found["level lasts"]  # a swing is no false alarm
        steady = drifts if cell.drift == "constant" else np.delete(drifts, own)
        row |= {"slope drifts": drifts[own].mean(), "slope sure": np.mean(drifts[own] > SURE)}
        row |= {"false alarm": float(steady.max() > SURE), "chances": chances}
        row["named"] = np.mean(chances[own].argmax(axis=1) == STRUCTURES.get(cell.drift, 0))
        row["first line clear"] = float(found["first line"] == 2)
        row["sure of a swing"] = float(found["level swings"] > SURE)
        if cell.drift == "constant":
            row["any alarm"] = max(row["false alarm"], row["first line clear"])
        flagged = [term for term, chance in found["checks"].items() if chance > SURE]
        row["flagged"] = float(cell.drift in flagged if cell.drift in LEFT_OUT else bool(flagged))
        if cell.drift in LEVELS:
            row["false alarm"] = float(drifts[1] > SURE)
            row["both found"] = float(drifts[0] > SURE and min(found["jumps"]) > 0.5)
        row["dated"] = float(abs(found["date miss"]) <= 5)
    return row


def report(results: Path) -> None:
    table = pd.DataFrame(map(measures, read(results))).set_index([*Cell._fields, "index"])
    runs = {run: rows.drop(columns="run") for run, rows in table.groupby("run")}
    short, keys = runs["short"], list(Cell._fields)
    cells = short.drop(columns="chances").groupby(keys, sort=False)
    means = cells.mean().assign(sets=cells.size())
    print(f"\nBreaks dated within 5 periods: {means.pop('dated')['break', 'normal', 1]:.0%}")
    show("Each cell", [*keys, *means], means.reset_index().itertuples(index=False))

    if "default" in runs:
        other = runs["default"]
        same = short.loc[other.index]
        gaps = np.hstack([abs(x[:, 0]) for x in other["chances"] - same["chances"]])
        errors = other["error"].mean(), same["error"].mean()
        header = ["Data sets", "Mean gap in P(drift)", "Largest", "Error, default", "Error, short"]
        show("Default runs", header, [[len(other), gaps.mean(), gaps.max(), *errors]])
    if "shrinkTVP" in runs:
        names = ["error", "covered", "slope error", "slope covered"]
        both = runs["shrinkTVP"][names].add_suffix(", peer").join(short[names], how="inner")
        gap = both["error"] - both["error, peer"]
        both = both.assign(gap=gap, closer=gap < 0)
        groups = [*both.groupby(["drift", "regressors"], sort=False), (("all", ""), both)]
        rows = ([*key, len(x), *x.mean(), x["gap"].sem()] for key, x in groups)
        show("Beside shrinkTVP", ["drift", "regressors", "sets", *both, "se of gap"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", type=Path)
    parser.add_argument("--sets", type=int, default=100, help="in each cell")
    parser.add_argument("--default-sets", type=int, default=1, help="fitted with the defaults too")
    parser.add_argument("--peer-sets", type=int, default=5, help="fitted by shrinkTVP too")
    asked = parser.parse_args()
    complete(asked.results, "short", asked.sets)
    complete(asked.results, "default", min(asked.default_sets, asked.sets))
    if peer.available():
        complete(asked.results, "shrinkTVP", min(asked.peer_sets, asked.sets), PLAIN_CELLS)
    else:
        print(peer.MISSING)
    report(asked.results)
