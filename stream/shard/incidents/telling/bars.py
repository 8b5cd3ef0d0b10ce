"""What the rules on whole bars find, as evidence; and what a jump between days may be."""

import math
from dataclasses import replace

from ....ticks import SECOND
from ...bars.holes import DAILY
from ...findings import Code
from ...signals.tape import Tape
from .evidence import BAND_STRENGTH, LARGE_MOVE, LARGE_MOVE_MATERIALITY, Evidence
from .summaries import SLIP_HINT, distance, duration, number, rounded

HOLES = (Code.BARS_MISSING, Code.ALL_BARS_MISSING)
WICKS = {Code.WICK: "price_jump", Code.WICK_OUT_OF_BAND: "price_band"}
INVALID = {
    Code.NO_PRICE_IN_BAR: "with a high or low of {value}, which is not a valid price",
    Code.HIGH_BELOW_LOW: "whose high of {value} is below its low of {bound}",
    Code.OPEN_OUTSIDE: "whose open of {value} is {beyond} of {bound}",
    Code.CLOSE_OUTSIDE: "whose close of {value} is {beyond} of {bound}",
    Code.NEGATIVE_VOLUME: "with a volume of {value}",
}
BAR_CODES = frozenset((*HOLES, *WICKS, *INVALID, Code.NO_BARS))
CRITICAL_HOLE = 5  # bars that every symbol lacks

SPLITS = ((3, 2), *((new, 1) for new in (2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50)))
LEAST_SLACK, MOST_SLACK, SLACK_IN_DAY_MOVES, UNIT_SLACK = 0.02, 0.06, 2.5, 0.2


def from_bar(
    symbol: str, tape: Tape, row: int, found: tuple[Code, float, float, float], levels: bool
) -> Evidence:
    code, observed, expected, size = found
    time = (tape.shard_time if code == Code.NO_BARS else tape.time).item(row)
    kind = "invalid_bar" if code in INVALID else WICKS.get(code, "missing_bar")
    plain = Evidence(
        kind=kind,
        severity="critical" if code == Code.NO_PRICE_IN_BAR else "warning",
        time=time,
        started=time,
        observed=rounded(observed),
        expected=rounded(expected),
        strength=1.0 + math.log(max(size, 1.0)),
        p_value=None,
        detectors=("wick" if code in WICKS else kind,),
        summary="",
    )
    if code in WICKS:
        return _of_wick(symbol, plain, size, levels)
    if code in INVALID:
        beyond = "above its high" if observed > expected else "below its low"
        fault = INVALID[code].format(value=number(observed), bound=number(expected), beyond=beyond)
        return replace(plain, summary=f"{symbol} has a bar {fault}")
    apart = round(observed * 1e6) * 1000
    if code == Code.NO_BARS:
        summary = f"{symbol} has had no bar for {duration(observed)}"
        return replace(plain, started=time - apart, summary=summary)
    bars, shared = f"{size:,.0f} bar{'s' if size > 1 else ''}", code == Code.ALL_BARS_MISSING
    spacing = f"this one came {duration(observed)} after the last, not {_length(expected)}"
    return replace(
        plain,
        severity="critical" if shared and size >= CRITICAL_HOLE else "warning",
        started=tape.ticks.time.item(row) - apart + round(expected * SECOND),
        summary=f"{symbol} lacks {bars}{', as do all symbols' if shared else ''}: {spacing}",
    )


def _length(seconds: float) -> str:
    days = round(seconds / 86_400) if seconds * SECOND >= DAILY else 0
    return {60: "1 min", 3600: "1 h", 86_400: "1 day"}.get(
        days * 86_400 or round(seconds), duration(seconds)
    )


def _of_wick(symbol: str, plain: Evidence, size: float, levels: bool) -> Evidence:
    tip, base, banded = plain.observed, plain.expected, plain.kind == "price_band"
    move = abs(tip - base if levels else math.log(tip / base))
    far = size >= LARGE_MOVE_MATERIALITY and move >= LARGE_MOVE and not levels
    where = f"{distance(tip, base, levels)} the nearer close of {number(base)}"
    return replace(
        plain,
        severity="critical" if banded or far else "warning",
        strength=plain.strength * (BAND_STRENGTH if banded else 2.0),
        summary=f"{symbol} has a bar whose wick reaches {number(tip)}, {where}",
        of_price=True,
        materiality=math.nan if banded else size,
        move=move,
    )


def with_likely_cause(jump: Evidence, tape: Tape, row: int) -> Evidence:
    """Say so if a jump from one day to the next is by the ratio of a split or a change of unit."""
    is_daily = tape.gap.item(row) * SECOND >= DAILY and "wick" not in jump.detectors
    if not (is_daily and jump.is_sudden and min(jump.observed, jump.expected) > 0):
        return jump
    fall, day_move = math.log(jump.expected / jump.observed), tape.day_move.item(row)
    if tape.ticks.bars is not None:
        _, high, low = tape.ticks.bars[row].tolist()
        if high > low > 0 and math.log(high / low) > abs(fall) / 2:
            return jump  # it traded its way there
    slack = min(max(SLACK_IN_DAY_MOVES * day_move, LEAST_SLACK), MOST_SLACK)
    miss, new, old = min((abs(abs(fall) - math.log(new / old)), new, old) for new, old in SPLITS)
    if abs(abs(fall) - math.log(100)) < UNIT_SLACK:
        cause = "a hundredfold change of unit, as between pounds and pence"
    elif miss <= (slack if old == 1 else slack / 2) and (fall > 0 or old == 1):
        cause = f"a {new}-for-{old} split" if fall > 0 else f"a {old}-for-{new} reverse split"
        cause = f"an{cause[1:]}" if cause.startswith("a 8") else cause
        cause += ", or a misplaced decimal point" if new == 10 else ""
    else:
        return jump
    return replace(jump, summary=f"{jump.summary.removesuffix(SLIP_HINT)}; the ratio fits {cause}")
