"""The random variable behind each distribution."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.pytensorf import normalize_rng_param, rvs_in_graph
from pytensor.tensor.random.utils import normalize_size_param

from tvpbayes.ops.base import INTERPRETED


class NormalsRV(SymbolicRandomVariable):
    """One value, with no batch axes, made from one array of standard normal numbers.

    A subclass sets `extended_signature` and defines `draw`.
    """

    @staticmethod
    def draw(rng: Any, *params: Any) -> tuple[Any, Any]:
        """The advanced generator, and the value."""
        raise NotImplementedError

    @classmethod
    def rv_op(cls, *params: Any, size: Any = None, rng: Any = None) -> Any:
        size = normalize_size_param(size)
        rng = normalize_rng_param(rng)
        if not rv_size_is_none(size) and size.type.shape != (0,):
            raise ValueError("this distribution has no batch axes; make one for each series")
        given = [pt.as_tensor_variable(param) for param in params]
        inner = [param.type() for param in given]
        op = cls(inputs=[rng, size, *inner], outputs=list(cls.draw(rng, *inner)))
        return op(rng, size, *given)


class FlatRegression(pm.Continuous):
    """A regression whose levels are flat, so that its draws must hold them somewhere.

    If it is observed, its `dist` gets the `response`, and by default holds them at least squares.
    """

    def __new__(cls, name: str, *args: Any, observed: Any = None, **kwargs: Any) -> Any:
        if observed is not None and kwargs.get("start") is None:
            known = observed.eval(mode=INTERPRETED) if hasattr(observed, "owner") else observed
            kwargs["response"] = np.asarray(known, dtype=float)
        return super().__new__(cls, name, *args, observed=observed, **kwargs)


def estimate_start(X: Any, y: Any) -> Any:
    """Give the least squares coefficients: numbers, or a graph if X or y depends on a parameter."""
    X = pt.as_tensor_variable(X)
    y = pt.as_tensor_variable(y)
    if not list(rvs_in_graph([X, y])):
        return np.linalg.lstsq(X.eval(mode=INTERPRETED), y.eval(mode=INTERPRETED))[0]
    return pt.linalg.solve(X.T @ X, X.T @ y)
