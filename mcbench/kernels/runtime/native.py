"""Compiles the kernels that are emitted as LLVM code, a few hundredths of a second for each.

That is cheap enough to make one for each precision and row width when it is first needed. Each is
`int f(arguments, part)`, and reads its arguments from a Python tuple without the GIL.
"""

from collections.abc import Callable
from functools import cache as remembered
from typing import Any, NamedTuple

import llvmlite.binding as llvm
import numba
from llvmlite import ir
from numba.core.compiler_lock import global_compiler_lock

from . import cache

I8, I32, I64 = ir.IntType(8), ir.IntType(32), ir.IntType(64)
F32, F64 = ir.FloatType(), ir.DoubleType()
PART_FUNCTION = ir.FunctionType(I32, [I64, I64])
_HEADER = object.__basicsize__  # NumPy's scalars hold their value next, and arrays their data

Value = Any  # an llvmlite value


class Array(NamedTuple):
    data: Value
    shape: list[Value]


class Frame:
    """The function that is being emitted: its builder, its part and its arguments."""

    def __init__(self, function: ir.Function) -> None:
        self.builder = ir.IRBuilder(function.append_basic_block())
        self._arguments, self.part = function.args

    def _read(self, address: Value, offset: int, kind: ir.Type) -> Value:
        builder = self.builder
        return builder.load(builder.inttoptr(builder.add(address, I64(offset)), kind.as_pointer()))

    def _argument(self, position: int) -> Value:
        return self._read(self._arguments, tuple.__basicsize__ + 8 * position, I64)

    def scalar(self, position: int, kind: ir.Type) -> Value:
        """Return an argument that is a NumPy scalar, or a Python float."""
        return self._read(self._argument(position), _HEADER, kind)

    def array(self, position: int, kind: ir.Type, dimensions: int = 1) -> Array:
        """Return an argument that is a C-ordered array, by the layout of NumPy's stable ABI."""
        array = self._argument(position)
        shape = self._read(array, _HEADER + 16, I64)
        data = self._read(array, _HEADER, kind.as_pointer())
        return Array(data, [self._read(shape, 8 * axis, I64) for axis in range(dimensions)])

    def rows(self, position: int, piece: Value | None = None) -> tuple[Value, Value]:
        """Return this part's, or that piece's, first row and the one after its last, from cuts."""
        builder, cuts = self.builder, self.array(position, I64).data
        first = builder.gep(cuts, [self.part if piece is None else piece])
        return builder.load(first), builder.load(builder.gep(first, [I64(1)]))


def _target_machine() -> Any:
    name, features = cache.target_cpu()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    reloc = "static" if target.name.startswith("x86") else "default"  # as MCJIT needs
    return target.create_target_machine(name, features, 3, reloc, "jitdefault", jit=True)


def _machine_code(emit: Callable[..., Value | None], options: tuple[Any, ...]) -> bytes:
    module = ir.Module()
    module.triple = llvm.get_process_triple()
    frame = Frame(ir.Function(module, PART_FUNCTION, "kernel"))
    status = emit(frame, *options)
    frame.builder.ret(I32(0) if status is None else status)
    machine = _target_machine()
    module.data_layout = str(machine.target_data)
    parsed = llvm.parse_assembly(str(module))
    parsed.verify()
    # The code is already in vectors, and unrolled where that pays.
    tuning = llvm.create_pipeline_tuning_options(speed_level=1)
    tuning.loop_unrolling = tuning.loop_vectorization = tuning.loop_interleaving = False
    passes = llvm.create_pass_builder(machine, tuning)
    passes.getModulePassManager().run(parsed, passes)
    return machine.emit_object(parsed)


_engines: list[Any] = []  # they own the machine code


@remembered
def address(emit: Callable[..., Value | None], *options: Any) -> int:
    """Return the address of the kernel that `emit(frame, *options)` emits."""
    key = f"{emit.__module__}.{emit.__qualname__}{options}"
    with global_compiler_lock:  # LLVM is not thread-safe, and the clock of timed runs watches it
        numba.core.codegen.initialize_llvm()
        if (code := cache.load(key)) is None:
            cache.announce_compiling()
            cache.save(key, code := _machine_code(emit, options))
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target_machine())
        engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        engine.finalize_object()
        _engines.append(engine)
        return engine.get_function_address("kernel")
