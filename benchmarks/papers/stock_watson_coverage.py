"""How often median-unbiased estimates fall below the truth, and how often 90% intervals cover it.

Run `python -m benchmarks.papers.stock_watson_coverage`. Each cell is the range over the six
statistics.
"""

import itertools

import numpy as np
import pandas as pd
from scipy import signal

import tvpbayes as tvp
from benchmarks.timing import show
from tvpbayes.papers.stock_watson import inversion
from tvpbayes.papers.stock_watson.regression import Prewhitened, autoregression
from tvpbayes.papers.stock_watson.statistics import Statistics

DESIGNS = list(itertools.product((100, 500), (1, 3)))
TRIM = 0.15
RHO = 0.5


def regressors(periods: int, k: int, rng: np.random.Generator) -> np.ndarray:
    """An intercept, and AR(1) regressors with a mean."""
    noise = rng.standard_normal((periods, k - 1))
    return np.column_stack([np.ones(periods), 1 + signal.lfilter([1], [1, -0.5], noise, axis=0)])


def responses(
    X: np.ndarray, lam: float, ar: list[float], count: int, rng: np.random.Generator
) -> np.ndarray:
    """(periods, count) draws of equations 1 to 5, made without the package's simulation."""
    lag_polynomial, (periods, k) = [1, *np.negative(ar)], X.shape
    filtered = signal.lfilter(lag_polynomial, [1], X, axis=0)[len(ar) :]
    cov = (lam / len(filtered)) ** 2 * np.linalg.inv(filtered.T @ filtered / len(filtered))
    paths = rng.multivariate_normal(np.zeros(k), cov, (periods, count)).cumsum(axis=0)
    noise = rng.standard_normal((100 + periods, count))
    errors = signal.lfilter([1], lag_polynomial, noise, axis=0)[100:]
    return np.einsum("tk,tnk->tn", X, paths) + errors


def with_known_errors(
    periods: int, k: int, ar: list[float], lams: tuple[int, ...], count: int = 10_000
) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each lam, the shares below and covered. One table serves every series."""
    rng = np.random.default_rng([periods, k])
    X = regressors(periods + len(ar), k, rng)
    regression = Prewhitened(X, np.ones(len(X), dtype=bool), np.array(ar))
    statistics, grid = Statistics(regression, TRIM), inversion.lam_grid(regression)
    table, shares = inversion.simulate(statistics, grid, seed=0), []
    for lam in lams:
        batches = (responses(X, lam, ar, 500, rng) for _ in range(count // 500))
        values = np.vstack([statistics.of(regression.filter(y)) for y in batches])
        estimate, lower, upper = inversion.estimates_and_limits(grid, table, values, 0.9)
        shares.append(((estimate < lam).mean(axis=0), ((lower <= lam) & (lam <= upper)).mean(0)))
    return shares


def with_estimated_errors(
    periods: int, k: int, lam: int, by_ml: bool, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """The same when each series has its own AR(1) estimate, and so its own table.

    Both events depend only on the statistic's rank among draws at the true lam, so only that
    row of each table is simulated.
    """
    rng = np.random.default_rng([periods, k, lam])
    X, ranks = regressors(periods + 1, k, rng), []
    for index, y in enumerate(responses(X, lam, [RHO], count, rng).T):
        if by_ml:
            frame = pd.DataFrame(X[:, 1:]).add_prefix("x")
            formula = " + ".join(["y ~ 1", *frame.columns])
            ar = tvp.StockWatson(formula, frame.assign(y=y), ar=1).fit_ml().params["ar"]
        else:
            ar = autoregression(y - X @ np.linalg.lstsq(X, y)[0], 1)
        regression = Prewhitened(X, np.ones(len(X), dtype=bool), ar)
        statistics = Statistics(regression, TRIM)
        draws = inversion.simulate(statistics, np.array([lam]), seed=index, replications=39)
        ranks.append((draws[:, 0] < statistics.of(regression.filter(y)[:, None])).sum(axis=0))
    rank = np.array(ranks)  # from 0 to 39
    return (rank < 20).mean(axis=0), ((rank >= 2) & (rank < 38)).mean(axis=0)


def report(title: str, lams: tuple[int, ...], measure) -> None:
    def span(shares: np.ndarray) -> str:
        return f"{100 * shares.min():.1f}-{100 * shares.max():.1f}"

    header = ["T", "k", *(f"lam = {lam}: {what}" for lam in lams for what in ("below", "covered"))]
    rows = (
        [periods, k, *(span(part) for pair in measure(periods, k) for part in pair)]
        for periods, k in DESIGNS
    )
    show(title, header, rows)


def main() -> None:
    lams = (5, 15, 40)
    for title, ar in (("White noise", []), (f"AR(1) errors at {RHO}, known", [RHO])):
        report(
            f"{title}: per cent of 10,000 series",
            lams,
            lambda periods, k, ar=ar: with_known_errors(periods, k, ar, lams),
        )
    for title, by_ml, count in (("the paper's AR step", False, 1000), ("fit_ml", True, 300)):
        report(
            f"AR(1) errors at {RHO}, estimated by {title}: per cent of {count:,} series",
            lams,
            lambda periods, k, by_ml=by_ml, count=count: [
                with_estimated_errors(periods, k, lam, by_ml, count) for lam in lams
            ],
        )


if __name__ == "__main__":
    main()
