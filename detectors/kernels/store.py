"""Compiled kernels on disk, each in a file that is named after all that it was made from.

numba's own cache will not read a folder that it cannot write, misses a change to a helper or a
constant in another file, and keeps an index that two processes can spoil.
"""

import hashlib
import inspect
import os
import pickle
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

PACKAGE = __name__.partition(".")[0]
TOOLS = (sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__)


def _digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:16]


@cache
def _text_of(module: str) -> str:
    return _digest(Path(sys.modules[module].__file__ or "").read_bytes())


def _names(code: CodeType) -> set[str]:
    inner = (_names(each) for each in code.co_consts if isinstance(each, CodeType))
    return set(code.co_names).union(*inner)


def _ingredient(value: Any, names: set[str]) -> object:
    """What the compiler takes from a global, which a function that uses these names reads."""
    if isinstance(value, ModuleType):
        own = value.__name__.startswith(f"{PACKAGE}.")
        return own and _ingredients(vars(value), names - {value.__name__.rpartition(".")[2]})
    if isinstance(value, np.ndarray):
        return value.dtype, value.shape, value.tobytes()
    if isinstance(value, tuple):
        return [_ingredient(each, names) for each in value]
    if inspect.isfunction(function := inspect.unwrap(value)):
        is_kernel = hasattr(value, "py_func")
        return fingerprint(function) if is_kernel else _text_of(function.__module__)
    if isinstance(value, type):  # such as an enumeration
        return value.__module__.startswith(f"{PACKAGE}.") and _text_of(value.__module__)
    return None if callable(value) else value


def _ingredients(scope: dict[str, Any], names: set[str]) -> object:
    return [(name, _ingredient(scope[name], names)) for name in sorted(names & scope.keys())]


@cache
def fingerprint(function: Callable[..., Any]) -> str:
    """Changes with the function's file, and with each constant and helper that it uses."""
    text = _text_of(function.__module__)
    return _digest((text, _ingredients(function.__globals__, _names(function.__code__))))


def folders(function: Callable[..., Any]) -> list[Path]:
    """All are read. The first that can be written is."""
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    beside = Path(function.__code__.co_filename).parent / "__pycache__"
    return [Path(chosen, PACKAGE), beside] if chosen else [beside, Path(home, PACKAGE, "kernels")]


class Store(NullCache):  # type: ignore[misc]
    """One kernel's files, behind the interface of numba's caches."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self._folders = folders(function)
        self._kernel = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"
        self._kernel += f".{_digest(function.__module__)[:4]}"
        flags = {name: sorted(v) if isinstance(v, set) else v for name, v in options.items()}
        flags |= {name: str(getattr(numba.config, name)) for name in ("BOUNDSCHECK", "OPT")}
        made_from = fingerprint(function), flags, TOOLS, _text_of(f"{__package__}.kernel")
        self._version = f"{self._kernel}.{_digest(made_from)}"

    def _name(self, types: Any, context: Any) -> str:
        return f"{self._version}.{_digest((str(types), context.codegen().magic_tuple()))}.nbc"

    def holds(self, types: Any, context: Any) -> bool:
        return any(os.access(each / self._name(types, context), os.R_OK) for each in self._folders)

    def load_overload(self, types: Any, context: Any) -> Any:
        # numba would load its whole compiler here, for 0.6 s. Machine code needs only the runtime.
        rtsys.initialize(context)
        for folder in self._folders:
            with suppress(OSError, EOFError, pickle.UnpicklingError):  # then it is compiled again
                parts = pickle.loads((folder / self._name(types, context)).read_bytes())
                return CompileResult._rebuild(context, *parts)
        return None

    def save_overload(self, types: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals or not (folder := self._writable()):
            return
        with suppress(OSError):  # a full disk costs only the next start's time
            with tempfile.NamedTemporaryFile(dir=folder, delete=False) as file:
                file.write(dumps(compiled._reduce()))
            Path(file.name).chmod(0o644)
            Path(file.name).replace(folder / self._name(types, compiled.target_context))
            if folder.name == "__pycache__":  # other folders may serve several installations
                for old in folder.glob(f"{self._kernel}.*.nbc"):
                    if not old.name.startswith(self._version):
                        old.unlink()

    def _writable(self) -> Path | None:
        for folder in self._folders:
            with suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
                return folder
        return None

    @contextmanager
    def turn(self) -> Iterator[None]:
        """Wait while another process compiles this kernel, so that the work is done once."""
        folder = self._writable()
        with ExitStack() as stack:
            with suppress(ImportError, OSError):
                import fcntl

                if folder:
                    lock = stack.enter_context((folder / f"{self._kernel}.lock").open("a"))
                    fcntl.flock(lock, fcntl.LOCK_EX)
            yield
