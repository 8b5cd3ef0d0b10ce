"""The symbol of a file that names none: its name, less a date that only tells it from its like."""

import itertools
import re
from collections import defaultdict
from collections.abc import Callable, Sequence

from .opening import Opener

Span = tuple[int, int]  # the first and last time of a file's opening ticks

_YEAR, _MONTH, _DAY = r"(?:19[7-9]\d|20\d\d)", r"(?:0[1-9]|1[0-2])", r"(?:[0-2]\d|3[01])"
_MONTH_NAME = r"(?<![a-z])(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}"
_PART = rf"(?:{_MONTH_NAME}|(?<![a-z])[qw]\d\d?)"
_DATE = re.compile(
    rf"(?<!\d)(?:{_YEAR}[-_. ]?{_MONTH}(?:[-_. ]?{_DAY}(?:[-_T ]?\d\d(?:[-_:]?\d\d){{0,2}}Z?)?)?"
    rf"|{_DAY}[-_.]?{_DAY}[-_.]?{_YEAR}|(?:{_DAY}[-_ ]?)?{_PART}[-_ ]?{_YEAR}"
    rf"|{_YEAR}(?:[-_ ]?{_PART}|[-_.]\d\d?(?:[-_.]\d\d?)?(?![a-z]))?)(?!\d)",
    re.IGNORECASE,
)
_GAP = re.compile(r"[-_. ]*\0(?:[-_. ]|to(?=[-_ ]?\0)|\0)*")
_NO_NAME = re.compile(r"(?:trades?|quotes?|ticks?|bars?|prices?|data|[-_. ])*", re.IGNORECASE)


def without_dates(stem: str, folder: str) -> str:
    """Where little else is in the name, as in SPY/2024-03-14.csv, the folder is the instrument."""
    marked = _DATE.sub("\0", stem)
    if marked == stem:
        return stem
    rest = "-".join(filter(None, _GAP.split(marked)))
    return folder or rest or stem if _NO_NAME.fullmatch(rest) else rest


class Stems:
    def __init__(self, openers: Sequence[Opener], span_of: Callable[[Opener], Span | None]) -> None:
        self._span_of = span_of
        self._alike: dict[str, list[Opener]] = defaultdict(list)
        for opener in openers:
            self._alike[without_dates(opener.stem, opener.folder)].append(opener)
        self._is_one: dict[str, bool] = {}

    def of(self, opener: Opener) -> str:
        name = without_dates(opener.stem, opener.folder)
        if name not in self._is_one:
            alike = self._alike[name]
            self._is_one[name] = len({each.stem for each in alike}) > 1 and self._in_turn(alike)
        return name if self._is_one[name] else opener.stem

    def _in_turn(self, alike: list[Opener]) -> bool:
        """Files that cover the same time are different things, such as futures named by expiry."""
        spans = sorted((span, each.stem) for each in alike if (span := self._span_of(each)))
        for ((start, end), stem), ((next_start, next_end), next_stem) in itertools.pairwise(spans):
            shared = min(end, next_end) - next_start
            if stem != next_stem and 2 * shared > min(end - start, next_end - next_start):
                return False
        return True
