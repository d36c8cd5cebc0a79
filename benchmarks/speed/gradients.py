"""Value plus gradient, beside statsmodels' `loglike` plus `score`.

Our side is the whole density that NUTS calls, priors included, called from Python.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import block_diag
from statsmodels.tsa.statespace.initialization import Initialization
from statsmodels.tsa.statespace.mlemodel import MLEModel

import tvpbayes as tvp
from benchmarks.speed.series import random_walks
from benchmarks.timing import seconds, show
from tvpbayes.inference.nuts.density import SamplingModel


class Walks(MLEModel):
    def __init__(self, y, X):
        k = X.shape[1]
        super().__init__(y, k_states=k, initialization="diffuse")
        self["design"] = X.T[None]
        self["transition"] = self["selection"] = np.eye(k)

    def update(self, params, **kwargs):
        self["obs_cov", 0, 0], self["state_cov"] = params[0] ** 2, np.diag(params[1:] ** 2)


class Arima(MLEModel):
    """Each coefficient is ARIMA(1,1,1), in two states: its level and its expected step."""

    def __init__(self, y, X):
        k = X.shape[1]
        super().__init__(y, k_states=2 * k, k_posdef=k)
        self["design"] = np.kron(X, [1, 0]).T[None]
        self.ssm.initialization = start = Initialization(2 * k)
        for j in range(k):
            start.set(2 * j, "diffuse")
            start.set(2 * j + 1, "stationary")

    def update(self, params, **kwargs):
        sd, ar, ma = params[1:].reshape(3, -1)
        self["obs_cov", 0, 0], self["state_cov"] = params[0] ** 2, np.diag(sd**2)
        self["transition"] = block_diag(*([[1, 1], [0, a]] for a in ar))
        self["selection"] = block_diag(*([[1], [a + m]] for a, m in zip(ar, ma, strict=True)))


def measure(periods: int, k: int, arima: bool) -> tuple[object, ...]:
    frame, formula, X = random_walks(periods, k)
    drift = tvp.ARIMA(1, 1, 1) if arima else tvp.RandomWalk()
    model, peer = (
        tvp.Sarris(formula, frame, drift=drift, pivot="zero"),
        (Arima if arima else Walks)(frame["y"], X),
    )
    lags = {"ar": 0.5, "ma": 0.2} if arima else {}
    params = np.r_[1.0, np.repeat([0.1, *lags.values()], k)]
    ours = model.log_likelihood({"sigma": 1.0, "drift_sd": 0.1, **lags})
    # statsmodels counts log(2 pi) / 2 for each diffuse row too.
    if abs(ours - peer.loglike(params) - k / 2 * np.log(2 * np.pi)) > 1e-6:
        raise SystemExit("the two likelihoods differ")

    sampled = SamplingModel(model._posterior)
    function, point, data = sampled.compile(), np.full(sampled.size, 0.3), sampled.data
    own, other = seconds(
        lambda: function(point, data), lambda: (peer.loglike(params), peer.score(params)), rounds=15
    )
    return drift, periods, k, 1e6 * own, 1e6 * other, other / own


def rows() -> Iterator[tuple[object, ...]]:
    yield measure(200, 3, False)
    yield measure(1000, 5, False)
    yield measure(1000, 10, False)
    yield measure(200, 10, False)
    yield measure(200, 1, True)
    yield measure(200, 3, True)


if __name__ == "__main__":
    header = ["Drift", "T", "k", "tvpbayes (µs)", "statsmodels (µs)", "Ratio"]
    show("Value plus gradient", header, rows())
