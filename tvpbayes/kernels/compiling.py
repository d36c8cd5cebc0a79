"""How kernels are compiled and cached."""

import hashlib
import inspect
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any, TypeAlias

import numba
import numpy as np
from numba.core.ccallback import CFunc
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.imputils import impl_ret_borrowed
from numba.extending import intrinsic, overload, register_jitable
from numpy.typing import NDArray

from tvpbayes.kernels.cache import cache_for

Array: TypeAlias = NDArray[Any]

_KERNELS = Path(__file__).parent

# Fused multiply-adds only: the other fast-math flags would drop our NaN checks.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}


class _Unfinished(JITCodeLibrary):
    """Code that is only ever linked into its callers.

    Numba optimizes each function and makes machine code of it, and then does so again in every
    caller up the chain. This leaves both steps to the outermost.
    """

    codegen = SimpleNamespace(set_env=lambda name, environment: None)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True


class _Raw(_Unfinished):
    """Not even optimized by itself, which only references that are counted need."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout  # noqa: SLF001


class _Small(_Raw):
    """Loops over a few states run faster, and compile sooner, if they are not unrolled."""

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if not function.is_declaration:
                function.attributes.add("optsize")
        super().add_ir_module(module)


def _check_overrides() -> None:
    """Fail if Numba has renamed a method that is overridden here, since it would go unused."""
    for ours in (_Unfinished, _Raw, _Small):
        for name, member in vars(ours).items():
            if inspect.isfunction(member) and not hasattr(JITCodeLibrary, name):
                raise ImportError(
                    f"Numba {numba.__version__} has no JITCodeLibrary.{name}, which tvpbayes "
                    "overrides. Install a version of Numba that tvpbayes lists."
                )


_check_overrides()


def _linked(library: type[_Unfinished], **options: Any) -> Any:
    class Pipeline(Compiler):
        def compile_extra(self, function: Callable[..., Any]) -> Any:
            self.state.library = library(self.state.targetctx.codegen(), function.__qualname__)
            return super().compile_extra(function)

    wrappers = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return register_jitable(pipeline_class=Pipeline, **wrappers, **_OPTIONS, **options)


# For what only other kernels call. It has no wrapper for Python, and no cache of its own.
inner = _linked(_Unfinished)
# The same, for what makes no array and returns none, and so counts no references.
bare = _linked(_Small, _nrt=False)
# That, with loops that are unrolled or run on vectors.
unrolled = _linked(_Raw, _nrt=False)
# And copied into each caller, so that constant arguments simplify it.
inlined = _linked(_Raw, _nrt=False, forceinline=True)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function` on first use, and keep the machine code on disk where possible."""
    # Numba notices edits to a function's own file only, and not to the kernels that it calls.
    function.__qualname__ += f"_{source_stamp(Path(inspect.getfile(function)).parent):x}"
    compiled = numba.njit(no_cfunc_wrapper=True, **_OPTIONS)(function)
    compiled._cache = cache_for(function)  # noqa: SLF001
    return compiled


def callback(function: Callable[..., Any], signature: Any) -> Any:
    """Compile `function` now as a C function, cached in the same way."""
    compiled = CFunc(function, (signature.args, signature.return_type), locals={}, options={})
    compiled._cache = cache_for(function)  # noqa: SLF001
    compiled.compile()
    return compiled


@cache
def source_stamp(folder: Path) -> int:
    """A hash of `folder`, of this one, and of every folder of kernels that it imports from."""
    own = b"".join(path.read_bytes() for path in sorted(folder.glob("*.py")))
    names = re.findall(rb"^(?:from|import) tvpbayes\.kernels(?:\.| import )(\w+)", own, re.M)
    reached = {_KERNELS, *(_KERNELS / name.decode() for name in names)} - {folder}
    stamps = [source_stamp(other) for other in sorted(reached) if other.is_dir()]
    return int.from_bytes(hashlib.sha256(own + repr(stamps).encode()).digest()[:7])


@intrinsic
def _as_writable(typing: Any, array: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return impl_ret_borrowed(context, builder, signature.return_type, args[0])

    return array.copy(readonly=False)(array), lower


def standard(array: Array) -> Array:
    """Inside Numba: `array` under the one type that the kernels are compiled for.

    A read-only or strided input would otherwise compile them again. Never write to the result.
    """
    return np.ascontiguousarray(array)


@overload(standard, jit_options={"no_cpython_wrapper": True}, strict=False)
def _standard(array: Any) -> Any:
    return lambda array: _as_writable(np.ascontiguousarray(array))


def standard_copy(array: Any) -> Array:
    """The same from Python, as a copy."""
    return np.array(array, dtype=np.float64, order="C")
