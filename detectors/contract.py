"""What every detector takes, gives and promises."""

import copy
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..config.section import Section
from .state import Arrays, Fields, SymbolTable, prefixed, within
from .training.jobs import Training


@dataclass(frozen=True)
class Observations:
    """A batch of signal values in time order, for any mix of symbols."""

    slot: NDArray[np.int32]
    time: NDArray[np.int64]  # nanoseconds
    values: NDArray[np.float64]  # a row per observation, a column per signal
    resolution: NDArray[np.float64]  # the first signal's step: no scale may be smaller. Above 0.
    stretch: NDArray[np.float64]  # how much a pause before this one widens its noise. 1 or more.

    @classmethod
    def of(
        cls,
        values: ArrayLike,
        *,
        slot: ArrayLike = 0,
        time: ArrayLike | None = None,
        resolution: ArrayLike = 1e-9,
        stretch: ArrayLike = 1.0,
    ) -> Self:
        """Build a batch from what is at hand: by default one symbol, a second apart."""
        table = np.array(values, np.float64, order="C")
        count = len(table)
        return cls(
            slot=np.full(count, slot, np.int32),
            time=np.full(count, np.arange(count) * 10**9 if time is None else time, np.int64),
            values=table[:, None] if table.ndim == 1 else table,
            resolution=np.full(count, resolution, np.float64),
            stretch=np.full(count, stretch, np.float64),
        )

    def columns(self) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any], NDArray[Any]]:
        """What most kernels take: slots, values, resolution and stretch."""
        return self.slot, self.values, self.resolution, self.stretch

    def __len__(self) -> int:
        return len(self.slot)

    def __getitem__(self, rows: slice | NDArray[Any]) -> Self:
        return type(self)(*(getattr(self, column.name)[rows] for column in fields(self)))


class Scores(NamedTuple):
    """A detector's verdict on each observation.

    `expected` and `scale` are in the first signal's units, and NaN where there is no forecast.
    With a `scale` but no `expected`, the score is read as a multiple of that usual size.
    """

    score: NDArray[np.float64]  # 0 or more, higher is stranger; NaN when it cannot judge
    expected: NDArray[np.float64]
    scale: NDArray[np.float64]  # the deviation that scores 1
    span: NDArray[np.int32]  # how many observations, ending with this one, look strange

    @classmethod
    def blank(cls, count: int) -> Self:
        score, expected, scale = np.full((3, count), np.nan)
        return cls(score, expected, scale, np.ones(count, np.int32))

    def part(self, rows: slice) -> "Scores":
        return Scores(self.score[rows], self.expected[rows], self.scale[rows], self.span[rows])


class Detector(ABC):
    """Scores each observation, then learns from it.

    Results may not depend on how the stream is cut into batches, nor on a `save` and `load` in
    between. An observation with a value that is not finite scores NaN and teaches nothing.
    """

    class Parameters(Section):
        """The watch's `parameters` table. Give every field a default."""

    signals: ClassVar[range] = range(1, 2)
    """How many signals it can take at once."""

    score_range: ClassVar[tuple[float, float]] = (0.5, 500.0)
    """Calibration tells scores apart within this range. The default suits standard deviations."""

    usual_peak: ClassVar[float] = math.inf
    """A score that about one block in ten reaches, if known: it serves until calibration can."""

    tail: float = 0.3
    """Roughly how much the log of a high score grows as it gets e times rarer. Sets `strength`."""

    heaviest_tail: ClassVar[float] = 0.45
    """The most that it can grow so. Bounds the threshold while calibration has seen little."""

    has_floor: ClassVar[bool] = False
    """True if its score already says how much a move matters, so that no floor is put under it."""

    needs_bars: ClassVar[bool] = False
    """True if it is too slow to run on each tick."""

    training: Training | None = None
    """Set by a detector that trains in the background."""

    def __init__(self, parameters: Any, signals: int = 1) -> None:
        self.parameters = parameters
        self.signal_count = signals
        self.table = SymbolTable(self.symbol_state())
        self.shared: Arrays = {}  # state common to all symbols, saved with the table

    @abstractmethod
    def symbol_state(self) -> Fields:
        """The fields kept for each symbol. They start as zeros."""

    @abstractmethod
    def score_into(self, observations: Observations, scores: Scores) -> None:
        """Fill in blank scores. The table has a row for every slot of the batch."""

    def update(self, observations: Observations) -> Scores:
        scores = Scores.blank(len(observations))
        if len(observations):
            self.table.reserve(int(observations.slot.max()) + 1)
            self.score_into(observations, scores)
        return scores

    def peek(self, observations: Observations) -> Scores:
        """Score without learning. It copies all state, so it suits a single series."""
        rows, shared = self.table.rows.copy(), copy.deepcopy(self.shared)
        used, training = self.table.used, self.training and self.training.copy()
        scores = self.update(observations)
        self.table.rows, self.table.used, self.training = rows, used, training
        for name, array in shared.items():
            self.shared[name][...] = array
        return scores

    def forget(self, slots: NDArray[np.int32]) -> None:
        """Start these symbols afresh."""
        self.table.forget(slots)

    def save(self) -> Arrays:
        arrays = prefixed("symbols", self.table.save())
        arrays |= prefixed("shared", {name: array.copy() for name, array in self.shared.items()})
        return arrays | prefixed("training", self.training.save() if self.training else {})

    def load(self, arrays: Arrays) -> None:
        """Take over saved state; ValueError if it does not fit these parameters."""
        self.table.load(within("symbols", arrays))
        stored = within("shared", arrays)
        for name, array in self.shared.items():
            if name not in stored or stored[name].shape != array.shape:
                raise ValueError(f"stored {name} is missing or has the wrong shape")
            array[...] = stored[name]
        if self.training:
            self.training.load(within("training", arrays))
