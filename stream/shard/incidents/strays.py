"""Prints off the market that keep coming, told as one incident with a count.

They are reports that a sale condition explains, or a bad price that has been seen before.
"""

from dataclasses import replace
from typing import Any

from ....sinks.alert import Alert
from ...ticks import DAY, HOUR, SECOND
from .incident import Incident, Source
from .telling import summaries
from .telling.evidence import Evidence

CALM = 6 * HOUR
SAME_PRICE = 0.02  # of the distance from the market
FARTHER, FEW_PRINTS, MOST_PRICES = 2.0, 10, 8


class Strays:
    def __init__(self) -> None:
        self._reverted: dict[int, Incident] = {}  # each symbol's latest bad print

    def remember(self, slot: int, resolved: Incident) -> None:
        self._reverted[slot] = resolved

    def recalled(self, slot: int, evidence: Evidence) -> Incident | None:
        """The resolved incident of this very price, if there was one within a day."""
        earlier = self._reverted.get(slot)
        if earlier and evidence.time - earlier.told.time < DAY and is_repeat(earlier, evidence):
            return self._reverted.pop(slot)
        return None

    def forget(self, slot: int) -> None:
        self._reverted.pop(slot, None)

    def save(self, now: int) -> list[Any]:
        recent = {
            slot: each for slot, each in self._reverted.items() if now - each.told.time < 2 * DAY
        }
        return [[slot, recent[slot].save()] for slot in sorted(recent)]

    def load(self, saved: list[Any]) -> None:
        self._reverted = {slot: Incident.load(each) for slot, each in saved}


def is_repeat(incident: Incident, evidence: Evidence) -> bool:
    near = SAME_PRICE * abs(evidence.observed - evidence.expected)
    prices = incident.stray_prices or [incident.told.observed]
    return any(abs(evidence.observed - price) <= near for price in prices)


def add_print(
    incident: Incident, evidence: Evidence, count: int, source: Source, levels: bool, reopens: bool
) -> list[Alert]:
    """A record if it first recurs, lies twice as far off, or, an hour on, doubles the count."""
    joins = not incident.prints
    if joins and incident.records:
        incident.prints, incident.stray_prices = 1, [incident.told.observed]
    if not (incident.stray_prices and is_repeat(incident, evidence)):
        incident.stray_prices = [*incident.stray_prices[-MOST_PRICES:], evidence.observed]
    incident.prints += 1
    incident.note(evidence, count)
    piles_up = incident.prints >= max(2 * incident.prints_told, FEW_PRINTS)
    due = piles_up and evidence.time - incident.told.time >= HOUR
    if not (joins or due or evidence.move >= FARTHER * incident.told.move):
        return []
    incident.prints_told = incident.prints
    if incident.prints > 1:
        words = evidence.observed, evidence.expected, levels, incident.prints
        evidence = replace(evidence, summary=summaries.of_recurrence(incident.symbol, *words))
    alert = incident.tell(replace(evidence, severity="warning"), source)
    return [replace(alert, status="open") if reopens else alert]


def ending(incident: Incident) -> str:
    seconds = (incident.last_time - incident.started) / SECOND
    return summaries.of_last_stray(incident.symbol, incident.stray_prices, incident.prints, seconds)
