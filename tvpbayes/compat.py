"""What differs between PyMC 5 with ArviZ 0.23, and PyMC 6 with ArviZ 1."""

from collections.abc import Mapping
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray


@cache
def _major(package: str) -> int:
    return int(version(package).split(".")[0])


def gradient_hook() -> str:
    """The name of the method through which PyTensor asks an Op for its gradient."""
    return "pullback" if _major("pytensor") >= 3 else "L_op"


def inference_data(groups: Mapping[str, xr.Dataset]) -> Any:
    """The container that the installed ArviZ takes."""
    if _major("arviz") >= 1:
        return xr.DataTree.from_dict(groups)
    import arviz

    return arviz.InferenceData(**groups)


def group(idata: Any, name: str) -> xr.Dataset:
    """One group of either container."""
    found = idata[name]
    return found.to_dataset() if isinstance(found, xr.DataTree) else found


def smooth_weights(log_weights: NDArray[np.float64]) -> tuple[NDArray[np.float64], float]:
    """Pareto-smoothed, normalized log importance weights, and the tail's shape k."""
    if np.ptp(log_weights) < 1e-9:  # equal weights have no tail to fit
        return np.full(len(log_weights), -np.log(len(log_weights))), 0.0
    if _major("arviz") >= 1:
        from arviz_stats.base import array_stats

        # This version takes the log-likelihood, whose negative is the log weight.
        smoothed, shape = array_stats.psislw(-log_weights, r_eff=1.0)
    else:
        import arviz

        with np.errstate(over="ignore"):  # a point of its grid then gets no weight, rightly
            smoothed, shape = arviz.psislw(log_weights.copy())
    return np.asarray(smoothed), float(shape)


def standard_normals(shape: tuple[Any, ...], rng: Any) -> tuple[Any, Any]:
    """The advanced PyTensor generator, and the draws."""
    from pytensor.tensor.random import normal

    if _major("pytensor") >= 3:
        return normal(size=shape, rng=rng, return_next_rng=True)
    return normal(size=shape, rng=rng).owner.outputs
