"""The study of Rosenberg's section IV, beside his tables.

Run `python -m benchmarks.papers.panel_efficiency`.

There are 20 units, 15 periods, and three fixed and three varying coefficients. Every estimator is
linear in y, so its true mean square error follows from its weights and the dense covariance.

The paper gives only the mean convergence rate and the dispersion's share of the variance. Here all
three coefficients have that rate and an equal share, and there is no communal variation.

The approximate filter runs from two starts. The package's own is the diffuse one of eq. 37a. The
"wide start" puts a large P_0 in the covariance, as in eq. 24a, where the averaging then acts on it.
"""

import itertools
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.timing import show
from tests.dense_panel import Dense
from tvpbayes.kernels.panel import approximate, linear
from tvpbayes.kernels.panel.columns import TERMS, prepare
from tvpbayes.kernels.panel.moments import Estimated, loadings
from tvpbayes.kernels.panel.system import Dynamics, Panel, States, assemble
from tvpbayes.kernels.start import MARGINAL

WIDE_START = 1000.0
N, T, K, VARYING = 20, 15, 6, [3, 4, 5]
# The mean rate and the share, as the paper's tables list them.
STRUCTURES = [
    (0.6, 0.957), (0.833, 0.977), (0.6, 0.938), (0.833, 0.972),
    (0.8, 0.963), (0.517, 0.938), (0.8, 0.971), (0.517, 0.98),
]  # fmt: skip
# Each group's four designs: rho_T when serial, then rho_0, rho_V and rho_I.
DESIGNS = [(0.6, 0, 0, 0), (0.9, 0, 0, 0.3), (0.6, 0, 0.3, 0), (0.9, 0.1, 0.2, 0.2)]
# The paper's largest percentage inefficiencies: eight without serial correlation, eight with.
PAPER = {
    "1: population mean": {
        "wide start": "7 17 6 16 13 6 14 12 10 26 9 25 36 20 38 34",
        "OLS": "232 392 269 378 338 234 368 536 317 546 269 510 363 267 369 644",
    },
    "2: unit forecasts": {
        "wide start": "1 1 0 0 1 1 0 1 1 0 0 0 0 0 0 0",
        "method M": "39 138 29 156 97 45 78 189 76 155 56 166 115 76 141 338",
        "OLS": "53 131 43 149 117 53 118 212 71 184 55 199 131 62 130 233",
    },
    "3: aggregate forecast": {
        "wide start": "1 3 1 3 4 4 2 14 1 3 1 2 1 1 1 0",
        "method M": "85 28 51 8 15 44 56 228 50 60 29 71 139 5 10 12",
        "OLS": "148 170 153 183 255 278 234 326 112 182 105 205 148 79 131 210",
    },
}
VALIDITY = ["V, units", "V, population", "with s2, units", "with s2, population", "s2", "log L"]
PAPER_VALIDITY = {
    (False, "wide start"): [1.025, 1.028, 1.043, 1.039, 1.032, 8.5],
    (False, "OLS"): [0.002, 0.007, 0.069, 0.239, 64.66, -369.4],
    (True, "wide start"): [0.493, 0.446, 0.499, 0.451, 1.027, 8.9],
    (True, "OLS"): [0.001, 0.003, 0.048, 0.117, 67.91, -269.6],
}


def regressors(rng: Any, serial: float, overall: float, variable: float, unit: float) -> np.ndarray:
    parts = {(1, T, 1): overall, (1, T, K): variable, (N, T, 1): unit}
    parts[N, T, K] = 1 - sum(parts.values())
    X: Any = sum(np.sqrt(share) * rng.normal(size=shape) for shape, share in parts.items())
    for t in range(1, T):
        X[:, t] = serial * X[:, t - 1] + np.sqrt(1 - serial**2) * X[:, t]
    return X


def approximate_filter(panel: Panel, dynamics: Dynamics, states: States) -> tuple[Any, Any]:
    """Its weights on y, and the covariances that it claims in the last period.

    The weights are (N + 1, 2, K, N T): for each unit and the population, the last period's
    coefficients given the earlier rows, and given all.
    """
    levels = {"unit": [panel.group, np.arange(N)], "population": [panel.group[:1]]}

    def read(y: np.ndarray, combinations: np.ndarray) -> np.ndarray:
        columns = prepare(panel._replace(y=y), dynamics)
        moments = approximate.moments(panel, states, columns, T - 2, False)
        found = Estimated(panel, dynamics, moments, states, columns, np.array([T - 2, T - 1]))
        return np.concatenate([
            found.read(loadings(panel, combinations, level)[None, None], *who, steps=[1, 0])
            for level, who in levels.items()
        ], axis=1)  # fmt: skip

    weights = np.stack([read(y, np.eye(K))[0] for y in np.eye(N * T).reshape(-1, N, T)], axis=-1)
    of_sums = read(panel.y, (np.eye(K) + np.eye(K)[:, None]).reshape(-1, K))[1, :, 1]
    of_sums = of_sums.reshape(-1, K, K)
    single = np.diagonal(of_sums, axis1=1, axis2=2) / 4
    return weights, (of_sums - single[:, None] - single[..., None]) / 2


def study(phi: float, share: float, X: np.ndarray, rng: Any) -> dict[tuple[str, str], float]:
    """One specification's figures, by table and method."""
    unit_cov, zero = share / (1 - share) / 3 * (1 - phi**2) * np.eye(3), np.zeros((K, K))
    dense = Dense(np.zeros((N, T)), X, VARYING, np.ones(1), np.full(3, phi), unit_cov, zero)
    panel = Panel(dense.y, X, np.array(VARYING), np.zeros(N, dtype=np.int64), False, False)
    dynamics = Dynamics(
        np.ones(1), dense.phi, unit_cov, zero, np.zeros(1), np.zeros(3), 0 * unit_cov,
        np.zeros(0), np.zeros((0, 0)),
    )  # fmt: skip
    (cov, flat), Z = dense.joint(), X.reshape(-1, K)
    V, rows = cov[: N * T, : N * T], np.arange(N * T).reshape(N, T)
    last = np.arange(N * T, len(cov)).reshape(-1, T, K)[: N + 1, -1]

    def error(weights: np.ndarray, target: np.ndarray) -> np.ndarray:
        cross = weights @ cov[: N * T, target]
        return weights @ V @ weights.T - cross - cross.T + cov[np.ix_(target, target)]

    def exact_weights(seen: np.ndarray, target: np.ndarray) -> np.ndarray:
        """Those of the best linear unbiased estimator."""
        at, weights = rows[seen], np.zeros((len(target), N * T))
        system = np.block([[V[np.ix_(at, at)], Z[at]], [Z[at].T, zero]])
        solved = np.linalg.solve(system, np.vstack([cov[np.ix_(at, target)], flat[target].T]))
        weights[:, at] = solved[:-K].T
        return weights

    def size(matrices: Any) -> np.ndarray:
        return np.linalg.det(matrices) ** (1 / K)

    earlier = rows < rows[:, -1:]
    starts = {"approximate": assemble(panel, dynamics), "wide start": assemble(panel, dynamics)}
    starts["wide start"].initial[0, :K, :K] = WIDE_START * np.eye(K)
    estimators, claimed, forecasters = {"OLS": [np.linalg.pinv(Z)] * (N + 1)}, {}, {}
    for name, states in starts.items():
        weights, claimed[name] = approximate_filter(panel, dynamics, states)
        estimators[name] = weights[:, 1]
        forecasters[name] = np.einsum("nk,nkr->nr", X[:, -1], weights[:N, 0])
    forecasters["method M"] = X[:, -1] @ weights[N, 0]
    forecasters["OLS"] = X[:, -1] @ np.linalg.pinv(Z * earlier.reshape(-1, 1))
    found, best = {}, error(exact_weights(earlier, rows[:, -1]), rows[:, -1])
    for name, forecaster in forecasters.items():
        for table, total in (("2: unit forecasts", np.trace), ("3: aggregate forecast", np.sum)):
            found[table, name] = 100 * (total(error(forecaster, rows[:, -1])) / total(best) - 1)

    # The error variance and the likelihood depend on y, so they are averaged over 20 samples.
    samples = (rng.normal(size=(20, N * T)) @ np.linalg.cholesky(V).T).reshape(-1, N, T)

    def fit(states: States | None) -> tuple[float, float]:
        """The mean RSS and marginal log-likelihood of the filter, or without `states` exactly."""
        terms = []
        for y in samples:
            columns, out = linear.solve(panel._replace(y=y), dynamics, MARGINAL, TERMS)
            if states is None:
                terms.append([out.terms[:2].sum() - columns.log_det, out.terms[2]])
                continue
            log_det, (gram,), *_ = approximate.run(panel, states, columns, False)
            log_det += np.linalg.slogdet(gram[:K, :K])[1]
            terms.append([log_det, 1 / np.linalg.inv(gram)[K, K]])
        log_det, rss = np.transpose(terms)
        return rss.mean(), np.mean(-(log_det + (N * T - K) * np.log(rss)) / 2)

    exact, best = fit(None), size(error(exact_weights(rows >= 0, last[N]), last[N]))
    claimed["OLS"] = np.linalg.inv(Z.T @ Z)
    starts["OLS"] = assemble(panel, dynamics._replace(unit_cov=0 * unit_cov))
    for name, stated in claimed.items():
        rss, height = fit(starts[name])
        true = size([error(*pair) for pair in zip(estimators[name], last, strict=True)])
        found["1: population mean", name] = 100 * (true[N] / best - 1)
        ratios, s2 = size(stated) / true, rss / exact[0]
        V_units, V_mean = ratios[:N].mean(), ratios[N]
        values = V_units, V_mean, s2 * V_units, s2 * V_mean, s2, height - exact[1]
        found |= {(table, name): value for table, value in zip(VALIDITY, values, strict=True)}
    return found


def main() -> None:
    rng, results = np.random.default_rng(1973), {}
    for serial, at, design in itertools.product((False, True), range(8), DESIGNS):
        X = regressors(rng, design[0] * serial, *design[1:])
        results[serial, at, design] = study(*STRUCTURES[at], X, rng)
    table = pd.DataFrame(results.values(), pd.MultiIndex.from_tuples(results))
    worst = table.groupby(level=[0, 1]).max()
    for title, methods in PAPER.items():
        cells = [
            [
                f"{ours:.0f} ({paper})"
                for ours, paper in zip(worst[title, name], text.split(), strict=True)
            ]
            for name, text in methods.items()
        ]
        cells.insert(0, [f"{ours:.1f}" for ours in worst[title, "approximate"]])
        labels = [["yes" if serial else "no", *STRUCTURES[at]] for serial, at in worst.index]
        rows = [[*label, *row] for label, *row in zip(labels, *cells, strict=True)]
        show(f"Table {title}", ["Serial X", "Rate", "Share", "approximate", *methods], rows)

    rows = []
    for serial, name in itertools.product((False, True), ("approximate", "wide start", "OLS")):
        row, paper = ["yes" if serial else "no", name], PAPER_VALIDITY.get((serial, name))
        for at, measure in enumerate(VALIDITY):
            values = table.xs(serial, level=0)[measure, name].to_numpy()
            distance = np.abs(values if measure == "log L" else np.log(values))
            row.append(f"{values[distance.argmax()]:.3g}" + (f" ({paper[at]})" if paper else ""))
        rows.append(row)
    show("Table 4: the most deviant cases", ["Serial X", "Method", *VALIDITY], rows)


if __name__ == "__main__":
    main()
