"""Ticks as the series that PCA-NN repairs: each symbol's prices, its bids and its asks."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...config.errors import InputError
from ...config.feed import BAR_FIELDS
from ...config.settings import Settings
from ...detectors.models import read_model
from ...detectors.repair.pca_nn import Floats, Network
from ...detectors.repair.repairer import Repairer
from ...detectors.state import Arrays, prefixed, within
from ..ticks import Ticks

FIELDS = ("price", "bid", "ask")
UNJUDGED = -1  # the slot of a symbol beyond the limit


class Change(NamedTuple):
    row: int
    field: str
    original: float
    replacement: float
    reason: Literal["bad_print", "invalid_price", "unit_error"]
    confidence: float | None = None  # the network's, for a bad print


def bar_changes(close: Change, bar: Sequence[float]) -> list[Change]:
    """What must follow a bar's replaced close, for its open, high and low to stay valid."""
    old, new = close.original, close.replacement
    opening, high, low = bar
    if close.reason == "unit_error" and not low <= new <= high:
        mended = [float(f"{value * new / old:.15g}") for value in bar]
    else:
        opening, high, low = (new if value == old else value for value in bar)
        mended = [opening, max(high, new, opening), min(low, new, opening)]
    return [
        close._replace(field=name, original=before, replacement=after)
        for name, before, after in zip(BAR_FIELDS, bar, mended, strict=True)
        if before != after and not math.isnan(before)
    ]


def read_network(path: Path) -> Network:
    try:
        return Network.of(read_model(path, "pca").arrays)
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"the model {path} cannot be used: {error}") from None


class SymbolSlots:
    def __init__(self, most: int, names: list[str] | None = None) -> None:
        self._most = most
        self.by_name = {name: slot for slot, name in enumerate(names or ())}

    def of(self, ticks: Ticks) -> NDArray[np.int32]:
        codes, first, rows = np.unique(ticks.symbol.codes, return_index=True, return_inverse=True)
        slots = np.empty(len(codes), np.int32)
        for index in np.argsort(first).tolist():
            name = ticks.symbol.names[codes[index]]
            if len(self.by_name) < self._most:
                self.by_name.setdefault(name, len(self.by_name))
            slots[index] = self.by_name.get(name, UNJUDGED)
        return slots[rows]


def values_of(ticks: Ticks) -> Floats:
    """A row for each field, a column for each tick."""
    return np.stack([ticks.price, ticks.bid, ticks.ask])


def given(values: Floats, slot: NDArray[np.int32], field: int) -> NDArray[np.intp]:
    """The ticks that state this field. A side of 0 is unchanged; with no quote, it is a trade."""
    stated = ~np.isnan(values[field])
    stated = stated & (values[field] != 0) if field else stated | np.isnan(values[1:]).all(axis=0)
    return np.flatnonzero(stated & (slot != UNJUDGED))


def levels_of(values: Floats, settings: Settings) -> Floats:
    """What the model reads: the logarithm of a price, NaN if it is invalid."""
    valid = np.abs(values) < 1e100
    if settings.series == "levels":
        return np.where(valid, values, np.nan)
    return np.log(values, out=np.full(values.shape, np.nan), where=valid & (values > 0))


class Cleaner:
    def __init__(self, network: Network, settings: Settings) -> None:
        self._settings = settings
        self._repairers = [Repairer(network, settings.cleaning) for _ in FIELDS]

    def changes(
        self, slot: NDArray[np.int32], values: Floats, horizon: NDArray[np.int64]
    ) -> list[Change]:
        """Decide the first `len(horizon)` ticks, each seeing those before its horizon."""
        changes = []
        for field in range(len(FIELDS)):
            rows = given(values, slot, field)
            seen = np.searchsorted(rows, horizon[rows[: np.searchsorted(rows, len(horizon))]])
            found = self.changes_of(field, slot[rows], values[field, rows], seen)
            changes += [change._replace(row=int(rows[change.row])) for change in found]
        return sorted(changes, key=lambda change: change.row)

    def changes_of(
        self, field: int, slot: NDArray[np.int32], values: Floats, horizon: NDArray[np.int64]
    ) -> Iterator[Change]:
        """The same for one field, of ticks that all state it."""
        repairs = self._repairers[field].repair(slot, levels_of(values, self._settings), horizon)
        for row in np.flatnonzero(np.isfinite(repairs.value)).tolist():
            level, odds = repairs.value[row], repairs.log_odds[row]
            value = np.exp(level) if self._settings.series == "prices" else level
            cell = row, FIELDS[field], values.item(row), float(f"{value:.13g}")
            if odds == np.inf:
                yield Change(*cell, "invalid_price")
            else:
                yield Change(*cell, "bad_print", round(1 / (1 + math.exp(-odds)), 4))

    def save(self) -> Arrays:
        arrays: Arrays = {}
        for name, repairer in zip(FIELDS, self._repairers, strict=True):
            arrays |= prefixed(name, repairer.table.save())
        return arrays

    def load(self, arrays: Arrays) -> None:
        """ValueError if they are from a model with another window."""
        for name, repairer in zip(FIELDS, self._repairers, strict=True):
            repairer.table.load(within(name, arrays))
