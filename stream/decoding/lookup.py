"""Finds the codes of names that lie in a buffer, without making a Python string of each."""

import secrets

import numpy as np
from numpy.typing import NDArray

from ...detectors.compiling import inlined
from ..fields.values import Vocabulary
from ..ticks import ABSENT
from .scanning import Bytes, Integers

UNKNOWN = -2


@inlined
def _find(
    text: Bytes,
    starts: Integers,
    lengths: Integers,
    slots: Integers,
    known: Bytes,
    bounds: Integers,
    multiplier: int,
    codes: NDArray[np.int32],
    first_new_code: int,
) -> int:
    """Look names up by open addressing, and count the unknown. With a first new code of 0 or
    more, the names are the last ones of `known`, and are entered."""
    unknown, mask = 0, len(slots) - 1
    for row in range(len(starts)):
        start, length = starts[row], lengths[row]
        codes[row] = ABSENT
        if length == 0:
            continue
        # A short name is its own key, so that finding it touches one place in memory.
        key = 0
        if length < 8:
            for at in range(start, start + length):
                key = key << 8 | text[np.uint64(at)]
        else:
            for at in range(start, start + length):
                key = (key ^ key >> 29 ^ text[np.uint64(at)]) * multiplier
        key = key << 8 | min(length, 8)
        slot = (key ^ key >> 31) * multiplier >> 36 & mask
        code = slots[slot, 1]
        while code != ABSENT:
            if slots[slot, 0] == key:
                if length < 8:
                    break
                other, same = bounds[code], 0
                if bounds[code + 1] - other == length:
                    while same < length and known[other + same] == text[start + same]:
                        same += 1
                if same == length:
                    break
            slot = (slot + 1) & mask
            code = slots[slot, 1]
        if code == ABSENT and first_new_code >= 0:
            slots[slot, 0], slots[slot, 1] = key, first_new_code + row
        codes[row] = UNKNOWN if code == ABSENT else code
        unknown += code == ABSENT
    return unknown


class NameIndex:
    """A compiled mirror of a vocabulary."""

    def __init__(self, vocabulary: Vocabulary) -> None:
        self._vocabulary = vocabulary
        # Random, so that no feed can pick names that all collide. Codes do not depend on it.
        self._multiplier = secrets.randbits(62) | 1 << 62 | 1
        self._start_over(64, 1024)

    def _start_over(self, slots: int, text_bytes: int) -> None:
        self._names = self._vocabulary.names
        self._count = 0
        self._slots = np.full((slots, 2), ABSENT, np.int64)  # a key and a code in each
        self._bounds = np.zeros(slots // 2 + 1, np.int64)
        self._known = np.zeros(text_bytes, np.uint8)

    def codes(self, text: Bytes, starts: Integers, lengths: Integers) -> NDArray[np.int32]:
        if self._names is not self._vocabulary.names:
            self._start_over(64, 1024)
        if self._count < len(self._names):
            self._enter_new_names()
        codes = np.empty(len(starts), np.int32)
        if self._find(text, starts, lengths, codes, -1):
            rows = np.flatnonzero(codes == UNKNOWN)
            spans = zip(starts[rows].tolist(), lengths[rows].tolist(), strict=True)
            view, code = text.data, self._vocabulary.code
            codes[rows] = [code(str(view[at : at + length], "ascii")) for at, length in spans]
        return codes

    def _enter_new_names(self) -> None:
        new = [name.encode() for name in self._names[self._count :]]
        joined, used, total = b"".join(new), int(self._bounds[self._count]), len(self._names)
        if 2 * total > len(self._slots) or used + len(joined) > len(self._known):
            self._start_over(2 << total.bit_length(), 2 * (used + len(joined)))
            self._enter_new_names()
            return
        lengths = np.array([len(name) for name in new], np.int64)
        self._known[used : used + len(joined)] = np.frombuffer(joined, np.uint8)
        self._bounds[self._count + 1 : total + 1] = used + np.cumsum(lengths)
        text = self._known.view()
        text.flags.writeable = False  # as message buffers are, or numba compiles twice
        starts = self._bounds[self._count : total]
        self._find(text, starts, lengths, np.empty(len(new), np.int32), self._count)
        self._count = total

    def _find(
        self, text: Bytes, starts: Integers, lengths: Integers, codes: NDArray[np.int32], new: int
    ) -> int:
        table = self._slots, self._known, self._bounds, self._multiplier
        return _find(text, starts, lengths, *table, codes, new)
