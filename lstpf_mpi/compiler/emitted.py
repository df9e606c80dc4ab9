"""Turning code that `simd` emits into functions that compiled loops can call by address."""

import ctypes
import functools
import hashlib
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types

from ..support.arrays import Array
from .jit import compile_variant, intrinsic
from .simd import I64, Emitter, Memory, Value


def compile_emitted(emit: Callable[[Emitter, Memory], None], name: str) -> Any:
    """Compile a function whose one argument is the address of a `Record`."""

    @intrinsic
    def body(typing_context: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            code = Emitter(builder)
            emit(code, code.memory(Value(builder, arguments), I64))
            return context.get_dummy_value()

        return types.void(types.int64), generate

    def function(address: int) -> None:
        body(address)

    # Numba names the symbol after the function, and variants from other processes meet here.
    function.__qualname__ = "emitted_" + hashlib.sha256(name.encode()).hexdigest()[:12]
    return compile_variant(function, types.void(types.int64), name, emit.__code__.co_filename)


def bound(function: Any, arguments: Array) -> Callable[[], None]:
    """Return a quick way for Python to call such a function with an array of one record."""
    return functools.partial(function.ctypes, ctypes.c_int64(arguments.ctypes.data))


@intrinsic
def call_emitted(typing_context: Any, function: Any, arguments: Any) -> Any:
    """Call such a function with an array of one record, so one walk serves every variant."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array = context.make_array(arguments)(context, builder, values[1])
        kind = ir.FunctionType(ir.VoidType(), [I64]).as_pointer()
        builder.call(builder.inttoptr(values[0], kind), [builder.ptrtoint(array.data, I64)])
        return context.get_dummy_value()

    return types.void(types.int64, arguments), generate
