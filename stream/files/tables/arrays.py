"""Between Arrow and NumPy.

Arrow's own conversions import pandas, which takes longer than reading a million rows, and so does
giving a Python value to one of its functions. Hence these, which work on the buffers.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

Array = Any
Mask = NDArray[np.bool_]


def _bits(buffer: Any, array: Array) -> Mask:
    bits = np.unpackbits(np.frombuffer(buffer, np.uint8), bitorder="little")
    return bits[array.offset : array.offset + len(array)].view(np.bool_)


def present(array: Array) -> Mask:
    if array.null_count in (0, len(array)):
        return np.full(len(array), array.null_count == 0)
    return _bits(array.buffers()[0], array)


def values(array: Array, dtype: type[np.generic], missing: float) -> NDArray[Any]:
    """A writable copy of a column of fixed width, with `missing` for its nulls."""
    if array.null_count == len(array):
        return np.full(len(array), missing, dtype)
    start = array.offset * np.dtype(dtype).itemsize
    copy = np.frombuffer(array.buffers()[1], dtype, len(array), start).copy()
    if array.null_count:
        copy[~present(array)] = missing
    return copy


def fits(texts: Array, pattern: str) -> Mask:
    if texts.null_count == len(texts):
        return np.zeros(len(texts), np.bool_)
    found = pc.match_substring_regex(texts, pattern)
    return _bits(found.buffers()[1], found) & present(found)


def take(array: Array, rows: NDArray[Any]) -> Array:
    indices = np.ascontiguousarray(rows, np.int64)
    return array.take(pa.Array.from_buffers(pa.int64(), len(rows), [None, pa.py_buffer(indices)]))


def distinct(texts: Array) -> tuple[NDArray[np.int32], list[Any]]:
    """A code for each cell, -1 for an empty one, and the values that the codes stand for."""
    encoded = texts if pa.types.is_dictionary(texts.type) else pc.dictionary_encode(texts)
    return values(encoded.indices.cast(pa.int32()), np.int32, -1), encoded.dictionary.to_pylist()


def text_array(texts: Sequence[str]) -> Array:
    encoded = [text.encode() for text in texts]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.string(), len(texts), buffers)


def joined(first: Array, second: Array, separator: str) -> Array:
    return pc.binary_join_element_wise(first, second, text_array([separator])[0])


def as_text(array: Array) -> Array:
    if pa.types.is_timestamp(array.type):  # printing a zone needs a database that may be missing
        array = array.cast(pa.timestamp(array.type.unit))
    return array.cast(pa.string())


def whole(column: Any) -> Array:
    """A table's column as one array."""
    return column.chunk(0) if column.num_chunks == 1 else pa.concat_arrays(column.chunks)
