"""Digests of alerts that were not delivered one by one."""

import hashlib
from collections import Counter
from typing import Self

import orjson

from .entry import Entry

NAMED_SYMBOLS = 10


class HeldBack:
    opening = "The rate limit held back {alerts}"

    def __init__(self, first: Entry) -> None:
        self.earliest: dict[int, Entry] = {}  # by partition: what a restart would have to reread
        self.kinds: Counter[str] = Counter()
        self.symbols: Counter[str] = Counter()
        self.critical = 0
        self.link = first.console and f"{first.console}/#history"
        self._strongest = first.alert
        self._ids = hashlib.sha256()
        self.add(first)

    @classmethod
    def with_entry(cls, digest: Self | None, entry: Entry) -> Self:
        if digest is None:
            return cls(entry)
        digest.add(entry)
        return digest

    def add(self, entry: Entry) -> None:
        alert = entry.alert
        earliest = self.earliest.get(entry.partition)
        if earliest is None or entry.offset < earliest.offset:
            self.earliest[entry.partition] = entry
        self.kinds[alert.kind] += 1
        self.symbols[alert.symbol] += 1
        self.critical += alert.severity == "critical"
        self._strongest = max(self._strongest, alert, key=lambda each: each.strength)
        self._ids.update(alert.id.encode())

    @property
    def id(self) -> str:
        return self._ids.hexdigest()[:32]

    @property
    def summary(self) -> str:
        count = self.kinds.total()
        kinds = ", ".join(f"{number} {kind}" for kind, number in self.kinds.most_common())
        names = ", ".join(name for name, _ in self.symbols.most_common(NAMED_SYMBOLS))
        if len(self.symbols) > NAMED_SYMBOLS:
            names += f" and {len(self.symbols) - NAMED_SYMBOLS} more"
        opening = self.opening.format(alerts=f"{count} alert{'s' * (count != 1)}")
        return (
            f"{opening} ({self.critical} critical): {kinds}, on {names}. "
            f"The strongest: {self._strongest.summary}"
        )

    @property
    def body(self) -> bytes:
        record = {
            "schema": 1,
            "id": self.id,
            "held_back": self.kinds.total(),
            "critical": self.critical,
            "kinds": self.kinds,
            "symbols": dict(self.symbols.most_common(NAMED_SYMBOLS)),
            "summary": self.summary,
        }
        return orjson.dumps(record)


class Expired(HeldBack):
    opening = "Passed over {alerts} of incidents that ended more than max_age ago"
