"""Venues that report to one consolidated tape. Their prints are one series and are judged as they
come, until one venue keeps printing away from the others."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....detectors.compiling import Record, inlined
from ...ticks import SECOND
from ..signals.day_move import JUMP_FLOOR, follow_day_move, least_move
from .faults import DIVERGED, NO_VENUE, SOUND
from .presence import Place, change_state, recover

AWAY_TICKS, AWAY_FOR, BACK_TICKS = 10, 10 * SECOND, 3
STEP = 1e-4  # of the price; it stands in for the price step, which is learned further on


@inlined
def judge_on_tape(
    room: NDArray[Any],
    place: Place,
    records: NDArray[Any],
    symbol: Record,
    instrument: Record,
    listing: tuple[int, int],
    price: float,
) -> float:
    """Hold a trade against the last two other venues to trade. Returns the price to judge."""
    (number, venue), latest, levels = listing, symbol.latest, instrument.levels
    own, time = records[number], symbol.time
    before, own.price, own.time = (own.price, own.time), price, time
    one = latest[1] if latest[0] == number else latest[0]
    two = latest[2] if number in (latest[0], latest[1]) else latest[1]
    if two and symbol.move:
        near, far = records[one], records[two]
        least = instrument.floor * least_move(JUMP_FLOOR, symbol.move, 0.0, 0.0 if levels else STEP)
        least *= 1.0 if levels else near.price
        distance = min(abs(price - near.price), abs(price - far.price))
        if distance > least and abs(near.price - far.price) < 0.5 * least:
            own.left = own.left if own.away else time
            # Late reports come in bursts and repeat one price. A wrong venue keeps trading.
            afresh = price != before[0] and near.time >= before[1]
            own.away, own.back = own.away + (afresh or not own.away), 0
            opposed = min(near.time, far.time) - own.left >= AWAY_FOR
            if opposed and own.away >= AWAY_TICKS and own.fault == SOUND:
                values = price, near.price, distance / least
                change_state(room, place, own, DIVERGED, (venue, NO_VENUE), own.left, values)
        else:
            own.away, own.back = 0, own.back + 1
            if own.fault != SOUND and own.back >= BACK_TICKS:
                recover(room, place, own, venue)
        if own.fault != SOUND and own.away and time - near.time < 6 * AWAY_FOR:
            return np.nan
    if latest[0] != number:
        latest[0], latest[1], latest[2] = number, one, two
    if symbol.trading_days > symbol.due and not own.away:
        level = price if levels else math.log(price)
        follow_day_move(symbol, level, symbol.trading_days, 0.0 if levels else STEP, levels)
    return price
