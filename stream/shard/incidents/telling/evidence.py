"""One form for what rules and watches find, ready to be weighed against open incidents."""

import math
from dataclasses import dataclass
from typing import Any, Self

from .....sinks.alert import Severity
from ....ticks import DAY, SECOND
from ...findings import Code
from ...signals.surges import SURGE_KINDS
from ...watches.candidate import Candidate
from . import summaries

CRITICAL_STRENGTH = 9.0
LARGE_MOVE, LARGE_MOVE_STRENGTH = 0.01, 4.5
CRITICAL_MATERIALITY, LARGE_MOVE_MATERIALITY = 8.0, 2.5
MAY_BE_UNKNOWN = ("observed", "expected", "materiality")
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
    materiality: float = math.nan
    move: float = 0.0  # of the level, if it is of a price
    noise: float = 0.0  # the level's volatility at that moment, over one second
    venue: str | None = None  # at fault
    one_print: bool = False  # though it took a while to know

    @property
    def is_sudden(self) -> bool:
        return self.of_price and (self.started == self.time or self.one_print)

    def save(self) -> dict[str, Any]:
        unknown = [name for name in MAY_BE_UNKNOWN if not math.isfinite(getattr(self, name))]
        return vars(self) | dict.fromkeys(unknown)

    @classmethod
    def load(cls, saved: dict[str, Any]) -> Self:
        own: dict[str, Any] = saved | {
            name: math.nan for name in MAY_BE_UNKNOWN if saved.get(name) is None
        }
        own["detectors"] = tuple(saved["detectors"])
        return cls(**own)


def from_candidate(symbol: str, candidate: Candidate, time: int, band: float) -> Evidence:
    of_price, levels = candidate.measure == "price", candidate.levels
    observed = summaries.rounded(candidate.observed)
    expected = summaries.rounded(candidate.expected, candidate.step if of_price else 0.0)
    move = 0.0
    if of_price:
        move = abs(
            observed - expected if levels else math.log(candidate.price / candidate.expected)
        )
    elif candidate.measure != "shape":
        digits = 3 if candidate.measure == "surge" else 6
        observed, expected = float(f"{observed:.{digits}g}"), float(f"{expected:.{digits}g}")
    return Evidence(
        kind=candidate.watch.kind,
        severity=_severity(candidate, 0.0 if levels else move, band),
        time=time,
        started=min(candidate.started, time),
        observed=observed,
        expected=expected,
        strength=candidate.strength,
        p_value=candidate.p_value,
        detectors=(candidate.watch.detector,),
        summary=summaries.of_candidate(symbol, candidate, observed, expected),
        of_price=of_price and candidate.watch.kind != "volatility_shift",
        materiality=candidate.materiality,
        move=move,
        noise=candidate.noise,
    )


def _severity(candidate: Candidate, move: float, band: float) -> Severity:
    """Critical takes a price that is far beyond both the rare and the material, or a crash."""
    within_a_day = candidate.gap < INTRADAY_GAP and candidate.time - candidate.started <= DAY
    strength, size, large = candidate.strength, candidate.materiality, move >= LARGE_MOVE
    rare = strength >= (LARGE_MOVE_STRENGTH if large else CRITICAL_STRENGTH)
    material = not size < (LARGE_MOVE_MATERIALITY if large else CRITICAL_MATERIALITY)
    if candidate.watch.kind in SURGE_KINDS:
        return "warning"
    return "critical" if (move >= band and within_a_day) or (rare and material) else "warning"


def from_report(
    symbol: str, price: float, before: float, size: float, time: int, levels: bool, condition: str
) -> Evidence:
    """A print off the market, which its sale condition may explain."""
    price, before = summaries.rounded(price), summaries.rounded(before)
    return Evidence(
        kind="price_jump",
        severity="warning",
        time=time,
        started=time,
        observed=price,
        expected=before,
        strength=1.0 + math.log(max(size, 1.0)),
        p_value=None,
        detectors=("sale_condition",),
        summary=summaries.of_report(symbol, price, before, levels, condition),
        of_price=True,
        materiality=size,
        move=abs(price - before if levels else math.log(price / before)),
    )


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
        move=abs(math.log(observed / expected)) if code == Code.OUT_OF_BAND else 0.0,
    )
