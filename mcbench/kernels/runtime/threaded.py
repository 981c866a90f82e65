"""Runs kernels on the pool's threads, whether they are written in Python or emitted."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.core.registry import cpu_target

from .. import threads
from . import jit, native, pool
from .native import I32, I64, Frame, Value


def launch(function: int, parts: int, *arguments: Any) -> None:
    """Run the parts of an emitted kernel, whose arrays must be C-ordered and of its own types."""
    pool.run(function, arguments, parts, threads.count())


class Kernel:
    """Decorates `f(part, *arguments)`, to be called as `f(parts, *arguments)`.

    The arguments are C-ordered arrays and numbers. Parts run in any order and on any thread.
    """

    def __init__(self, function: Callable[..., None]) -> None:
        self._dispatcher = jit.serial(function, no_cpython_wrapper=True)
        self._compiled: dict[tuple[Any, ...], tuple[int, np.int64]] = {}

    def __call__(self, parts: int, *arguments: Any) -> None:
        given = [x if isinstance(x, np.ndarray) else np.asarray(x) for x in arguments]
        if not all(x.flags.c_contiguous for x in given):
            raise ValueError("a kernel's arrays must be C-ordered")
        kinds = tuple([(x.dtype, x.ndim) for x in given])
        if kinds not in self._compiled:
            compiled = self._dispatcher.get_compile_result(_signature(kinds))
            body = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
            self._compiled[kinds] = native.address(_emit_adapter, kinds), np.int64(body)
        adapter, body = self._compiled[kinds]
        launch(adapter, parts, body, *given)


def _signature(kinds: tuple[Any, ...]) -> Any:
    elements = [(numba.from_dtype(dtype), ndim) for dtype, ndim in kinds]
    given = [numba.types.Array(kind, ndim, "C") if ndim else kind for kind, ndim in elements]
    return numba.void(numba.int64, *given)


def _emit_adapter(frame: Frame, kinds: tuple[Any, ...]) -> Value:
    """Call the Numba function at the first argument's address with the others."""
    builder, context, signature = frame.builder, cpu_target.target_context, _signature(kinds)
    context.refresh()
    values = [frame.part]
    for position, kind in enumerate(signature.args[1:], 1):
        dtype, ndim = kinds[position - 1]
        data, shape = frame.array(position, context.get_data_type(numba.from_dtype(dtype)), ndim)
        if not ndim:
            values.append(context.unpack_value(builder, kind, data))
            continue
        strides = [I64(dtype.itemsize)]
        for length in shape[:0:-1]:
            strides.insert(0, builder.mul(strides[0], length))
        array = context.make_array(kind)(context, builder)
        context.populate_array(
            array, data=data, shape=shape, strides=strides, itemsize=dtype.itemsize, meminfo=None
        )
        values.append(array._getvalue())  # noqa: SLF001 (Numba's own name)
    convention, types = context.call_conv, (signature.return_type, signature.args)
    body = frame.scalar(0, convention.get_function_type(*types).as_pointer())
    status, _ = convention.call_function(builder, body, *types, values)
    return builder.zext(status.is_error, I32)
