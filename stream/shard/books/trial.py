"""Books rebuilt outside a shard, for showing how a feed is understood."""

import numpy as np

from ....config.limits import Limits
from ...ticks import Ticks
from ..directory import REFUSED, Directory
from ..findings import Code
from .checksums import DIFFERS, MATCHES, UNVERIFIED
from .keeper import BookKeeper


class BookTrial:
    def __init__(self, limits: Limits) -> None:
        self._directory = Directory(limits.symbols_per_shard, lambda slot, name: None)
        self._keeper, self._messages, self._gaps = BookKeeper(limits), 0, 0

    def add(self, ticks: Ticks) -> None:
        assert ticks.books is not None
        self._messages += int(ticks.books.present.sum())
        slots = self._directory.slots(ticks.symbol)
        quoted = self._keeper.run(ticks[slots != REFUSED], slots[slots != REFUSED])
        self._gaps += int(np.count_nonzero(quoted.findings["code"] == Code.DELTAS_LOST))

    def summary(self) -> str:
        books = self._keeper.books
        verdicts = books["verdicts"].sum(axis=0).tolist()
        counts = {
            "with no snapshot": np.count_nonzero(~books["had_snapshot"]),
            "gap(s)": self._gaps,
            "checksum(s) matched": verdicts[MATCHES],
            "failed": verdicts[DIFFERS],
            "could not be worked out": verdicts[UNVERIFIED],
        }
        details = "".join(f", {count:,} {what}" for what, count in counts.items() if count)
        return f"Order books: {self._messages:,} message(s) for {len(books):,} book(s){details}"
