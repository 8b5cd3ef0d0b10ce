"""The ways that kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from .kernels.kernel import Kernel

Function = TypeVar("Function", bound=Callable[..., Any])

Record = Any
"""One row of a structured array inside a kernel, whose fields are attributes."""

REORDERED = {"reassoc", "contract", "nsz", "arcp"}  # not "nnan" or "ninf": checks must hold
CACHE_LINE, ROWS_AHEAD = 64, 32


def _compiled(function: Function, **options: Any) -> Function:
    # Every flag is spelled out, since a helper would otherwise take its first caller's.
    options = {"fastmath": False, "_nrt": True, "forceinline": False} | options
    options |= {"error_model": "numpy", "no_cfunc_wrapper": True}
    return cast(Function, Kernel(function, options))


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


def _fetch(context: Any, builder: Any, array_type: Any, array: Any, offset: Any) -> None:
    pointer, flag = ir.IntType(8).as_pointer(), ir.IntType(32)
    data = context.make_array(array_type)(context, builder, array).data
    address = builder.gep(builder.bitcast(data, pointer), [offset])
    shape = ir.FunctionType(ir.VoidType(), [pointer, flag, flag, flag])
    function = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
    builder.call(function, [address, flag(0), flag(3), flag(1)])


@intrinsic  # type: ignore[untyped-decorator]
def _prefetch(_: Any, array: Any, offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        _fetch(context, builder, signature.args[0], *arguments)

    return numba.void(array, numba.int64), generate


@inlined
def look_at(table: Any, row: int) -> None:
    """Start loading one small row."""
    _prefetch(table, row * table.itemsize)


@intrinsic  # type: ignore[untyped-decorator]
def look_ahead(_: Any, table: Any, slots: Any, row: Any, size: Any) -> Any:
    """Start loading the first `size` bytes of the table row that a later tick will need.

    With many symbols every row is a cache miss, and waiting for each would triple a tick's cost.
    As a kernel, this would be compiled anew for each of some twenty tables.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        rows, given, now, length = arguments
        whole, array = now.type, context.make_array(slots)(context, builder, given)
        later = builder.add(now, whole(ROWS_AHEAD))
        with builder.if_then(builder.icmp_signed("<", later, array.nitems), likely=True):
            slot = builder.load(cgutils.get_item_pointer(context, builder, slots, array, [later]))
            width = context.make_array(table)(context, builder, rows).itemsize
            start = builder.mul(context.cast(builder, slot, slots.dtype, numba.int64), width)
            end = builder.add(start, length)
            with cgutils.for_range_slice(builder, start, end, whole(CACHE_LINE)) as (offset, _):
                _fetch(context, builder, table, rows, offset)
            _fetch(context, builder, table, rows, builder.sub(end, whole(1)))

    return numba.void(table, slots, numba.int64, numba.int64), generate
