"""The pages of plain PyMC have the packaged models' posterior densities."""

import itertools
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
    "cooley_prescott_1976": lambda data: tvp.CooleyPrescott(OKUN, data, pivot="zero"),
    "sarris_1973": lambda data: tvp.Sarris(OKUN, data, drift=MIXED, pivot="zero"),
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
    page = runpy.run_path(str(Path(__file__).parents[2] / "models" / f"{name}.py"))
    packaged = PAGES[name](page["data"]).to_pymc()
    for point in np.random.default_rng(0).normal(size=(2, 4)):
        assert density(page["model"], point) == pytest.approx(density(packaged, point), rel=1e-9)


@pytest.mark.slow
def test_the_page_of_search_has_the_same_density():
    page = runpy.run_path(str(Path(__file__).parents[2] / "models" / "search.py"))
    ours = page["model"]
    packaged = tvp.search_model(OKUN, page["data"]).to_pymc()
    first, second = (model.compile_logp(mode=INTERPRETED) for model in (ours, packaged))
    shapes = {name: x.shape for name, x in packaged.initial_point().items()}
    rng = np.random.default_rng(0)
    for wander, trend, slope in itertools.product(range(3), range(3), range(4)):
        structure = np.array([wander, trend, (wander + slope) % 2, slope])
        point = {name: rng.normal(size=shape) for name, shape in shapes.items()}
        point |= {
            "structure": structure,
            "may_move": np.array([int(structure[:3].any())]),
            "jump_count": rng.integers(1, 6, 2),
            "jump_at": rng.integers(3, 58, (2, 5)),
            "outlier_class": rng.integers(1, 4, 60) * (rng.random(60) < 0.05),
        }
        renamed = point | {"ar_interval__": point["ar_pacf_interval__"]}
        own = {x.name: renamed[x.name].squeeze() for x in ours.value_vars}
        assert np.isfinite(first(own))
        assert first(own) == pytest.approx(second(point), rel=1e-9)
