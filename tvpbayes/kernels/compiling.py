"""How kernels are compiled and cached."""

import hashlib
import inspect
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias

import numba
import numpy as np
from numba.core.imputils import impl_ret_borrowed
from numba.extending import intrinsic, register_jitable
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

_KERNELS = Path(__file__).parent

# Fused multiply-adds only: the other fast-math flags would drop our NaN checks.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function` on first use, and keep the machine code on disk where possible."""
    # Numba notices edits to a function's own file only, and not to the kernels that it calls.
    folders = {_KERNELS, _KERNELS / "series", Path(inspect.getfile(function)).parent}
    function.__qualname__ += f"_{_stamp(*sorted(folders)):x}"
    try:
        return numba.njit(cache=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
    except RuntimeError:  # neither the install nor the home folder is writable
        return numba.njit(**_OPTIONS)(function)


def callback(function: Callable[..., Any], signature: Any) -> Any:
    """Compile `function` now as a C function, cached in the same way."""
    try:
        return numba.cfunc(signature, cache=True)(function)
    except RuntimeError:
        return numba.cfunc(signature)(function)


def source_stamp() -> int:
    """A hash of the kernels and Ops, so that PyTensor never reuses code from an older source."""
    return _stamp(_KERNELS, _KERNELS / "series", _KERNELS / "panel", _KERNELS.parent / "ops")


@cache
def _stamp(*folders: Path) -> int:
    digest = hashlib.sha256()
    for path in sorted(path for folder in folders for path in folder.glob("*.py")):
        digest.update(path.read_bytes())
    return int.from_bytes(digest.digest()[:7])


@intrinsic
def _as_writable(typing: Any, array: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return impl_ret_borrowed(context, builder, signature.return_type, args[0])

    return array.copy(readonly=False)(array), lower


@register_jitable(no_cpython_wrapper=True)
def standard(array: Array) -> Array:
    """Inside Numba: `array` under the one type that the kernels are compiled for.

    A read-only or strided input would otherwise compile them again. Never write to the result.
    """
    return _as_writable(np.ascontiguousarray(array))


def standard_copy(array: Any) -> Array:
    """The same from Python, as a copy."""
    return np.array(array, dtype=np.float64, order="C")
