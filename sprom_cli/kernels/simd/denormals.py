"""Makes the processor take the smallest numbers as zero. Many x86 processors are a hundred times slower on those.

In single precision they begin at 1e-38, which the tail of any pulse passes.
"""

from collections.abc import Callable
from typing import Any, cast

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_FLUSHING = 0x8040
"""The bits of x86's control register that flush results and operands to zero."""
_HAS_REGISTER = binding.get_process_triple().startswith("x86")


def _exchange(code: ir.IRBuilder, instruction: str, word: ir.Value) -> ir.Value:
    slot, pointer = cgutils.alloca_once_value(code, word), ir.IntType(8).as_pointer()
    if _HAS_REGISTER:
        kind = ir.FunctionType(ir.VoidType(), [pointer])
        function = cgutils.get_or_insert_function(code.module, kind, f"llvm.x86.sse.{instruction}")
        code.call(function, [code.bitcast(slot, pointer)])
    return code.load(slot)


def _flush_if(_: Any, wanted: Any) -> Any:
    def emit(_: Any, code: ir.IRBuilder, __: Any, values: Any) -> ir.Value:
        before = _exchange(code, "stmxcsr", ir.IntType(32)(0))
        _exchange(code, "ldmxcsr", code.select(values[0], code.or_(before, before.type(_FLUSHING)), before))
        return before

    return types.int32(types.boolean), emit


def _write(_: Any, word: Any) -> Any:
    return types.int32(types.int32), lambda _, code, __, values: _exchange(code, "ldmxcsr", values[0])


flush_if = cast(Callable[[bool], int], intrinsic(_flush_if))
"""Returns the control word that the calling thread had. A kernel must put that back before it returns."""
set_control_word = cast(Callable[[int], int], intrinsic(_write))
