"""Which candidates are worth a supervisor's attention."""

import numpy as np

from ...detectors.state import SymbolTable
from .budget import Budget
from .incident import Incident
from .instruments import Instruments
from .signals import PRICE_SIGNALS
from .watches import Candidate

OLD_NEWS = 1.25
AUCTION_KINDS = ("volume_surge", "volatility_shift", "spread_blowout", "pump")
AUCTION_RARITY = 100.0


class Screen:
    def __init__(self, instruments: Instruments, levels: bool) -> None:
        self._instruments, self._levels = instruments, levels
        self.budget = Budget()
        self._past = SymbolTable([("time", np.int64), ("strength", np.float64)])
        self.tables = {"budget": self.budget.table, "past": self._past}

    def passes(self, candidate: Candidate) -> bool:
        return (
            self.budget.allows(
                candidate.slot, candidate.days, candidate.allowance, candidate.rarity
            )
            and not self._is_old_news(candidate)
            and not self._is_usual_at_auction(candidate)
            and not self._is_too_small(candidate)
        )

    def remember(self, slot: int, resolved: Incident) -> None:
        self._past.rows[slot] = max(time for _, time in resolved.last_seen.values()), resolved.peak

    def _is_old_news(self, candidate: Candidate) -> bool:
        """A long window still holds an event after its incident has resolved."""
        time, strength = self._past.rows.item(candidate.slot)
        overlaps = candidate.started < time <= candidate.time
        return bool(overlaps and candidate.strength < OLD_NEWS * strength)

    def _is_usual_at_auction(self, candidate: Candidate) -> bool:
        if candidate.watch.kind not in AUCTION_KINDS or candidate.rarity >= AUCTION_RARITY:
            return False
        calendars = self._instruments.calendars
        hours = calendars.hours[calendars.number(self._instruments[candidate.slot].calendar)]
        return hours is not None and hours.near_auction(candidate.time)

    def _is_too_small(self, candidate: Candidate) -> bool:
        if candidate.watch.signal[0] not in PRICE_SIGNALS:
            return False
        move = candidate.observed - (0.0 if candidate.is_size else candidate.expected)
        least = self._instruments[candidate.slot].minimum_move
        return abs(move) < least * (1.0 if self._levels else candidate.price)
