"""A whole stream of ticks held as one batch."""

from collections.abc import Iterable, Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from ..stream.ticks import ABSENT, Labels, Ticks


def joined(batches: Iterable[Ticks]) -> Ticks:
    parts = list(batches)
    if not parts:
        return Ticks.of([], [])
    columns: list[Any] = []
    for column in fields(Ticks):
        pieces = [getattr(part, column.name) for part in parts]
        is_labels = isinstance(pieces[0], Labels)
        columns.append(_joined_labels(pieces) if is_labels else np.concatenate(pieces))
    return Ticks(*columns)


def _joined_labels(pieces: Sequence[Labels[Any]]) -> Labels[Any]:
    names: list[Any] = []
    known: dict[str, int] = {}  # by repr, since an Origin cannot be hashed
    recodings: dict[int, Any] = {}
    for piece in pieces:
        if id(piece.names) not in recodings:
            for name in piece.names:
                if known.setdefault(repr(name), len(names)) == len(names):
                    names.append(name)
            codes = [known[repr(name)] for name in piece.names]
            recodings[id(piece.names)] = np.array([*codes, ABSENT], np.int32)
    return Labels(np.concatenate([recodings[id(each.names)][each.codes] for each in pieces]), names)
