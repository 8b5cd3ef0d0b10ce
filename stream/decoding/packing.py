"""Compiled loops that copy librdkafka's messages into arrays, and free them."""

from collections.abc import Sequence
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from ...detectors.compiling import tick_kernel
from .batch import DETAILS, PADDING, Packed
from .schemas.registry import ID_HEADER

Integers = NDArray[np.int64]
Bytes = NDArray[np.uint8]

# The first eight are the words of rd_kafka_message_t. Texts are an address and a length.
ERROR, TOPIC, PARTITION, VALUE, VALUE_BYTES, KEY, KEY_BYTES, OFFSET = range(8)
HEADER, HEADER_BYTES, TIME, ADDRESS, FIELDS = range(8, 13)
TIMESTAMP, HEADERS, LAST_HEADER, DESTROY = range(4)  # among the functions
NEWLINE = ord("\n")
WORD, BYTE = ir.IntType(64), ir.IntType(8)


@intrinsic  # type: ignore[untyped-decorator]
def _word(_: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(builder.inttoptr(arguments[0], WORD.as_pointer()))

    return numba.int64(numba.int64), generate


@intrinsic  # type: ignore[untyped-decorator]
def _byte(_: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(builder.inttoptr(arguments[0], BYTE.as_pointer()))

    return numba.uint8(numba.int64), generate


@intrinsic  # type: ignore[untyped-decorator]
def _copy(_: Any, target: Any, source: Any, count: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointers = (builder.inttoptr(address, BYTE.as_pointer()) for address in arguments[:2])
        cgutils.raw_memcpy(builder, *pointers, arguments[2], 1)

    return numba.void(numba.int64, numba.int64, numba.int64), generate


@intrinsic  # type: ignore[untyped-decorator]
def _call(_: Any, function: Any, given: Any) -> Any:
    """A C function of a tuple of addresses. Of an `int` result only the lower half is set."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = cgutils.unpack_tuple(builder, arguments[1])
        shape = ir.FunctionType(WORD, [WORD] * len(values))
        return builder.call(builder.inttoptr(arguments[0], shape.as_pointer()), values)

    return numba.int64(numba.int64, given), generate


@tick_kernel
def _survey(
    addresses: Integers,
    functions: Integers,
    name: Bytes,
    results: Integers,
    fields: Integers,
    schemas: bool,
) -> None:
    first, wanted = np.int64(results.ctypes.data), np.int64(name.ctypes.data)
    for row in range(len(addresses)):
        message = addresses[row]
        for field in range(HEADER):
            fields[field, row] = _word(message + 8 * field)
        fields[ERROR, row] = np.int32(fields[ERROR, row])
        fields[PARTITION, row] = np.int32(fields[PARTITION, row])
        fields[ADDRESS, row], fields[HEADER, row], fields[HEADER_BYTES, row] = message, 0, 0
        if fields[ERROR, row]:
            continue
        for field in (VALUE, KEY):  # a null one has no length
            fields[field + 1, row] *= fields[field, row] != 0
        fields[TIME, row] = _call(functions[TIMESTAMP], (message, np.int64(0)))
        # Asking for headers is slow even if there are none.
        if not schemas and fields[VALUE_BYTES, row] and _byte(fields[VALUE, row]) | 32 == ord("{"):
            continue  # an object or an array
        if np.int32(_call(functions[HEADERS], (message, first))):
            continue
        if not np.int32(_call(functions[LAST_HEADER], (results[0], wanted, first + 8, first + 16))):
            fields[HEADER, row], fields[HEADER_BYTES, row] = (
                results[1],
                results[2] * (results[1] != 0),
            )


@tick_kernel
def _pack(
    fields: Integers,
    rows: Integers,
    functions: Integers,
    text: Bytes,
    extras: Bytes,
    details: Integers,
) -> None:
    values, others, end, used = np.int64(text.ctypes.data), np.int64(extras.ctypes.data), 0, 0
    for number in range(len(rows)):
        row = rows[number]
        value, key, header = fields[VALUE, row], fields[KEY, row], fields[HEADER, row]
        value_bytes, key_bytes = fields[VALUE_BYTES, row], fields[KEY_BYTES, row]
        header_bytes = fields[HEADER_BYTES, row]
        _copy(values + end, value, value_bytes)
        _copy(others + used, key, key_bytes)
        if header:
            _copy(others + used + key_bytes, header, header_bytes)
        end += value_bytes
        text[end] = NEWLINE
        details[0, number], details[1, number] = end, fields[OFFSET, row]
        details[2, number], details[3, number] = fields[TIME, row], used
        details[4, number] = value_bytes if value else -1
        details[5, number] = key_bytes if key else -1
        details[6, number] = header_bytes if header else -1
        end, used = end + 1, used + key_bytes + header_bytes
        _call(functions[DESTROY], (fields[ADDRESS, row],))


class Packer:
    def __init__(self, functions: Sequence[int] = (), schemas: bool = False) -> None:
        """Without `schemas`, what starts as JSON is not searched for a schema's id."""
        self._schemas = schemas
        self._functions = np.array(functions, np.int64)
        self._name = np.frombuffer(ID_HEADER.encode() + b"\0", np.uint8)
        self._results = np.zeros(3, np.int64)
        self.pack(self.survey(np.zeros(0, np.int64)), [range(0)])  # compiles, before any session

    def survey(self, addresses: Integers) -> Integers:
        fields = np.empty((FIELDS, len(addresses)), np.int64)
        _survey(addresses, self._functions, self._name, self._results, fields, self._schemas)
        return fields

    def pack(self, fields: Integers, runs: list[range]) -> Packed:
        """These messages, which are freed."""
        rows = np.concatenate([np.arange(run.start, run.stop) for run in runs])
        values, keys, headers = (
            sum(int(fields[field, run.start : run.stop].sum()) for run in runs)
            for field in (VALUE_BYTES, KEY_BYTES, HEADER_BYTES)
        )
        text = np.empty(values + len(rows) + len(PADDING), np.uint8)
        text[-len(PADDING) :] = 0
        extras, details = (
            np.empty(keys + headers, np.uint8),
            np.empty((DETAILS, len(rows)), np.int64),
        )
        _pack(fields, rows, self._functions, text, extras, details)
        return Packed(text.data.toreadonly(), extras.data, details)
