"""Which candidates are worth a supervisor's attention."""

import math
from typing import get_args

import numpy as np

from .....config.settings import Settings
from .....config.watches import StatisticalKind, kind_shares
from .....detectors.calibration.budget import Budget
from .....detectors.state import SymbolTable
from ....ticks import SECOND
from ...calendars import Hours
from ...instruments import Instruments
from ...market_hours import at_first_auction
from ...signals.series import PRICE_SIGNALS
from ...watches.candidate import Candidate
from ...yardsticks import Yardsticks
from ..incident import Incident
from ..story import DETAILED_BELOW
from .desk import Desk
from .floors import Floors
from .routine import Routine

OLD_NEWS = 1.25
AUCTION_KINDS = ("volume_surge", "volatility_shift", "spread_blowout", "pump")
AUCTION_RARITY = 100.0
MATERIAL_STRENGTH = 3.0
LONGEST_DAILY_GAP = 3600.0


class Screen:
    def __init__(
        self, instruments: Instruments, yardsticks: Yardsticks, settings: Settings, shards: int
    ) -> None:
        self._instruments, self._yardsticks = instruments, yardsticks
        self.routine, self.floors = Routine(), Floors()
        self.desk = Desk(settings.desk_budget / shards) if settings.desk_budget else None
        self._shares = kind_shares(settings.watches.values())
        self.budget = Budget()
        # Each kind also has its share to itself, so that a noisy kind cannot silence the others.
        self._own = {kind: Budget() for kind in get_args(StatisticalKind)}
        self._past = SymbolTable([("time", np.int64), ("strength", np.float64)])
        self.tables = {"budget": self.budget.table, "past": self._past}
        self.tables |= {f"shares/{kind}": own.table for kind, own in self._own.items()}

    def passes(self, symbol: str, candidate: Candidate) -> bool:
        kind, time = candidate.watch.kind, candidate.time
        event = symbol, kind, time, candidate.strength, candidate.materiality
        real = self.floors.protects(*event)
        return (
            not self._is_too_small(candidate)
            and (not self._is_routine(candidate) or real)
            and self._is_affordable(candidate)
            and not self._is_old_news(candidate)
            and (not self._is_usual_at_auction(candidate) or real)
            and not self.floors.hides(*event)
        )

    def desk_admits(self, candidate: Candidate, elapsed: int) -> bool:
        return not self.desk or self.desk.admits(candidate.slot, elapsed, _size(candidate))

    def spend(self, candidate: Candidate, opens: bool) -> None:
        slot, days, kind = candidate.slot, candidate.days, candidate.watch.kind
        self.budget.spend(slot, days, candidate.allowance, opens)
        self._own[kind].spend(slot, days, self._shares[kind] * candidate.allowance, opens)

    def _is_affordable(self, candidate: Candidate) -> bool:
        slot, days, kind = candidate.slot, candidate.days, candidate.watch.kind
        rarity = candidate.rarity * (candidate.borrowing if candidate.materiality >= 1.0 else 1.0)
        if self.budget.allows(slot, days, candidate.allowance, rarity):
            return True
        share = self._shares[kind] * candidate.allowance
        return rarity >= 1.0 and self._own[kind].allows(slot, days, share, rarity)

    def remember(self, slot: int, resolved: Incident) -> None:
        self._past.rows[slot] = resolved.last_time, resolved.peak

    def _is_old_news(self, candidate: Candidate) -> bool:
        """A long window still holds an event after its incident has resolved."""
        time, strength = self._past.rows.item(candidate.slot)
        overlaps = candidate.started < time <= candidate.time
        return bool(overlaps and candidate.strength < OLD_NEWS * strength)

    def _hours(self, slot: int) -> Hours | None:
        calendars = self._instruments.calendars
        return calendars.hours[calendars.number(self._instruments[slot].calendar)]

    def _is_routine(self, candidate: Candidate) -> bool:
        # Fine detail comes at all times of day, so it would look like a habit by chance.
        if candidate.materiality < 1.0 or candidate.gap > LONGEST_DAILY_GAP:
            return False
        hours, kind = self._hours(candidate.slot), candidate.watch.kind
        time = hours.local(np.array([candidate.time])).item() if hours else candidate.time
        size = candidate.materiality
        if math.isnan(size):
            size = (
                abs(candidate.observed - candidate.expected)
                if candidate.measure == "price"
                else candidate.strength
            )
        slack = round(min(1.5 * candidate.gap, LONGEST_DAILY_GAP) * SECOND)
        return self.routine.is_usual(candidate.slot, kind, time, slack, size)

    def _is_usual_at_auction(self, candidate: Candidate) -> bool:
        kind, hours = candidate.watch.kind, self._hours(candidate.slot)
        if kind not in AUCTION_KINDS:
            return False
        if hours and candidate.rarity < AUCTION_RARITY and hours.near_auction(candidate.time):
            return True
        born, detailed = (
            self._yardsticks.born(candidate.slot),
            self._instruments.rows["floor"][candidate.slot] < DETAILED_BELOW,
        )
        return (
            kind != "pump"
            and not detailed
            and at_first_auction(born, candidate.time)
            and candidate.days > 0.05
        )

    def _is_too_small(self, candidate: Candidate) -> bool:
        if candidate.watch.signal[0] not in PRICE_SIGNALS or candidate.measure == "shape":
            return False
        move = candidate.observed - (candidate.expected if candidate.measure == "price" else 0.0)
        least = self._instruments[candidate.slot].minimum_move
        return abs(move) < least * (1.0 if candidate.levels else candidate.price)


def _size(candidate: Candidate) -> float:
    """Its materiality; from a detector with a floor of its own, what its strength suggests."""
    known = not math.isnan(candidate.materiality)
    return min(candidate.materiality if known else candidate.strength / MATERIAL_STRENGTH, 1e30)
