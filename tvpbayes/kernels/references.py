"""Named tuples, passed between kernels as one pointer.

Numba passes a tuple of arrays as several numbers for each, in every call. With dozens of fields
that takes longer to compile than the mathematics does.
"""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.imputils import impl_ret_borrowed
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    intrinsic,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
)


class _Reference(types.Type):
    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(name=f"Reference({target})")

    @property
    def mangling_args(self) -> tuple[str, tuple[()]]:
        return self.target.instance_class.__name__, ()


@register_model(_Reference)
class _ReferenceModel(models.PrimitiveModel):
    def __init__(self, manager: Any, reference: _Reference) -> None:
        pointer = manager.lookup(reference.target).get_value_type().as_pointer()
        super().__init__(manager, reference, pointer)


@infer_getattr
class _Fields(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, reference: _Reference, name: str) -> Any:
        return dict(zip(reference.target.fields, reference.target, strict=True)).get(name)


@lower_getattr_generic(_Reference)
def _get(context: Any, builder: Any, reference: _Reference, pointer: Any, name: str) -> Any:
    at = reference.target.fields.index(name)
    field = builder.load(cgutils.gep_inbounds(builder, pointer, 0, at))
    return impl_ret_borrowed(context, builder, reference.target[at], field)


@lower_setattr_generic(_Reference)
def _set(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    target = signature.args[0].target
    given = signature.args[1]
    at = target.fields.index(name)
    value = context.cast(builder, args[1], given, target[at])
    builder.store(value, cgutils.gep_inbounds(builder, args[0], 0, at))


@intrinsic
def by_reference(typing: Any, fields: Any) -> Any:
    """A copy of an argument of the calling kernel, for as long as that runs.

    Its numbers may be assigned to, which leaves the original as it was. Its arrays are shared.
    """

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return cgutils.alloca_once_value(builder, args[0])

    return _Reference(fields)(fields), lower
