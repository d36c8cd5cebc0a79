"""Requests that the sampler cannot serve get our own error, before any work is done."""

import inspect

import numpy as np
import nutpie
import pytest

import tvpbayes as tvp
from tests.examples import drifting_frame

FRAME, FORMULA, _ = drifting_frame(0, 60)
NEWER = "adaptation" in inspect.signature(nutpie.sample).parameters
LOW_RANK = {"adaptation": "low_rank"} if NEWER else {"low_rank_modified_mass_matrix": True}
UNUSABLE = {
    "tune": [0, -1, 100.0, "many", 10**12],
    "cores": [0, 1.5],
    "target_accept": [0, 1, 95, np.nan, None],
    "maxdepth": [0, 2**70],
    "max_energy_error": [-1],
    "sampler": ["mclmc", "gibbs"],
    "adaptation": ["flow", "dense"],
    "transform_adapt": [True],
    "seed": [3],
    "progress_bar": [False],
    "num_draws": [5],
    "store_divergences": [1],
    "mass_matrix_gamma": [1e-5],
    "step_size_adapt_method": ["fast"],
    "nuts_sampler": ["pymc"],
}


def fit(**options):
    return tvp.Sarris(FORMULA, FRAME).fit(20, method="nuts", progressbar=False, **options)


@pytest.mark.parametrize(("name", "value"), [(k, v) for k in UNUSABLE for v in UNUSABLE[k]])
def test_an_unusable_option_is_named(name, value):
    with pytest.raises(ValueError, match=name) as caught:
        fit(store_gradient=True, **{name: value})
    assert isinstance(caught.value, TypeError) and "\n" not in str(caught.value)


def test_a_misspelt_option_gets_a_hint():
    with pytest.raises(ValueError, match=r"'target_acept'.*Did you mean 'target_accept'"):
        fit(target_acept=0.9)


@pytest.mark.parametrize(
    "options",
    [
        {"tune": None, "cores": None, "max_energy_error": np.inf, "store_divergences": True},
        {"tune": np.int64(1), "cores": 1000, "target_accept": np.float32(0.8)},
        {"mass_matrix_gamma": 1e-5, **LOW_RANK, "init_mean": np.zeros(2), "num_tune": 50},
    ],
)
@pytest.mark.filterwarnings("ignore:The fit may not have converged")
def test_usable_options_give_draws(options):
    assert np.isfinite(fit(random_seed=1, **options).summary()["mean"]).all()


@pytest.mark.parametrize("method", ["exact", "nuts"])
@pytest.mark.parametrize("counts", [{"draws": 10**9}, {"draws": np.int64(2**62), "chains": 4}])
def test_too_many_draws_are_refused(method, counts):
    with pytest.raises(ValueError, match="Too many draws"):
        tvp.Sarris(FORMULA, FRAME).fit(method=method, **counts)
