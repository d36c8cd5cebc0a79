"""The pages of plain PyMC have the packaged models' posterior densities."""

import runpy
from pathlib import Path

import numpy as np
import pytest

import tvpbayes as tvp
from tests.examples import OKUN
from tvpbayes.ops.base import INTERPRETED

MIXED = {"Intercept": tvp.ARIMA(1, 0, 0), "gdp_growth": tvp.RandomWalk()}
PAGES = {
    "cooley_prescott_1973": lambda data: tvp.AdaptiveRegression("volume ~ 1", data),
    "cooley_prescott_1976": lambda data: tvp.CooleyPrescott(OKUN, data),
    "sarris_1973": lambda data: tvp.Sarris(OKUN, data, drift=MIXED),
}


def density(model, point):
    shapes = model.eval_rv_shapes()
    ends = np.cumsum([np.prod(shapes[value.name], dtype=int) for value in model.value_vars])
    parts = zip(model.value_vars, np.split(point, ends), strict=False)
    return model.compile_logp(mode=INTERPRETED)(
        {v.name: x.reshape(shapes[v.name]) for v, x in parts}
    )


@pytest.mark.parametrize("name", PAGES)
def test_the_same_density(name):
    page = runpy.run_path(Path(__file__).parents[2] / "models" / f"{name}.py")
    packaged = PAGES[name](page["data"]).to_pymc()
    for point in np.random.default_rng(0).normal(size=(2, 4)):
        assert density(page["model"], point) == pytest.approx(density(packaged, point), rel=1e-9)
