"""Tables 1 to 3 and figure 1 of Stock and Watson (1998), for a drifting mean at T = 500.

Run `python -m benchmarks.papers.stock_watson_tables`. Printed values are the authors'.
"""

import numpy as np
import pandas as pd

import tvpbayes as tvp
from benchmarks.timing import show
from tvpbayes.papers.stock_watson import estimates, inversion, printed_table
from tvpbayes.papers.stock_watson.statistics import NAMES

T = printed_table.PERIODS
REPLICATIONS = 10_000
LAMS = np.array([*range(11), 12, 14, 16, 18, 20, 25, 30], dtype=float)
SEARCHED = np.linspace(0, 60, 240)  # the grid on which the authors maximized
ESTIMATORS = ("MPLE", "MMLE", *NAMES)

# Table 1 in per cent: a row for each estimator, and a column for each of LAMS.
PILE_UP = np.array([
    [96, 91, 88, 81, 72, 65, 56, 48, 42, 37, 30, 24, 15, 13, 9, 7, 3, 1],
    [66, 60, 57, 47, 40, 35, 28, 24, 19, 17, 13, 9, 6, 4, 3, 2, 1, 1],
    [50, 47, 42, 34, 28, 24, 19, 15, 13, 11, 9, 6, 3, 3, 2, 1, 1, 1],
    [50, 47, 42, 34, 28, 24, 19, 16, 13, 12, 9, 7, 4, 3, 3, 1, 1, 1],
    [50, 47, 42, 34, 29, 24, 19, 16, 13, 12, 9, 7, 4, 3, 2, 1, 1, 1],
    [50, 46, 43, 35, 29, 24, 19, 16, 13, 12, 9, 6, 4, 3, 2, 1, 1, 1],
    [50, 47, 44, 35, 29, 24, 18, 14, 12, 9, 7, 5, 3, 1, 1, 1, 1, 1],
    [50, 47, 43, 37, 30, 26, 20, 15, 13, 10, 7, 5, 2, 1, 1, 1, 1, 1],
]).T / 100  # fmt: skip
# Some rows of table 2, which has no column for the MMLE.
EFFICIENCY = {
    2: (0.19, 1.09, 1.07, 1.07, 0.96, 1.07, 1.02),
    4: (0.62, 1.06, 1.06, 1.06, 1.02, 1.06, 1.00),
    6: (0.71, 0.94, 0.92, 0.99, 1.00, 1.03, 1.08),
    8: (0.77, 0.77, 0.77, 0.85, 0.85, 0.91, 0.98),
    10: (0.80, 0.65, 0.65, 0.71, 0.74, 0.80, 0.80),
    14: (0.57, 0.50, 0.49, 0.57, 0.57, 0.57, 0.57),
    20: (0.40, 0.33, 0.33, 0.40, 0.40, 0.40, 0.40),
}


class LocalLevel:
    """Likelihoods of many series at once, in the basis that makes their covariance diagonal."""

    def __init__(self) -> None:
        time = np.arange(1, T + 1)
        self.eigenvalues, self.vectors = np.linalg.eigh(np.minimum.outer(time, time) / T**2)
        self.ones = self.vectors.sum(axis=0)

    def draw(self, lam: float, normals: np.ndarray) -> np.ndarray:
        return normals * np.sqrt(1 + lam**2 * self.eigenvalues)

    def squares(self, rotated: np.ndarray, lams: np.ndarray) -> np.ndarray:
        """The GLS sum of squares of each series at each lam."""
        weights = 1 / (1 + np.outer(self.eigenvalues, lams**2))
        return rotated**2 @ weights - ((rotated * self.ones) @ weights) ** 2 / (
            self.ones**2 @ weights
        )

    def maxima(self, rotated: np.ndarray) -> np.ndarray:
        """The profile and the marginal estimate of each series."""
        variances = 1 + np.outer(self.eigenvalues, SEARCHED**2)
        log_det, logs = np.log(variances).sum(axis=0), np.log(self.squares(rotated, SEARCHED))
        profile = T * logs + log_det
        marginal = (T - 1) * logs + log_det + np.log(self.ones**2 @ (1 / variances))
        return SEARCHED[np.stack([profile.argmin(axis=1), marginal.argmin(axis=1)], axis=1)]

    def best_power(self, lam: float, normals: np.ndarray) -> float:
        """The power of the 5% test that is optimal against this very lam."""
        null, drifting = (
            np.divide(*self.squares(self.draw(truth, normals), np.array([0, lam])).T)
            for truth in (0, lam)
        )
        return float(np.mean(drifting > np.quantile(null, 0.95)))


def gap_to_fit_ml(level: LocalLevel, rotated: np.ndarray) -> float:
    """The largest distance between the search above and `fit_ml`."""
    found = []
    for y in rotated @ level.vectors.T:
        model = tvp.StockWatson("y ~ 1", pd.DataFrame({"y": y}))
        found.append([model.fit_ml(kind=kind).params["lam"] for kind in ("profile", "marginal")])
    return float(np.abs(np.array(found) - level.maxima(rotated)).max())


def efficiency(lams: np.ndarray, near: np.ndarray, lam: float) -> np.ndarray:
    """The share of each estimator's rows that the MMLE needs, to be as often near the truth.

    At a given drift per period, lam is proportional to the count of rows.
    """
    targets = np.delete(near[lams == lam][0], 1)
    return np.interp(targets, np.maximum.accumulate(near[:, 1]), lams) / lam


def beside(ours: np.ndarray, printed: np.ndarray) -> list[str]:
    pairs = zip(ours, printed, strict=True)
    return [f"{a:.2f} ({b:.2f})" for a, b in pairs]


def main() -> None:
    statistics, level = estimates.paper_statistics(), LocalLevel()
    grid = inversion.lam_grid(statistics.regression)
    table = inversion.simulate(statistics, grid, seed=1, replications=50_000)
    medians = inversion.quantile_curves(table, [0.5])[0]
    ours = np.transpose([np.interp(printed_table.LAM, grid, curve) for curve in medians.T])
    errors = np.abs(ours / printed_table.MEDIANS - 1)
    rows = [[lam, *beside(ours[lam], printed_table.MEDIANS[lam])] for lam in (0, 5, 10, 20, 30)]
    rows.append(["largest gap, 31 rows", *(f"{gap:.1%}" for gap in errors.max(axis=0))])
    show("Table 3: medians (printed)", ["lam", *NAMES], rows)

    # Fresh series, so that no estimator meets the numbers that its table was made from.
    lams = np.union1d(LAMS, [0.25, 0.5, 0.75, 1.5])
    normals = np.random.default_rng(2).standard_normal((REPLICATIONS, T))
    values = inversion.simulate(statistics, lams, seed=3, replications=REPLICATIONS)
    maxima = np.stack([level.maxima(level.draw(lam, normals)) for lam in lams], axis=1)
    found = np.concatenate([maxima, inversion.invert(grid, medians, values)], axis=-1)

    piled = (found == 0).mean(axis=0)[np.isin(lams, LAMS)]
    rows = [[f"{LAMS[i]:g}", *beside(piled[i], PILE_UP[i])] for i in (0, 1, 3, 5, 7, 10, 15)]
    rows.append(["largest gap, 18 rows", *(f"{g:.3f}" for g in np.abs(piled - PILE_UP).max(0))])
    show("Table 1: probability that the estimate is 0 (printed)", ["lam", *ESTIMATORS], rows)
    gap = gap_to_fit_ml(level, level.draw(5, normals[:100]))
    print(f"\nOn 100 series, fit_ml is within {gap:.2f} of this search, whose step is 0.25.")

    near = (np.abs(found - lams[:, None]) < lams[:, None] / 2).mean(axis=0)
    rows = [[lam, *beside(efficiency(lams, near, lam), row)] for lam, row in EFFICIENCY.items()]
    show("Table 2: efficiency relative to the MMLE (printed)", ["lam", "MPLE", *NAMES], rows)

    power = (values > np.quantile(table[:, 0], 0.95, axis=0)).mean(axis=0)
    rows = [
        [lam, *(f"{p:.2f}" for p in (level.best_power(lam, normals), *power[lams == lam][0]))]
        for lam in (2, 4, 7, 10, 14, 20, 30)
    ]
    show("Figure 1: power of 5% tests", ["lam", "envelope", *NAMES], rows)


if __name__ == "__main__":
    main()
