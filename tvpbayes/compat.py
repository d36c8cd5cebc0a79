"""What differs between PyMC 5 with ArviZ 0.23, and PyMC 6 with ArviZ 1."""

from collections.abc import Mapping
from functools import cache
from importlib.metadata import version
from typing import Any

import xarray as xr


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


def standard_normals(shape: tuple[Any, ...], rng: Any) -> tuple[Any, Any]:
    """The advanced PyTensor generator, and the draws."""
    from pytensor.tensor.random import normal

    if _major("pytensor") >= 3:
        return normal(size=shape, rng=rng, return_next_rng=True)
    return normal(size=shape, rng=rng).owner.outputs
