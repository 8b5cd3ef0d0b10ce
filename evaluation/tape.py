"""A whole stream of ticks held as one batch."""

from collections.abc import Iterable, Sequence
from dataclasses import fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..stream.ticks import ABSENT, Labels, Ticks
from .faults import SECOND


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


def rows_by_symbol(ticks: Ticks) -> dict[str, NDArray[np.intp]]:
    """Each symbol's rows, in time order."""
    order = np.lexsort((ticks.time, ticks.symbol.codes))
    runs = np.split(order, np.flatnonzero(np.diff(ticks.symbol.codes[order])) + 1)
    return {ticks.symbol.names[ticks.symbol.codes[rows[0]]]: rows for rows in runs if len(rows)}


def values(ticks: Ticks, prices: bool) -> NDArray[np.float64]:
    """The price or else the mid of each row, and NaN where it has no usable one."""
    mid = np.where((ticks.bid > 0) & (ticks.ask > 0), (ticks.bid + ticks.ask) / 2, np.nan)
    value = np.where(np.isnan(ticks.price), mid, ticks.price)
    return np.where(np.isfinite(value) & ((value > 0) | (not prices)), value, np.nan)


def typical_gap(time: NDArray[np.int64]) -> float:
    """Mean seconds between sorted times, without letting nights and halts count in full."""
    gaps = np.diff(time) / SECOND
    if not gaps.any():
        return 1.0
    return float(np.minimum(gaps, np.quantile(gaps[gaps > 0], 0.95)).mean())
