"""Calling a large kernel from an Op by its address.

Numba copies a callee's code into its caller and optimizes it again, at every level. A PyTensor
graph adds three levels, and for a panel engine each costs many seconds in every new model.
"""

from functools import cache
from typing import Any

from llvmlite import binding
from numba.core import cgutils
from numba.core.imputils import impl_ret_new_ref
from numba.core.itanium_mangler import mangle
from numba.extending import intrinsic


@cache
def by_address(kernel: Any, *argument_types: Any) -> tuple[Any, Any]:
    """A Numba function that takes the kernel's arguments as one tuple, and its return type.

    Call this before loading any cached code that uses the function, which needs the symbol.
    """
    kernel.compile(argument_types)
    compiled = kernel.overloads[argument_types]
    result_type = compiled.signature.return_type
    # Unlike Numba's own name for this code, the symbol is the same in every process.
    symbol = mangle(f"{kernel.__module__}.{kernel.__qualname__}", argument_types)
    address = compiled.library.get_pointer_to_function(compiled.fndesc.mangled_name)
    binding.add_symbol(symbol, address)

    @intrinsic
    def call(typing: Any, arguments: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            convention = context.call_conv
            values = cgutils.unpack_tuple(builder, args[0])
            prototype = convention.get_function_type(result_type, argument_types)
            function = cgutils.get_or_insert_function(builder.module, prototype, symbol)
            status, result = convention.call_function(
                builder, function, result_type, argument_types, values
            )
            with cgutils.if_unlikely(builder, status.is_error):
                convention.return_status_propagate(builder, status)
            return impl_ret_new_ref(context, builder, result_type, result)

        return (result_type(arguments), lower) if tuple(arguments) == argument_types else None

    return call, result_type
