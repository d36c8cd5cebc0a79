"""The random variable behind each distribution."""

from typing import Any

import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.pytensorf import normalize_rng_param
from pytensor.tensor.random.utils import normalize_size_param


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
