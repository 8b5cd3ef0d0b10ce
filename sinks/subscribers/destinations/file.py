"""Alert records appended to a file, one a line."""

import os
from pathlib import Path

from ..entry import Entry
from ..held_back import HeldBack
from .destination import DeliveryError, Destination


class File(Destination):
    def __init__(self, path: Path) -> None:
        if not path.parent.is_dir():
            raise ValueError(f"there is no folder {path.parent}; create it")
        if path.is_dir():
            raise ValueError(f"{path} is a folder; name a file in it")
        self._path = path

    def send(self, item: Entry | HeldBack, now: float) -> None:
        try:
            # Opened each time, so that the file can be rotated.
            with self._path.open("ab") as output:
                regular = self._path.is_file()
                mend = b"\n" if regular and output.tell() and self._last_byte() != b"\n" else b""
                output.write(mend + item.body + b"\n")
                output.flush()
                if regular:
                    os.fsync(output.fileno())
        except OSError as error:
            raise DeliveryError(f"cannot write {self._path}: {error.strerror}") from None

    def _last_byte(self) -> bytes:
        """A crash or a full disk can leave half a line, which must not swallow the next."""
        with self._path.open("rb") as written:
            written.seek(-1, os.SEEK_END)
            return written.read(1)
