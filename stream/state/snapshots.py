"""State as bytes, for the state topic and for files, as docs/reference/stored-state.md has it."""

import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import orjson
from safetensors import SafetensorError
from safetensors import numpy as safetensors

from ...config.errors import InputError
from .migrations import VERSION, migrated
from .parts import State
from .replacing import replacing

MAGIC = b"TICKWTCH"
_KINDS = {"f": "F", "i": "I", "u": "U"}


class UnusableSnapshotError(ValueError):
    """Its text completes "the snapshot ..."."""


class Encoded:
    """A state's bytes, read in pieces from the arrays where they lie.

    safetensors' own writer copies everything twice while holding the interpreter's lock, which
    would stall the ticks. So we lay its format out here, and read it back with the library.
    """

    def __init__(self, state: State) -> None:
        index, self._arrays, start = {}, [], 0
        for name, array in state.arrays.items():
            end = start + array.nbytes
            dtype = (
                "BOOL" if array.dtype == bool else f"{_KINDS[array.dtype.kind]}{8 * array.itemsize}"
            )
            index[name] = {"dtype": dtype, "shape": array.shape, "data_offsets": (start, end)}
            self._arrays.append(array)
            start = end
        details = orjson.dumps(state.details, option=orjson.OPT_SERIALIZE_NUMPY)
        version = VERSION.to_bytes(4, "little")
        self._head = MAGIC + version + _with_length(details) + _with_length(orjson.dumps(index))
        self.size = len(self._head) + start + 4

    def chunks(self, size: int) -> Iterator[bytes]:
        """Pieces of exactly `size` bytes, and a last one that may be shorter."""
        chunk = bytearray()
        for part in self._parts(size):
            chunk += part
            while len(chunk) >= size:
                yield bytes(chunk[:size])
                del chunk[:size]
        if chunk:
            yield bytes(chunk)

    def _parts(self, size: int) -> Iterator[memoryview]:
        checksum = 0
        for array in (np.frombuffer(self._head, np.uint8), *self._arrays):
            flat = np.ascontiguousarray(array, array.dtype.newbyteorder("<")).reshape(-1)
            whole = flat.view(np.uint8).data
            for start in range(0, len(whole), size):
                part = whole[start : start + size]
                checksum = zlib.crc32(part, checksum)
                yield part
        yield memoryview(checksum.to_bytes(4, "little"))


def _with_length(text: bytes) -> bytes:
    return len(text).to_bytes(8, "little") + text


def decode(data: bytes) -> State:
    if not data.startswith(MAGIC):
        raise UnusableSnapshotError("is not tickwatch state")
    body = memoryview(data)[:-4]
    if zlib.crc32(body) != int.from_bytes(data[-4:], "little"):
        raise UnusableSnapshotError("is corrupt or incomplete (its checksum fails)")
    if (version := int.from_bytes(body[8:12], "little")) > VERSION:
        raise UnusableSnapshotError(
            f"was written by a newer tickwatch (format {version}; this one reads {VERSION})"
        )
    arrays_start = 20 + int.from_bytes(body[12:20], "little")
    try:
        details = orjson.loads(body[20:arrays_start])
        return migrated(State(safetensors.load(data[arrays_start:-4]), dict(details)), version)
    except (ValueError, TypeError, KeyError, SafetensorError) as error:
        raise UnusableSnapshotError(f"is malformed ({error})") from None


def write_state(path: Path, state: State) -> None:
    """Replace the file in one step, so that a crash leaves the old state or the new."""
    try:
        with replacing(path) as file:
            file.writelines(Encoded(state).chunks(1 << 20))
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def read_state(path: Path) -> State:
    try:
        with path.open("rb") as file:
            start = file.read(len(MAGIC))  # spares reading a large file named by mistake
            return decode(start + file.read() if start == MAGIC else start)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except UnusableSnapshotError as error:
        raise InputError(f"{path} {error}") from None
