"""Fits in a warm process: exact draws beside statsmodels, and the work that follows NUTS."""

import subprocess
import sys
from functools import partial

import numpy as np

import tvpbayes as tvp
from benchmarks.speed.gradients import Walks
from benchmarks.speed.series import random_walks
from benchmarks.timing import seconds, show
from tvpbayes.results import groups


class Peer(Walks):
    """Cooley-Prescott in statsmodels, over sigma and the logit of gamma."""

    start_params = (1.0, 0.0)

    def __init__(self, y, X):
        super().__init__(y, X)
        self.cov = 1 / (X**2).mean(axis=0)
        self.noise = (X**2 @ self.cov)[None, None]

    def update(self, params, **kwargs):
        variance, gamma = params[0] ** 2, 1 / (1 + np.exp(-params[1]))
        self["obs_cov"] = (1 - gamma) * variance * self.noise
        self["state_cov"] = np.diag(gamma * variance * self.cov)


def exact(k: int) -> list[object]:
    frame, formula, X = random_walks(200, k)
    build = partial(tvp.CooleyPrescott, formula, frame, pivot="zero")  # as in the peer
    gamma = 1 / (1 + np.exp(-Peer(frame["y"], X).fit(disp=False).params.iloc[1]))
    if abs(gamma - build().fit_ml().params["gamma"]) > 1e-3:
        raise SystemExit("the two models differ")
    own, other = seconds(
        lambda: build().fit(random_seed=1).ensemble.paths(),
        lambda: Peer(frame["y"], X).fit(disp=False),
    )
    return [k, own, other, own / other]


def after_sampling(periods: int, k: int) -> list[object]:
    frame, formula, _ = random_walks(periods, k)
    model = tvp.Sarris(formula, frame)
    fit = model.fit(random_seed=1, progressbar=False)
    drawn = fit.ensemble.predictor, fit.ensemble.draws, 4, 1
    sampling, paths, pointwise = seconds(
        lambda: model.fit(random_seed=1, progressbar=False),
        lambda: groups.draw_beta(*drawn),
        lambda: groups.data_groups(*drawn),
    )
    return [periods, k, sampling, paths, pointwise, (paths + pointwise) / sampling]


def start_up() -> list[object]:
    commands = ["-m", "tvpbayes", "--help"], ["-c", "import pandas"]
    own, other = seconds(
        *(
            lambda c=c: subprocess.run([sys.executable, *c], check=True, capture_output=True)
            for c in commands
        )
    )
    return [own, other, own / other]


if __name__ == "__main__":
    header = ["k", "4,000 exact draws with paths (s)", "One statsmodels ML fit (s)"]
    show("Cooley-Prescott, T=200", [*header, "Ratio"], map(exact, (1, 3)))
    header = ["T", "k", "Sampling (s)", "Paths (s)", "Pointwise (s)", "Ratio"]
    show("After 4,000 draws of NUTS", header, [after_sampling(200, 3), after_sampling(1000, 5)])
    show("Start-up", ["`tvpbayes --help` (s)", "`import pandas` (s)", "Ratio"], [start_up()])
