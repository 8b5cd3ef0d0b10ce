"""Writes a file so that it appears whole or not at all."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """A failure or a crash leaves an earlier file as it was. `-` is standard output."""
    if str(path) == "-":
        yield sys.stdout.buffer
    elif path.exists() and not path.is_file():  # such as /dev/null, or a pipe
        with path.open("wb") as file:
            yield file
    else:
        path = path.resolve()
        draft = path.with_name(f".{path.name}.{os.getpid()}")
        try:
            with draft.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
