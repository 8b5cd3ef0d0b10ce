"""A whole history, repaired: the changes, and the value at risk before and after them.

Each series is gone through in pieces, so only the changes and the periods' closes stay in memory.
"""

import logging
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...config.cleaning import CleaningSettings
from ...config.errors import InputError
from ...config.feed import BAR_FIELDS
from ...config.settings import Settings
from ...detectors.repair.pca_nn import SHORTEST_WINDOW, Floats, Network
from ...detectors.repair.pca_nn_training import train_on_history
from ...detectors.repair.repairer import LONGEST_RUN, unit_slips
from ...detectors.state import Arrays
from ..files.spool import ParkedNumbers, Spool
from ..ticks import Ticks, bars_of
from .history import History, Place
from .risk import Risk, closes, fitting_horizon, risk_of
from .series import FIELDS, Change, Cleaner, bar_changes, given, levels_of, values_of

log = logging.getLogger(__name__)

FEWEST_PEERS = 5
SHARED = 0.25  # of a suspect's excursion, made by the median symbol at the same instant
LARGEST_MARKET_MOVE = 0.5


@dataclass(frozen=True)
class Cleaned:
    changes: list[Change]
    spared: int  # suspects left alone because other symbols moved with them
    places: dict[int, Place]  # of the changed rows


class Stretch(NamedTuple):
    """Some of one field's values, of one symbol and in the order of time."""

    rows: NDArray[np.int64]
    time: NDArray[np.int64]
    values: Floats
    levels: Floats

    def only(self, chosen: NDArray[np.bool_] | slice) -> "Stretch":
        return Stretch._make(column[chosen] for column in self)

    def after(self, earlier: "Stretch | None") -> "Stretch":
        return Stretch._make(map(np.hstack, zip(earlier, self, strict=True))) if earlier else self


class Replacements:
    def __init__(self, changes: Iterable[Change] = ()) -> None:
        cells: dict[str, dict[int, float]] = {}
        for change in sorted(changes, key=lambda each: each.row):
            cells.setdefault(change.field, {})[change.row] = change.replacement
        self._cells = {
            name: (np.array(list(new)), np.array(list(new.values()))) for name, new in cells.items()
        }

    def apply(self, names: Iterable[str], rows: NDArray[np.int64], values: Floats) -> None:
        for name, column in zip(names, values, strict=True):
            if name in self._cells:
                changed, new = self._cells[name]
                nearest = np.searchsorted(changed, rows).clip(max=len(changed) - 1)
                np.copyto(column, new[nearest], where=changed[nearest] == rows)


NO_REPLACEMENTS = Replacements()


class Repairing:
    def __init__(self, history: History, settings: Settings) -> None:
        self.history, self._settings = history, settings
        self._slots = range(len(history.symbols))
        # A tick with no field at all counts as a trade whose price is invalid.
        self._fields = [at for at, name in enumerate(FIELDS) if not at or name in history.columns]

    def _stated(self, field: int, slot: int, new: Replacements) -> Iterator[Stretch]:
        for rows, time, values in self.history.pieces(slot):
            new.apply(FIELDS, rows, values)
            if len(chosen := given(values, np.zeros(len(rows), np.int32), field)):
                own = values[field, chosen]
                yield Stretch(rows[chosen], time[chosen], own, levels_of(own, self._settings))

    def _valid(
        self, field: int, slot: int, new: Replacements = NO_REPLACEMENTS
    ) -> Iterator[Stretch]:
        stretches = (each.only(np.isfinite(each.levels)) for each in self._stated(field, slot, new))
        return (each for each in stretches if len(each.rows))

    def train(self) -> Arrays:
        """A PCA-NN model. For a short history, window and components shrink unless they are set."""
        with ExitStack() as stack:
            spool = Spool(stack)
            series = [
                ParkedNumbers((each.levels for each in self._valid(field, slot)), spool)
                for field in self._fields
                for slot in self._slots
            ]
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
        changes = {(each.row, each.field): each for each in self._unit_errors()}
        suspects = list(self._suspects(network, Replacements(changes.values())))
        places = self.history.places([each.row for each in (*changes.values(), *suspects)])
        shared = self._shared(suspects, places)
        for change in suspects:
            if (cell := (change.row, change.field)) not in shared:
                changes[cell] = change._replace(original=changes.get(cell, change).original)
        for close in [change for change in changes.values() if change.field == "price"]:
            bar = places[close.row].bar
            changes |= {(each.row, each.field): each for each in bar_changes(close, bar)}
        return Cleaned([changes[cell] for cell in sorted(changes)], len(shared), places)

    def repaired(self, cleaned: Cleaned) -> Iterator[Ticks]:
        new = Replacements(cleaned.changes)
        for start, ticks in self.history.batches():
            rows, values, bars = start + np.arange(len(ticks)), values_of(ticks), bars_of(ticks)
            new.apply(FIELDS, rows, values)
            new.apply(BAR_FIELDS, rows, bars.T)
            yield replace(ticks, price=values[0], bid=values[1], ask=values[2], bars=bars)

    def _unit_errors(self) -> Iterator[Change]:
        """Prices such as pence among pounds. They can last too long for PCA-NN to see a fault."""
        for field in self._fields if self._settings.series == "prices" else ():
            for slot in self._slots:
                starts, powers = unit_slips(each.levels for each in self._valid(field, slot))
                done = 0
                for rows, _, values, _ in self._valid(field, slot) if powers.any() else ():
                    off = powers[np.searchsorted(starts, done + np.arange(len(rows)), "right") - 1]
                    done += len(rows)
                    for index in np.flatnonzero(off).tolist():
                        row, original = rows.item(index), values.item(index)
                        replacement = float(f"{original / 10.0 ** off[index]:.15g}")
                        yield Change(row, FIELDS[field], original, replacement, "unit_error")

    def _suspects(self, network: Network, new: Replacements) -> Iterator[Change]:
        cleaner, reach = Cleaner(network, self._settings), len(network.spread) + LONGEST_RUN

        def decided(held: Stretch, count: int, field: int, slot: int) -> Iterator[Change]:
            slots, horizon = np.full(len(held.rows), slot, np.int32), np.full(count, len(held.rows))
            for change in cleaner.changes_of(field, slots, held.values, horizon):
                yield change._replace(row=held.rows.item(change.row))

        for field in self._fields:
            for slot in self._slots:
                held = None
                for stretch in self._stated(field, slot, new):
                    # A value waits until all those that its window could take have come.
                    if held and len(valid := np.flatnonzero(np.isfinite(held.levels))) > reach:
                        yield from decided(held, valid[-reach], field, slot)
                        held = held.only(slice(valid[-reach], None))
                    held = stretch.after(held)
                if held:
                    yield from decided(held, len(held.rows), field, slot)

    def _excursions(
        self, field: int, instants: list[int]
    ) -> tuple[NDArray[np.int64], NDArray[np.int64], Floats]:
        """The time, the slot and the step out of line of each value at these instants, by time."""
        found = [(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))]
        wanted = np.unique(instants)
        for slot in self._slots:
            held = None
            for stretch in self._valid(field, slot):
                _, time, _, levels = held = stretch.after(held)
                inner = 1 + np.flatnonzero(np.isin(time[1:-1], wanted))
                excursions = levels[inner] - (levels[inner - 1] + levels[inner + 1]) / 2
                found.append((time[inner], np.full(len(inner), slot), excursions))
                held = held.only(slice(-2, None))
        times, slots, excursions = map(np.concatenate, zip(*found, strict=True))
        order = np.argsort(times, kind="stable")
        return times[order], slots[order], excursions[order]

    def _shared(self, suspects: list[Change], places: dict[int, Place]) -> set[tuple[int, str]]:
        """A fall and recovery of the whole market is the very risk that a history should keep."""
        shared = set()
        for field, name in enumerate(FIELDS):
            judged = [
                each for each in suspects if each.field == name and each.reason == "bad_print"
            ]
            if not judged or len(self._slots) <= FEWEST_PEERS:
                continue
            instants = [places[each.row].time for each in judged]
            times, slots, excursions = self._excursions(field, instants)
            for change, time in zip(judged, instants, strict=True):
                instant = slice(*np.searchsorted(times, [time, time + 1]))
                others = slots[instant] != places[change.row].slot
                if len(set(slots[instant][others].tolist())) >= FEWEST_PEERS:
                    pair = np.array([change.replacement, change.original])
                    own = np.diff(levels_of(pair, self._settings))[0]
                    # An error of units or of a whole file's row is no market's doing.
                    possible = self._settings.series == "levels" or abs(own) < LARGEST_MARKET_MOVE
                    if possible and np.median(excursions[instant][others]) / own >= SHARED:
                        shared.add((change.row, name))
        return shared

    def risks(self, changes: Iterable[Change], horizon: float | None) -> Risk:
        """From trades, and from bids for a symbol that has only quotes."""
        new = Replacements(changes)

        def stretches() -> Iterator[tuple[int, Stretch]]:
            traded = set[int]()
            for field in (0, 1):
                for slot in sorted(set(self._slots) - traded):
                    for stretch in self._valid(field, slot, new):
                        traded.add(slot)
                        yield slot, stretch

        horizon = horizon or fitting_horizon(stretch.time for _, stretch in stretches())
        kept = [(np.zeros(0, np.int32), np.zeros(0, np.int64), np.zeros(0))]
        for slot, (_, time, _, levels) in stretches():
            slots = np.full(len(time), slot, np.int32)
            last = closes(slots, time, horizon)
            kept.append((slots[last], time[last], levels[last]))
        slots, time, levels = map(np.concatenate, zip(*kept, strict=True))
        return risk_of(slots, time, levels, len(self._slots), horizon)
