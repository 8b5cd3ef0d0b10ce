"""The hours of the main markets, for a symbol too young to have shown its own.

They serve only where no `calendar` is set, so that a first open is no surge and a first night no
outage. Holidays are not known.
"""

from collections.abc import Iterator
from datetime import datetime, timedelta
from functools import lru_cache
from itertools import pairwise
from zoneinfo import ZoneInfo

from ..ticks import DAY, HOUR, MINUTE, SECOND

GRACE = 15 * MINUTE  # auctions run a little outside the hours
LATE_START = 30 * MINUTE
EXTENDED = 345 * MINUTE  # before New York's open; many stocks do not trade in all that time
OPENING, CLOSING = 30 * MINUTE, 10 * MINUTE
KNOWN_NIGHT = 4 * HOUR  # a limit this long shows that the symbol has a break at this time of day
LEARNED_AFTER = 8 * DAY

NEW_YORK = "America/New_York"
EXCHANGES = (
    (NEW_YORK, ((9.5, 16),)),
    ("Europe/London", ((8, 16.5),)),  # and most of the continent
    ("Asia/Tokyo", ((9, 11.5), (12.5, 15.5))),
    ("Asia/Tokyo", ((9, 11.5), (12.5, 15))),  # until November 2024
    ("Asia/Seoul", ((9, 15.5),)),
    ("Asia/Hong_Kong", ((9.5, 12), (13, 16))),
    ("Asia/Shanghai", ((9.5, 11.5), (13, 15))),
    ("Asia/Kolkata", ((9.25, 15.5),)),
    ("Australia/Sydney", ((10, 16),)),
)
"""Each a zone, and the hours of its sessions from Monday to Friday."""
LONG_HOURS = ((NEW_YORK, ((4, 20),)), (NEW_YORK, ((-6, 17),)))  # extended hours; CME's futures
CURRENCIES = (NEW_YORK, ((-7, 17),))  # its sessions join up into a week

Market = tuple[str, tuple[tuple[float, float], ...]]


@lru_cache(maxsize=256)
def _sessions(market: Market, day: int) -> list[tuple[int, int]]:
    """From over a week before this day to some days after it."""
    zone, sessions = ZoneInfo(market[0]), list[tuple[int, int]]()
    for date in (datetime(1970, 1, 1) + timedelta(days=day + ahead) for ahead in range(-9, 5)):
        for hours in market[1] if date.weekday() < 5 else ():
            opens, closes = (
                int((date + timedelta(hours=hour)).replace(tzinfo=zone).timestamp()) * SECOND
                for hour in hours
            )
            joins = sessions and sessions[-1][1] == opens
            sessions.append((sessions.pop()[0] if joins else opens, closes))
    return sessions


def _reopenings(born: int, start: int, limit: int) -> Iterator[int]:
    for market in (*EXCHANGES, *LONG_HOURS, CURRENCIES):
        sessions = _sessions(market, start // DAY)
        early = EXTENDED if market is EXCHANGES[0] else GRACE
        fits = any(opens - early <= born <= closes + GRACE for opens, closes in sessions)
        unseen = start - born < (7 * DAY if market is CURRENCIES else DAY) or limit > KNOWN_NIGHT
        for (_, closes), (reopens, _) in pairwise(sessions):
            if fits and unseen and -min(limit, HOUR) - MINUTE <= start - closes <= GRACE:
                yield reopens + (EXTENDED if market is LONG_HOURS[0] else LATE_START)


def reopening(born: int, start: int, limit: int) -> int | None:
    """By when trading should have resumed, if a silence from `start` looks like its first close."""
    return (
        max(_reopenings(born, start, limit), default=None) if start - born < LEARNED_AFTER else None
    )


def at_first_auction(born: int, time: int) -> bool:
    """Whether this is an exchange's open or close, and the first that the symbol has seen."""
    return time - born < DAY + OPENING and any(
        -MINUTE <= time - opens <= OPENING or -CLOSING <= time - closes <= CLOSING
        for market in EXCHANGES
        for opens, closes in _sessions(market, time // DAY)
    )
