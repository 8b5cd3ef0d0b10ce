"""Finding out which of a history's symbols belong to a partition of the input.

Only the producer knows. But if the first symbols to arrive lie where one of Kafka's partitioners
would put them, so do the rest. Otherwise a symbol is given some time to turn up.
"""

import math
import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ....config.settings import Settings
from ...shard.shard import Shard
from ...ticks import SECOND, Ticks

HISTORY = "history"  # the detail of a state whose symbols are still to be sorted out
CERTAIN_BITS = 20  # a coincidence of one in a million
WITNESSES = 100  # ticks after the time is up, so that a few bad stamps cannot end it


def murmur2(key: bytes) -> int:
    """The hash by which Java's producer chooses a partition."""

    def mixed(number: int) -> int:
        return number * 0x5BD1E995 & 0xFFFFFFFF

    code, whole = 0x9747B28C ^ len(key), len(key) // 4 * 4
    for start in range(0, whole, 4):
        word = mixed(int.from_bytes(key[start : start + 4], "little"))
        code = mixed(code) ^ mixed(word ^ word >> 24)
    if rest := key[whole:]:
        code = mixed(code ^ int.from_bytes(rest, "little"))
    code = mixed(code ^ code >> 13)
    return (code ^ code >> 15) & 0x7FFFFFFF


PARTITIONERS: tuple[Callable[[bytes], int], ...] = (murmur2, zlib.crc32)  # and librdkafka's


@dataclass
class Arrivals:
    """What has come since the history. It is stored as it stands, until the matter is settled."""

    ended: int  # the history's last event time
    began: int | None = None
    overdue: int = 0
    symbols: list[str] = field(default_factory=list)  # the first few

    def settle(
        self, ticks: Ticks, partition: int, partitions: int, settings: Settings
    ) -> tuple[int, Callable[[Shard], None]] | None:
        """After how many of these ticks the matter is settled, and what is then to be done."""
        if self.began is None:
            self.began = max(self.ended, int(ticks.time[0]))
        grace = int(settings.kafka.history_grace * SECOND)
        overdue = self.overdue + np.cumsum(ticks.time > self.began + grace)
        self.overdue, last = int(overdue[-1]), int(overdue.searchsorted(WITNESSES))
        enough = math.ceil(CERTAIN_BITS / math.log2(partitions))
        if len(self.symbols) < enough:
            aliased = settings.spellings()  # no witnesses: any of their spellings may be the key
            firsts = np.unique(ticks.symbol.codes[: last + 1], return_index=True)[1]
            for row in np.sort(firsts).tolist():
                symbol = ticks.symbol.at(row) or ""
                if symbol not in self.symbols and symbol not in aliased:
                    self.symbols.append(symbol)
                if len(self.symbols) == enough:
                    if owns := self._rule(partition, partitions, settings.aliases):
                        return row + 1, partial(Shard.keep_only, wanted=owns)
                    break
        return (last + 1, Shard.drop_unseen) if last < len(ticks) else None

    def _rule(
        self, partition: int, partitions: int, aliases: Mapping[str, Sequence[str]]
    ) -> Callable[[str], bool] | None:
        def owns(hashed: Callable[[bytes], int], symbol: str) -> bool:
            keys = (name.encode(errors="replace") for name in (symbol, *aliases.get(symbol, ())))
            return any(hashed(key) % partitions == partition for key in keys)

        rules = (partial(owns, each) for each in PARTITIONERS)
        return next((rule for rule in rules if all(map(rule, self.symbols))), None)
