"""What is wrong with an order book, as evidence. Each fault ends with a finding of its own."""

import math

from ....ticks import SECOND
from ...books.keeper import venue_key
from ...books.liquidity import EMPTY, LASTING, LEAST_FALL
from ...findings import Code
from .evidence import Evidence
from .summaries import duration, number, rounded

KINDS = ("sequence_gap", "crossed_quote", "liquidity_drop")
BOOK_CODES = {
    **dict.fromkeys((Code.DELTAS_LOST, Code.CHECKSUM_FAILED, Code.BOOK_RESTORED), KINDS[0]),
    **dict.fromkeys((Code.BOOK_CROSSED, Code.BOOK_UNCROSSED), KINDS[1]),
    **dict.fromkeys((Code.DRAINED, Code.REFILLED, Code.STAYS_DRAINED), KINDS[2]),
}
BOOK_ENDINGS = (Code.BOOK_RESTORED, Code.BOOK_UNCROSSED, Code.REFILLED, Code.STAYS_DRAINED)
SIDES = ("bids", "asks", "bids and asks")


def book_lane(fault: Evidence) -> int:
    """One for each venue and kind. They are below 0, where no timer is."""
    return -(len(KINDS) * venue_key(fault.venue) + KINDS.index(fault.kind))


def from_book(
    symbol: str, venue: str | None, time: int, found: tuple[Code, float, float, float]
) -> Evidence:
    code, observed, expected, size = found
    kind, materiality = BOOK_CODES[code], math.nan
    observed, expected, strength = rounded(observed), rounded(expected), 1.0
    if code == Code.BOOK_CROSSED:
        strength += math.log(size)
    elif kind == "liquidity_drop":
        observed, expected = (float(f"{each:.3g}") for each in (observed, expected))
        fall = -math.log(observed / expected + EMPTY)
        strength, materiality = max(fall, 1.0), math.exp(fall - LEAST_FALL[int(size)])
    told = _of_loss(found) if kind == "sequence_gap" else _told(code, observed, expected, size)
    book = f"{symbol}'s book" + (f" at {venue}" if venue else "")
    return Evidence(
        kind=kind,
        severity="warning",
        time=time,
        started=time - LASTING * (code == Code.DRAINED),
        observed=observed,
        expected=expected,
        strength=strength,
        p_value=None,
        detectors=(kind,),
        summary=f"{book} {told}",
        materiality=materiality,
        venue=venue,
    )


def _of_loss(found: tuple[Code, float, float, float]) -> str:
    code, follows, last, had_snapshot = found
    if code == Code.BOOK_RESTORED:
        return "is rebuilt from a snapshot" if had_snapshot else "gets every delta again"
    until = "; it is not trusted until the next snapshot" if had_snapshot else ""
    if code == Code.CHECKSUM_FAILED:
        return f"fails the exchange's checksum, so a delta was lost{until}"
    if follows < last:
        return f"has its deltas numbered anew, after {last:.0f}{until}"
    return f"has lost deltas: one follows number {follows:.0f}, but the last was {last:.0f}{until}"


def _told(code: Code, observed: float, expected: float, size: float) -> str:
    if code == Code.BOOK_CROSSED:
        return f"is crossed: it is bid {number(observed)}, above its ask of {number(expected)}"
    if code == Code.BOOK_UNCROSSED:
        return "is no longer crossed"
    near = f"a depth of {number(observed, 3)} in {SIDES[int(size)]} near the mid"
    if code == Code.DRAINED:
        share = f"{number(100 * observed / expected, 2)}% of the usual {number(expected, 3)}"
        return f"has been thin for {duration(LASTING / SECOND)}, with {near}, {share}"
    if code == Code.REFILLED:
        return f"has filled again, to {near}"
    return f"has stayed thin, with {near}; that now counts as usual"
