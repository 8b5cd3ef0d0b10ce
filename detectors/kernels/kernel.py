"""A function that is compiled when it is first called, from Python or from another kernel."""

from collections.abc import Callable
from functools import cached_property, update_wrapper
from typing import Any

from numba.core import types
from numba.core.registry import CPUDispatcher

from . import processor
from .progress import announce
from .store import Store


class _Entry(CPUDispatcher):  # type: ignore[misc]
    def compile(self, signature: Any) -> Any:
        if self._cache.holds(signature, self.targetctx):
            return super().compile(signature)
        announce(self.py_func.__module__.split(".", 2)[-1])
        with self._cache.turn():
            return super().compile(signature)


class _Helper(CPUDispatcher):  # type: ignore[misc]
    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        """One version serves all constants, where numba would compile one for each."""
        constants = types.IntegerLiteral, types.BooleanLiteral
        plain = [each.literal_type if isinstance(each, constants) else each for each in arguments]
        return super().get_call_template(tuple(plain), keywords)


class Kernel:
    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        update_wrapper(self, function)
        self.py_func, self._options = function, options | {"nopython": True}
        processor.choose()

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.entry(*arguments, **keywords)

    @cached_property
    def entry(self) -> Any:
        """For calls from Python. Other threads run meanwhile."""
        options = self._options | {"nogil": True}
        entry = _Entry(self.py_func, targetoptions=options)
        entry._cache = Store(self.py_func, options)
        return entry

    @cached_property
    def _helper(self) -> Any:
        """For calls from kernels, which keep its code and need no way in from Python."""
        return _Helper(self.py_func, targetoptions=self._options | {"no_cpython_wrapper": True})

    @property
    def _numba_type_(self) -> Any:
        return self._helper._numba_type_
