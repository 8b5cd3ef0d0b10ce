"""The one way that kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

Record = Any
"""One row of a structured array inside a kernel, whose fields are attributes."""


def _compiled(function: Function, **options: Any) -> Function:
    options |= {"error_model": "numpy"}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no writable cache folder, as on a read-only file system
        return cast(Function, numba.njit(**options)(function))


def kernel(function: Function) -> Function:
    """Compile with exact arithmetic, so that NaN checks hold and results repeat."""
    return _compiled(function)


def inlined(function: Function) -> Function:
    """Compile a small helper into its callers, which saves a call on each tick."""
    return _compiled(function, forceinline=True)


def vector_kernel(function: Function) -> Function:
    """Compile with sums reordered and fused, so that loops use vector instructions."""
    return _compiled(function, fastmath={"reassoc", "contract", "nsz", "arcp"})
