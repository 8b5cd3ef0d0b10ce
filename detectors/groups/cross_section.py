"""What the detectors across symbols share. They take one bar of a whole group at a time."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..state import Arrays, Fields, SymbolTable, prefixed, within

Floats = NDArray[np.float64]

FEWEST_MEMBERS = 3
"""With two, there is no telling which of them left the other."""

HORIZONS = np.array([1, 4, 16])
"""Moves are summed over this many bars, so that a slow one shows too."""

MEDIAN_TO_DEVIATION = 1.4826


class CrossSection(NamedTuple):
    """One bar of a group. Arrays are indexed by member slot."""

    moves: Floats  # since the member's last bar; NaN if it has none now
    resolution: Floats  # the member's smallest move: no scale may be smaller. Above 0.
    stretch: float = 1.0  # how much a pause before this bar widens its noise


class Finding(NamedTuple):
    """A verdict on each member, or arrays of one element on the whole group."""

    score: Floats  # 0 or more, higher is stranger; NaN when it cannot judge
    observed: Floats
    expected: Floats
    span: NDArray[Any]  # how many bars, ending with this one, look strange
    parts: Floats | None = None  # each member's part in a finding on the group; 0 for none

    @classmethod
    def blank(cls, count: int = 1) -> "Finding":
        score, observed, expected = np.full((3, count), np.nan)
        return cls(score, observed, expected, np.ones(count, np.int64))

    @classmethod
    def on_group(
        cls, score: float, observed: float, expected: float, span: int, parts: Floats
    ) -> "Finding":
        one = np.array([[score], [observed], [expected]], np.float64)
        return cls(one[0], one[1], one[2], np.array([span]), parts)


class GroupDetector(ABC):
    """Scores each cross-section, then learns from it."""

    score_range = (0.5, 500.0)
    """Calibration tells scores apart within this range."""

    usual_peak = 2.7
    """A score that about one block in ten reaches: it serves until calibration can."""

    block = 4
    """Bars of which calibration keeps the highest score, so that an episode counts about once."""

    least_score = 4.0
    """Nothing lower is worth an alert, whatever the budget allows."""

    def __init__(self, member_state: Fields, group_state: Fields) -> None:
        self._members = SymbolTable(member_state)
        self._group = SymbolTable([("bars", np.int64), *group_state])
        self._group.reserve(1)

    @abstractmethod
    def judge(self, section: CrossSection, members: NDArray[Any], group: Any) -> Finding:
        """`members` has a row of state for each; `group` is one row, which counts the `bars`."""

    def update(self, section: CrossSection) -> Finding:
        count = len(section.moves)
        self._members.reserve(count)
        group = self._group.rows[0]
        group["bars"] += 1
        return self.judge(section, self._members.rows[:count], group)

    def forget(self, slots: NDArray[np.int32]) -> None:
        self._members.forget(slots)

    def save(self) -> Arrays:
        return prefixed("members", self._members.save()) | prefixed("group", self._group.save())

    def load(self, arrays: Arrays) -> None:
        """Take over saved state; ValueError if it does not fit these settings."""
        self._members.load(within("members", arrays))
        self._group.load(within("group", arrays))


def median(values: Floats) -> float:
    """Several times quicker than numpy's on arrays as short as a group."""
    ordered = np.sort(values)
    return float(ordered[len(values) // 2] + ordered[(len(values) - 1) // 2]) / 2


def push(recent: NDArray[Any], newest: NDArray[Any] | float) -> None:
    """Shift the last axis, which holds the oldest first, to take one more value."""
    recent[..., :-1] = recent[..., 1:]
    recent[..., -1] = newest


def horizon_sums(recent: NDArray[Any]) -> Floats:
    """The sums of the last 1, 4 and 16 values, along the last axis."""
    sums: Floats = recent[..., ::-1].cumsum(axis=-1)[..., HORIZONS - 1]
    return sums
