"""A whole history, repaired: the changes, and the value at risk before and after them."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ...config.cleaning import CleaningSettings
from ...config.errors import InputError
from ...config.feed import BAR_FIELDS
from ...config.settings import Settings
from ...detectors.repair.pca_nn import SHORTEST_WINDOW, Floats, Network
from ...detectors.repair.pca_nn_training import train_on_history
from ...detectors.repair.repairer import unit_slips
from ...detectors.state import Arrays
from ..ticks import Ticks, bars_of
from .risk import Risk, risk_of
from .series import FIELDS, Change, Cleaner, SymbolSlots, bar_changes, given, levels_of, values_of

log = logging.getLogger(__name__)

FEWEST_PEERS = 5
SHARED = 0.25  # of a suspect's excursion, made by the median symbol at the same instant
LARGEST_MARKET_MOVE = 0.5


@dataclass(frozen=True)
class Cleaned:
    changes: list[Change]
    spared: int  # suspects left alone because other symbols moved with them
    values: Floats
    bars: Floats | None  # open, high and low for each tick


class History:
    """Ticks in memory. Rows are numbered across the batches."""

    def __init__(self, batches: Iterable[Ticks], settings: Settings) -> None:
        self._settings = settings
        self.batches = [ticks for ticks in map(Ticks.without_books, batches) if len(ticks)]
        if not self.batches:
            raise InputError("the input has no ticks")
        slots = SymbolSlots(2**31 - 1)
        self.slot = np.concatenate([slots.of(ticks) for ticks in self.batches])
        self.symbols = list(slots.by_name)
        self.time = np.concatenate([ticks.time for ticks in self.batches])
        self.values = np.concatenate([values_of(ticks) for ticks in self.batches], axis=1)
        self._starts = np.cumsum([0, *map(len, self.batches)])

    def source(self, row: int) -> dict[str, str | int]:
        batch = int(np.searchsorted(self._starts, row, side="right")) - 1
        return self.batches[batch].source(row - int(self._starts[batch]))

    def repaired(self, cleaned: Cleaned) -> Iterator[Ticks]:
        for ticks, start in zip(self.batches, self._starts, strict=False):
            rows = slice(start, start + len(ticks))
            price, bid, ask = cleaned.values[:, rows]
            bars = None if cleaned.bars is None else cleaned.bars[rows]
            yield replace(ticks, price=price, bid=bid, ask=ask, bars=bars)

    def _in_order(self, field: int, values: Floats) -> tuple[NDArray[np.intp], Floats]:
        """The rows with a valid value of this field, by symbol and then time, and their levels."""
        rows = given(values, self.slot, field)
        rows = rows[np.lexsort((self.time[rows], self.slot[rows]))]
        levels = levels_of(values[field, rows], self._settings)
        return rows[np.isfinite(levels)], levels[np.isfinite(levels)]

    def _series(self, field: int) -> Iterator[tuple[NDArray[np.intp], Floats]]:
        rows, levels = self._in_order(field, self.values)
        starts = np.flatnonzero(np.diff(self.slot[rows])) + 1
        return zip(np.split(rows, starts), np.split(levels, starts), strict=True)

    def train(self) -> Arrays:
        """A PCA-NN model. For a short history, window and components shrink unless they are set."""
        series = [levels for field in range(len(FIELDS)) for _, levels in self._series(field)]
        cleaning = self._settings.cleaning
        window, components = cleaning.window, cleaning.components
        usual = CleaningSettings()
        if (window, components) == (usual.window, usual.components):
            window = min(window, max(max(map(len, series)) // 2, SHORTEST_WINDOW))
            components = components * window // cleaning.window
        return train_on_history(series, window, components)

    def own_network(self) -> Network:
        """Trained on these ticks or, if they cannot teach, on a random walk."""
        try:
            return Network.of(self.train())
        except InputError:
            log.warning("too few moves to train on; using a model of a random walk")
            walk = np.random.default_rng(0).normal(size=10_000).cumsum()
            return Network.of(train_on_history([walk], SHORTEST_WINDOW, 4))

    def cleaned(self, network: Network) -> Cleaned:
        values = self.values.copy()
        changes: dict[tuple[int, str], Change] = {}

        def apply(found: list[Change]) -> None:
            for change in found:
                cell = FIELDS.index(change.field), change.row
                values[cell] = change.replacement
                changes[change.row, change.field] = change._replace(original=self.values.item(cell))

        apply(self._unit_errors())
        order = np.argsort(self.time, kind="stable")
        everything = np.full(len(order), len(order))
        cleaner = Cleaner(network, self._settings)
        suspects = cleaner.changes(self.slot[order], values[:, order], everything)
        suspects = [change._replace(row=int(order[change.row])) for change in suspects]
        shared = self._shared(suspects)
        apply([change for change in suspects if (change.row, change.field) not in shared])
        bars = None
        if any(ticks.bars is not None for ticks in self.batches):
            bars = np.concatenate([bars_of(ticks) for ticks in self.batches])
            for close in [change for change in changes.values() if change.field == "price"]:
                for change in bar_changes(close, bars[close.row].tolist()):
                    bars[change.row, BAR_FIELDS.index(change.field)] = change.replacement
                    changes[change.row, change.field] = change
        return Cleaned([changes[cell] for cell in sorted(changes)], len(shared), values, bars)

    def _unit_errors(self) -> list[Change]:
        """Prices such as pence among pounds. They can last too long for PCA-NN to see a fault."""
        changes = []
        for field, name in enumerate(FIELDS if self._settings.series == "prices" else ()):
            for rows, levels in self._series(field):
                powers = unit_slips(levels)
                for index in np.flatnonzero(powers).tolist():
                    row, original = int(rows[index]), self.values.item(field, rows[index])
                    replacement = float(f"{original / 10.0 ** powers[index]:.15g}")
                    changes.append(Change(row, name, original, replacement, "unit_error"))
        return changes

    def _shared(self, suspects: list[Change]) -> set[tuple[int, str]]:
        """A fall and recovery of the whole market is the very risk that a history should keep."""
        shared = set()
        for field, name in enumerate(FIELDS):
            judged = [
                each for each in suspects if each.field == name and each.reason == "bad_print"
            ]
            if not judged or len(self.symbols) <= FEWEST_PEERS:
                continue
            rows, levels = self._in_order(field, self.values)
            inner = np.flatnonzero(self.slot[rows[:-2]] == self.slot[rows[2:]]) + 1
            inner = inner[np.argsort(self.time[rows[inner]], kind="stable")]
            times, slots = self.time[rows[inner]], self.slot[rows[inner]]
            excursions = levels[inner] - (levels[inner - 1] + levels[inner + 1]) / 2
            for change in judged:
                time = self.time[change.row]
                instant = slice(*np.searchsorted(times, [time, time + 1]))
                others = slots[instant] != self.slot[change.row]
                if len(set(slots[instant][others].tolist())) >= FEWEST_PEERS:
                    pair = np.array([change.replacement, change.original])
                    own = np.diff(levels_of(pair, self._settings))[0]
                    # An error of units or of a whole file's row is no market's doing.
                    possible = self._settings.series == "levels" or abs(own) < LARGEST_MARKET_MOVE
                    if possible and np.median(excursions[instant][others]) / own >= SHARED:
                        shared.add((change.row, name))
        return shared

    def risks(self, values: Floats, horizon: float | None) -> Risk:
        """From trades, and from bids for a symbol that has only quotes."""
        rows, levels = self._in_order(0, values)
        quoted, bids = self._in_order(1, values)
        untraded = ~np.isin(self.slot[quoted], self.slot[rows])
        rows, levels = np.append(rows, quoted[untraded]), np.append(levels, bids[untraded])
        return risk_of(self.slot[rows], self.time[rows], levels, len(self.symbols), horizon)
