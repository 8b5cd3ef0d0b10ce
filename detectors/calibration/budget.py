"""Holds each symbol to its budget, by moving its conformal level (adaptive conformal inference).

Each incident tightens the level by a fixed factor, and each day of trading loosens it by as much
as a day's budget would tighten it. The level is bounded, so a long crisis never blinds the monitor.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ..state import SymbolTable
from .thresholds import LOOSEST

AIM = 0.85  # of the budget: a week's count varies, and the budget is a ceiling to its user
TIGHTEST = 1 / 300
LARGEST_STEP, SMALLEST_STEP, DAILY_SWING = 0.6, 0.3, 4.0
UPDATE_COST = 0.5  # of a separate event within an open incident
RATE_DAYS = 3.0


class Budget:
    def __init__(self) -> None:
        self.table = SymbolTable(
            [
                ("correction", np.float64),  # the log of the factor on the level
                ("days", np.float64),
                ("opened", np.float64),  # incidents, forgotten over RATE_DAYS
            ]
        )

    def _correction(self, slot: int, days: float, allowance: float) -> float:
        correction, since, _ = self.table.rows.item(slot)
        earned = _step(allowance) * AIM * allowance * max(days - since, 0.0)
        return float(min(correction + earned, math.log(LOOSEST)))

    def allows(self, slot: int, days: float, allowance: float, rarity: float) -> bool:
        return rarity * math.exp(self._correction(slot, days, allowance)) >= 1.0

    def strain(self, slot: int) -> float:
        """1 or more: how far the level was tightened at the latest incident."""
        return math.exp(-min(self.table.rows.item(slot)[0], 0.0))

    def spend(self, slot: int, days: float, allowance: float, opens: bool) -> None:
        _, since, opened = self.table.rows.item(slot)
        days = max(days, since)
        correction = self._correction(slot, days, allowance)
        correction -= _step(allowance) * (1.0 if opens else UPDATE_COST)
        opened = opened * math.exp((since - days) / RATE_DAYS) + opens
        self.table.rows[slot] = max(correction, math.log(TIGHTEST)), days, opened

    def realised_rate(self, days: NDArray[np.float64]) -> NDArray[np.float64]:
        """Incidents a day for the first slots, whose trading days so far are given."""
        rows = self.table.rows[: len(days)]
        opened = rows["opened"] * np.exp(np.minimum(rows["days"] - days, 0.0) / RATE_DAYS)
        return np.asarray(opened / np.maximum(-RATE_DAYS * np.expm1(-days / RATE_DAYS), 1.0))


def _step(allowance: float) -> float:
    """Smaller for a large budget, whose counts are steady, and for one that refills slowly."""
    return min(DAILY_SWING / allowance, LARGEST_STEP, max(allowance, SMALLEST_STEP))
