"""Checks on the files that a command is about to write."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path

from ..config.errors import InputError


def check_outputs(outputs: Mapping[str, Path | None], inputs: Iterable[Path | None]) -> None:
    """Refuse, before any work, a flag's file that cannot be written or would destroy another."""
    taken = {path.resolve(): "an input" for path in inputs if path}
    for flag, path in outputs.items():
        if path is None or str(path) == "-":
            continue
        if path.resolve() in taken:
            raise InputError(f"{flag} {path} is also {taken[path.resolve()]}; choose another name")
        if path.is_dir():
            raise InputError(f"{flag} {path} is a folder; name a file")
        if not path.parent.is_dir():
            raise InputError(f"{flag} {path}: the folder {path.parent} does not exist")
        if not os.access(path if path.exists() else path.parent, os.W_OK):
            raise InputError(f"{flag} {path} cannot be written; check its permissions")
        taken[path.resolve()] = f"the file of {flag}"
