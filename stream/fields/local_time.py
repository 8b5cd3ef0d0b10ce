"""Local clock times into UTC, through the changes of daylight saving."""

from datetime import tzinfo

import numpy as np
from numpy.typing import NDArray

from ..ticks import HOUR, SECOND
from .times import utc_offset

QUARTER_HOUR = 900 * SECOND  # clocks change on these


class LocalClock:
    """In the hour that autumn repeats, the order of the rows tells the two passes apart."""

    def __init__(self, zone: tzinfo) -> None:
        self._zone = zone
        self._before: int | None = None  # the time of the row before, as written
        self._was_twice = False
        self._backwards = self._second_pass = self._hourly = False

    def to_utc(self, local: NDArray[np.int64]) -> NDArray[np.int64]:
        if self._zone.utcoffset(None) is not None or not len(local):
            return local - utc_offset(self._zone, 0)
        quarters, places = np.unique(local // QUARTER_HOUR * QUARTER_HOUR, return_inverse=True)
        first, second = (
            np.array([utc_offset(self._zone, start, fold) for start in quarters.tolist()])[places]
            for fold in (0, 1)
        )
        twice = first > second
        for row in np.flatnonzero(twice).tolist():
            if row:
                self._before, self._was_twice = int(local[row - 1]), bool(twice[row - 1])
            following = int(local[row + 1]) if row + 1 < len(local) else None
            if self._is_winter(int(local[row]), following):
                first[row] = second[row]
        self._before, self._was_twice = int(local[-1]), bool(twice[-1])
        utc: NDArray[np.int64] = local - first
        return utc

    def _is_winter(self, time: int, following: int | None) -> bool:
        step = 0 if self._before is None else time - self._before
        if not self._was_twice or abs(step) > HOUR:
            self._backwards, self._second_pass, self._hourly = step < 0, False, abs(step) == HOUR
        elif step == 0:
            self._second_pass |= self._hourly and following != time
            self._hourly = False
        elif (step if self._backwards else -step) > 10 * 60 * SECOND:  # more than a late print
            self._second_pass = True
        return self._second_pass != self._backwards
