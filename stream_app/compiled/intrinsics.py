"""What machine code does for the functions that Python has no counterpart of."""

from typing import Any

from llvmlite import ir  # type: ignore[import-untyped]
from numba import types
from numba.extending import lower_builtin, type_callable

from stream_app.compiled.hints import prefetch

_CACHE_LINE = 64


@type_callable(prefetch)
def _type_of_prefetch(_context: Any) -> Any:
    return lambda record: types.none


@lower_builtin(prefetch, types.Record)  # type: ignore[no-untyped-call, untyped-decorator]
def _prefetch(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    byte_pointer, integer, size = ir.IntType(8).as_pointer(), ir.IntType(32), signature.args[0].size
    kind = ir.FunctionType(ir.VoidType(), [byte_pointer, integer, integer, integer])
    hint = builder.module.declare_intrinsic("llvm.prefetch", [byte_pointer], kind)
    start = builder.bitcast(arguments[0], byte_pointer)
    for offset in (*range(0, size - 1, _CACHE_LINE), size - 1):
        # To be written to, kept in every level of the cache, and data rather than code.
        builder.call(hint, [builder.gep(start, [integer(offset)]), integer(1), integer(3), integer(1)])
    return context.get_dummy_value()
