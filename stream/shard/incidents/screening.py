"""Which candidates are worth a supervisor's attention."""

from typing import get_args

import numpy as np

from ....config.settings import Settings
from ....config.watches import StatisticalKind, kind_shares
from ....detectors.calibration.budget import Budget
from ....detectors.state import SymbolTable
from ..instruments import Instruments
from ..signals.series import PRICE_SIGNALS
from ..watches.watch import Candidate
from .incident import Incident

OLD_NEWS = 1.25
AUCTION_KINDS = ("volume_surge", "volatility_shift", "spread_blowout", "pump")
AUCTION_RARITY = 100.0


class Screen:
    def __init__(self, instruments: Instruments, settings: Settings) -> None:
        self._instruments, self._levels = instruments, settings.series == "levels"
        self._shares = kind_shares(settings.watches.values())
        self.budget = Budget()
        # Each kind also has its share to itself, so that a noisy kind cannot silence the others.
        self._own = {kind: Budget() for kind in get_args(StatisticalKind)}
        self._past = SymbolTable([("time", np.int64), ("strength", np.float64)])
        self.tables = {"budget": self.budget.table, "past": self._past}
        self.tables |= {f"shares/{kind}": own.table for kind, own in self._own.items()}

    def passes(self, candidate: Candidate) -> bool:
        return (
            self._is_affordable(candidate)
            and not self._is_old_news(candidate)
            and not self._is_usual_at_auction(candidate)
            and not self._is_too_small(candidate)
        )

    def spend(self, candidate: Candidate, opens: bool) -> None:
        slot, days, kind = candidate.slot, candidate.days, candidate.watch.kind
        self.budget.spend(slot, days, candidate.allowance, opens)
        self._own[kind].spend(slot, days, self._shares[kind] * candidate.allowance, opens)

    def _is_affordable(self, candidate: Candidate) -> bool:
        slot, days, rarity, kind = (
            candidate.slot,
            candidate.days,
            candidate.rarity,
            candidate.watch.kind,
        )
        if self.budget.allows(slot, days, candidate.allowance, rarity):
            return True
        share = self._shares[kind] * candidate.allowance
        return rarity >= 1.0 and self._own[kind].allows(slot, days, share, rarity)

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
