"""Several batches of ticks as one."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from ..ticks import ABSENT, Labels, Ticks


def concatenate(batches: Sequence[Ticks]) -> Ticks:
    if len(batches) == 1:
        return batches[0]
    columns: list[Any] = []
    for field in fields(Ticks):
        parts = [getattr(batch, field.name) for batch in batches]
        columns.append(_labels(parts) if isinstance(parts[0], Labels) else np.concatenate(parts))
    return Ticks(*columns)


def _labels(parts: list[Labels[Any]]) -> Labels[Any]:
    lists = {id(part.names): part.names for part in parts if len(part.names)}
    if len(lists) <= 1:
        shared = next(iter(lists.values()), parts[0].names)
        return Labels(np.concatenate([part.codes for part in parts]), shared)
    codes: dict[Any, tuple[int, Any]] = {}
    recoded = []
    for part in parts:
        used, places = np.unique(part.codes, return_inverse=True)
        new = []
        for code in used.tolist():
            name = None if code == ABSENT else part.names[code]
            key = name if isinstance(name, str) else id(name)  # an Origin cannot be hashed
            new.append(ABSENT if name is None else codes.setdefault(key, (len(codes), name))[0])
        recoded.append(np.array(new, np.int32)[places])
    return Labels(np.concatenate(recoded), [name for _, name in codes.values()])
