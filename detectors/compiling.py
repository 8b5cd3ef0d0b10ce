"""The ways that kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])

Record = Any
"""One row of a structured array inside a kernel, whose fields are attributes."""

REORDERED = {"reassoc", "contract", "nsz", "arcp"}  # not "nnan" or "ninf": checks must hold
CACHE_LINE, ROWS_AHEAD = 64, 32


def _compiled(function: Function, **options: Any) -> Function:
    # Every flag is spelled out, since a helper would otherwise take its first caller's.
    options = {"fastmath": False, "_nrt": True, "forceinline": False} | options
    options |= {"error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no writable cache folder, as on a read-only file system
        return cast(Function, numba.njit(**options)(function))


def kernel(function: Function) -> Function:
    """Compile with exact arithmetic."""
    return _compiled(function)


def vector_kernel(function: Function) -> Function:
    """Compile with sums reordered and fused, so that loops use vector instructions."""
    return _compiled(function, fastmath=REORDERED)


def inlined(function: Function) -> Function:
    """Compile a small helper into its callers, which saves a call on each tick."""
    return _compiled(function, forceinline=True, _nrt=False)


def tick_kernel(function: Function) -> Function:
    """Compile a loop that allocates nothing. Without reference counts it is up to twice as fast."""
    return _compiled(function, _nrt=False)


def tick_vector_kernel(function: Function) -> Function:
    return _compiled(function, fastmath=REORDERED, _nrt=False)


@intrinsic  # type: ignore[untyped-decorator]
def _prefetch(_: Any, array: Any, offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer, flag = ir.IntType(8).as_pointer(), ir.IntType(32)
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.gep(builder.bitcast(data, pointer), [arguments[1]])
        shape = ir.FunctionType(ir.VoidType(), [pointer, flag, flag, flag])
        function = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
        builder.call(function, [address, flag(0), flag(3), flag(1)])

    return numba.void(array, numba.int64), generate


@inlined
def look_at(table: Any, row: int) -> None:
    """Start loading one small row."""
    _prefetch(table, row * table.itemsize)


@inlined
def look_ahead(table: Any, slots: Any, row: int, size: int) -> None:
    """Start loading the first `size` bytes of the table row that a later tick will need.

    With many symbols every row is a cache miss, and waiting for each would triple a tick's cost.
    """
    if row + ROWS_AHEAD < len(slots):
        start = slots[row + ROWS_AHEAD] * table.itemsize
        for offset in range(0, size, CACHE_LINE):
            _prefetch(table, start + offset)
        _prefetch(table, start + size - 1)
