"""Joins the spellings of one instrument."""

from dataclasses import replace

import numpy as np

from ....config.settings import Settings
from ...ticks import ABSENT, Labels, Ticks
from ..directory import Lookup


class _Renaming:
    """Keeps one growing list of names, so that those who read it look each up once."""

    def __init__(self) -> None:
        self.names: list[str] = []
        self._codes: dict[str, int] = {}

    def code(self, name: str) -> int:
        if name not in self._codes:
            self._codes[name] = len(self.names)
            self.names.append(name)
        return self._codes[name]


class Aliases:
    def __init__(self, settings: Settings) -> None:
        self._spellings = settings.spellings()
        self._start()

    def _start(self) -> None:
        joined = self._spellings
        self._symbols, self._venues = symbols, venues = _Renaming(), _Renaming()
        self._symbol = Lookup(lambda name: symbols.code(joined.get(name, name)), ABSENT)
        self._venue = Lookup(venues.code, ABSENT)
        self._spelling = Lookup(
            lambda name: venues.code(name) if name in joined else ABSENT, ABSENT
        )

    def joined(self, ticks: Ticks) -> Ticks:
        """A tick that names no venue takes its spelling for one, to stay a source of its own."""
        if not self._spellings:
            return ticks
        if len(self._symbols.names) + len(self._venues.names) > 4 * len(ticks) + 1_000_000:
            self._start()  # names that have come and gone
        named = self._venue(ticks.venue)
        venues = np.where(named == ABSENT, self._spelling(ticks.symbol), named)
        return replace(
            ticks,
            symbol=Labels(self._symbol(ticks.symbol), self._symbols.names),
            venue=Labels(venues, self._venues.names),
        )
