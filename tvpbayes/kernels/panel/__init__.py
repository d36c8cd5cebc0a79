"""Rosenberg's panel. `system` defines the model and the symbols, and `engines` is the way in."""

from numba.extending import register_jitable

from tvpbayes.kernels.compiling import _OPTIONS

# For what only other kernels call: it compiles faster without a wrapper for Python.
inner = register_jitable(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)
