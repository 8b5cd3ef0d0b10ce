"""What the comparison of sources has found, as evidence and in words."""

import math
from dataclasses import dataclass, replace

from .....sinks.alert import Severity
from ....ticks import SECOND
from ...sources import faults
from .evidence import CRITICAL_MATERIALITY, LARGE_MOVE, LARGE_MOVE_MATERIALITY, Evidence
from .summaries import distance, duration, number, rounded

OF_PRICES = faults.DIVERGED, faults.DISPUTED, faults.BAD_PRINT, faults.OFF_MARKET
ENDINGS = faults.SOUND, faults.ADOPTED, faults.VENUE_BACK, faults.QUOTE_MOVES
RECOVERIES = {
    "venue_divergence": "is back in line",
    "venue_lag": "is on time again",
    "frozen": "moves again",
    "stale": "ticks again",
}


@dataclass(frozen=True)
class Dispute:
    """A record of `faults.FAULT`, with names for its numbers."""

    fault: int
    symbol: str
    venue: str | None
    other: str | None
    count: int  # of trades or quotes, for the faults between those
    started: int
    time: int
    observed: float
    expected: float
    size: float
    levels: bool

    @property
    def _subject(self) -> str:
        return f"{self.symbol} at {self.venue}" if self.venue else self.symbol

    @property
    def _lasted(self) -> str:
        return duration((self.time - self.started) / SECOND)

    def evidence(self, band: float) -> Evidence:
        observed, expected = rounded(self.observed), rounded(self.expected)
        kind, of_prices = faults.KIND_OF_FAULT[self.fault], self.fault in OF_PRICES
        severity: Severity = "critical" if self.fault == faults.VENUE_GONE else "warning"
        move = 0.0
        if of_prices:
            move = abs(observed - expected if self.levels else math.log(observed / expected))
            large = move >= LARGE_MOVE and not self.levels
            if self.size >= (LARGE_MOVE_MATERIALITY if large else CRITICAL_MATERIALITY):
                severity = "critical"
        if self.fault == faults.BAD_PRINT and not self.levels and move > math.log1p(band):
            kind, severity = "price_band", "critical"
        return Evidence(
            kind=kind,
            severity=severity,
            time=self.time,
            started=min(self.started, self.time),
            observed=observed,
            expected=expected,
            strength=2.0 + 2.0 * math.log(max(self.size, 1.0)) if of_prices else 1.0,
            p_value=None,
            detectors=("quotes" if self.fault >= faults.OFF_MARKET else "venues",),
            summary=replace(self, observed=observed, expected=expected)._summary(),
            of_price=self.fault == faults.BAD_PRINT,
            one_print=self.fault == faults.BAD_PRINT,
            materiality=self.size if of_prices else math.nan,
            move=move,
            venue=None if self.fault == faults.DISPUTED else self.venue,
        )

    def _summary(self) -> str:
        subject, lasted, rest = self._subject, self._lasted, self.other or "the other venues"
        price, theirs = number(self.observed), number(self.expected)
        away = (
            distance(self.observed, self.expected, self.levels) if self.fault in OF_PRICES else ""
        )
        match self.fault:
            case faults.DIVERGED:
                return f"{subject} has stood apart for {lasted}: {price}, {away} {rest} at {theirs}"
            case faults.DISPUTED:
                unknown = "both have moved, so which is wrong cannot be told"
                return f"{subject} stands at {price}, {away} {rest} at {theirs}; {unknown}"
            case faults.BAD_PRINT:
                return f"{subject} printed {price}, {away} {rest} at {theirs}, and none followed"
            case faults.LAGGING:
                return f"{subject} shows the prices that {rest} had about {price} s earlier"
            case faults.LATE:
                return f"{subject} arrives {duration(self.observed)} behind {rest}"
            case faults.FROZEN:
                stood = f"has stood at {price} for {self.size:,.0f} ticks and {lasted}"
                return f"{subject} {stood}, while the other venues moved on to {theirs}"
            case faults.SILENT:
                return f"{subject} has not ticked for {lasted}, while the other venues go on"
            case faults.VENUE_GONE:
                symbols = f"any of its {self.size:,.0f} symbols"
                return (
                    f"{self.venue} has not ticked {symbols} for {lasted}, while other venues go on"
                )
            case faults.OFF_MARKET:
                side = "ask" if self.observed > self.expected else "bid"
                run = f"; {self.count:,} trades in a row in {lasted}" if self.count > 1 else ""
                return f"{subject} traded at {price}, {away} the {side} of {theirs}{run}"
            case _:
                stood = "stood" if self.count else "had no update"
                trades = f"while trades went through it to {price}"
                return f"The quote of {subject} has {stood} around {theirs} for {lasted}, {trades}"

    def ending(self, kind: str) -> str:
        subject, lasted = self._subject, self._lasted
        if self.fault == faults.ADOPTED:
            away = distance(self.observed, self.expected, self.levels)
            return (
                f"{subject} has stood {away} the others for {lasted}; that is now its usual offset"
            )
        if self.fault == faults.QUOTE_MOVES:
            return f"The quote of {subject} moves again after {lasted}"
        subject = str(self.venue) if self.fault == faults.VENUE_BACK else subject
        return f"{subject} {RECOVERIES[kind]} after {lasted}"
