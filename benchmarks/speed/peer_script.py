"""Okun's law with random-walk coefficients, as a user of statsmodels would fit and plot it."""

import sys
from pathlib import Path

import numpy as np
import statsmodels.api as sm
from matplotlib import pyplot


class Walks(sm.tsa.statespace.MLEModel):
    start_params = (0.2, 0.02, 0.002)

    def __init__(self, y, X):
        super().__init__(y, k_states=2, initialization="diffuse")
        self["design"] = X.to_numpy().T[None]
        self["transition"] = self["selection"] = np.eye(2)

    def update(self, params, **kwargs):
        self["obs_cov", 0, 0], self["state_cov"] = params[0] ** 2, np.diag(params[1:] ** 2)


macro = sm.datasets.macrodata.load_pandas().data
growth = 400 * np.log(macro["realgdp"]).diff()
fit = Walks(macro["unemp"].diff()[1:], sm.add_constant(growth[1:])).fit(disp=False)
print(fit.summary())

means, sds = fit.states.smoothed, np.sqrt(fit.smoothed_state_cov.diagonal())
figure, panels = pyplot.subplots(2, sharex=True)
for axes, (_, mean), sd in zip(panels, means.items(), sds.T, strict=True):
    axes.plot(mean)
    axes.fill_between(mean.index, mean - 1.645 * sd, mean + 1.645 * sd, alpha=0.3)
means.to_csv(Path(sys.argv[1], "coefficients.csv"))
figure.savefig(Path(sys.argv[1], "coefficients.png"))
