"""One form for what rules and watches find, ready to be weighed against open incidents."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from ....sinks.alert import Severity
from ...ticks import DAY, SECOND
from ..findings import Code
from ..signals.series import PRICE_SIGNALS
from ..watches.watch import Candidate
from . import summaries

CRITICAL_STRENGTH = 9.0
LARGE_MOVE, LARGE_MOVE_STRENGTH = 0.01, 4.5
INTRADAY_GAP = 3600.0
BAND_STRENGTH = 10.0

KIND_OF_CODE = {
    Code.INVALID_PRICE: "invalid_price",
    Code.OUT_OF_BAND: "price_band",
    Code.CROSSED: "crossed_quote",
    Code.FROZEN: "frozen",
    Code.THAWED: "frozen",
    Code.SILENT: "stale",
    Code.RESUMED: "stale",
    Code.FEED_WAS_SILENT: "stale",
    Code.LATE: "clock",
    Code.OUT_OF_ORDER: "clock",
    Code.FUTURE: "clock",
    Code.SEQUENCE_GAP: "sequence_gap",
    Code.DUPLICATE: "duplicate",
}
MORE_TELLING = {"price_band": 1, "pump": 2}
"""Kinds that name an event better than the rest: they take over an incident, and keep it."""


@dataclass(frozen=True)
class Evidence:
    kind: str
    severity: Severity
    time: int
    started: int
    observed: float
    expected: float
    strength: float
    p_value: float | None
    detectors: tuple[str, ...]
    summary: str
    of_price: bool = False  # observed and expected are prices, so the move can hold or revert


def from_candidates(
    symbol: str, candidates: Sequence[Candidate], time: int, levels: bool, band: float
) -> Evidence:
    """What several watches saw at one tick, in the words of the most telling."""
    lead = max(candidates, key=lambda each: (MORE_TELLING.get(each.watch.kind, 0), each.strength))
    of_price = lead.watch.signal[0] in PRICE_SIGNALS and not lead.is_size
    observed = summaries.rounded(lead.observed)
    expected = summaries.rounded(lead.expected, lead.step if of_price else 0.0)
    if not of_price:
        observed, expected = float(f"{observed:.6g}"), float(f"{expected:.6g}")
    move = abs(lead.observed / lead.expected - 1) if of_price and not levels else 0.0
    return Evidence(
        kind=lead.watch.kind,
        severity=_severity(lead, move, band),
        time=time,
        started=min(lead.started, time),
        observed=observed,
        expected=expected,
        strength=lead.strength,
        p_value=lead.p_value,
        detectors=tuple(sorted({each.watch.detector for each in candidates})),
        summary=summaries.of_candidate(symbol, lead, observed, expected, levels),
        of_price=of_price and lead.watch.kind != "volatility_shift" and not math.isnan(expected),
    )


def _severity(candidate: Candidate, move: float, band: float) -> Severity:
    """Critical takes a very rare score, or a rare one with a move that costs money."""
    within_a_day = candidate.gap < INTRADAY_GAP and candidate.time - candidate.started <= DAY
    enough = LARGE_MOVE_STRENGTH if move >= LARGE_MOVE else CRITICAL_STRENGTH
    crash = move >= band and within_a_day
    return "critical" if crash or candidate.strength >= enough else "warning"


def from_finding(
    symbol: str, code: Code, observed: float, expected: float, size: float, time: int
) -> Evidence:
    observed, expected = summaries.rounded(observed), summaries.rounded(expected)
    summary = summaries.of_finding(symbol, code, observed, expected, size)
    started, strength = time, 1.0 + math.log(size)
    if code == Code.OUT_OF_BAND:
        strength = BAND_STRENGTH * strength
    elif code == Code.FROZEN:
        started, expected, strength = time - round(expected) * SECOND, math.nan, 1.0
    elif code == Code.SILENT:
        started = time - round(observed * 1e6) * 1000
    return Evidence(
        kind=KIND_OF_CODE[code],
        severity="critical" if code in (Code.INVALID_PRICE, Code.OUT_OF_BAND) else "warning",
        time=time,
        started=started,
        observed=observed,
        expected=expected,
        strength=strength,
        p_value=None,
        detectors=(KIND_OF_CODE[code],),
        summary=summary,
        of_price=code == Code.OUT_OF_BAND,
    )
