"""What the shape detectors share: a history per symbol, one model for all, and when to train."""

from abc import abstractmethod
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from ...config.errors import InputError
from ...config.section import Section
from ..compiling import kernel
from ..contract import Detector, Observations, Scores
from ..state import Arrays, Fields, SymbolTable, prefixed, within
from ..training.jobs import Training
from .training import CHUNK, WINDOW_UNIT
from .windows import CONTEXT_WINDOWS, Floats, cut, record

Layout = dict[str, tuple[int | None, ...]]
"""The shapes of a model's arrays. None stands for any length above 0."""

FEWEST_BARS, LONGEST_WINDOW = 256, 512
TRAINING_SYMBOLS = 32
# A live stream's event time is the wall's, so a job gets two minutes before anyone waits for it.
SWAP_BARS, SWAP_NANOSECONDS = 8, 120 * 10**9
NEVER = 2**62


class ShapeParameters(Section):
    window: Annotated[int, Field(ge=16, le=LONGEST_WINDOW, multiple_of=WINDOW_UNIT)] | None = None
    jump_limit: float = Field(2.0, ge=0)  # 0 leaves jumps whole
    history: int = Field(2048, ge=FEWEST_BARS, le=65_536)
    retrain_every: int = Field(4096, ge=FEWEST_BARS, le=10**9)

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if self.history < 4 * (self.window or 0):
            raise ValueError("history must be at least 4 times the window")
        if 0 < self.jump_limit <= 1:
            raise ValueError("jump_limit must be above 1, or 0 for none")
        return self


class ShapeDetector(Detector):
    """Scores the window that ends at each bar; 99% of ordinary windows score below 1.

    The schedule counts the bars of the busiest symbol, so training costs the same for one symbol
    as for thousands.
    """

    needs_bars = True
    score_range = (0.1, 100.0)
    usual_peak = 1.2
    training: Training

    trainer: ClassVar[str]
    """The training function, as "module:name" within this package."""

    def __init__(self, parameters: Any, signals: int = 1) -> None:
        super().__init__(parameters, signals)
        self.training = Training(f"{__package__}.{self.trainer}")
        self.model: Arrays = {}
        self._model_is_given = False

    @abstractmethod
    def layout(self, window: int) -> Layout:
        """The arrays of a model for this window, `low` and `spread` among them."""

    @abstractmethod
    def measure(self, windows: Floats) -> Floats:
        """A row for each kind of strangeness, a column per window."""

    def training_settings(self) -> Arrays:
        """What the trainer needs besides the history: the parameters that are numbers."""
        chosen = self.parameters.model_dump() | {"window": self.parameters.window or 0}
        return {name: np.array([value]) for name, value in chosen.items() if np.isscalar(value)}

    @property
    def channels(self) -> int:
        """The columns of a window. One more than the signals adds the time between bars."""
        return self.signal_count

    @property
    def window(self) -> int:
        """The bars in a window of the model in use; 0 while there is none."""
        return int(self.model["window"][0]) if self.model else 0

    @property
    def context(self) -> int:
        return int(min(CONTEXT_WINDOWS * self.window, self.parameters.history))

    def symbol_state(self) -> Fields:
        counters: Fields = [(name, np.int64) for name in ("seen", "time", "phase", "bars", "since")]
        return [
            *counters,
            ("resolution", np.float64),
            ("previous", np.float64, (self.channels,)),
            ("steps", np.float32, (self.parameters.history, self.channels)),
        ]

    def score_into(self, observations: Observations, scores: Scores) -> None:
        self.training.resume()  # a job from a snapshot must not wait to start until it is due
        done = 0
        while done < len(observations):
            part = observations[done : done + CHUNK]
            windows = np.empty((len(part), self.window, self.channels), np.float32)
            filled = np.zeros(len(part), np.bool_)
            taken, due = _advance(
                self.table.rows,
                part.slot,
                part.time,
                part.values,
                part.resolution,
                part.stretch,
                *self._schedule(),
                self.context,
                self.parameters.jump_limit,
                windows,
                filled,
            )
            if filled.any():
                rows = done + np.flatnonzero(filled)
                scores.score[rows] = self.score_windows(windows[filled])
                scores.span[rows] = self.window
            done += taken
            if due and self.training.under_way:
                self.model = self.training.finish()
            elif due:
                self.training.start(self._training_inputs(self._busiest_histories()))

    def peek(self, observations: Observations) -> Scores:
        model = self.model  # the observations may be the ones that bring in a new one
        scores = super().peek(observations)
        self.model = model
        return scores

    def score_windows(self, windows: Floats) -> Floats:
        above = self.measure(windows) - self.model["low"][:, None]
        return np.asarray(np.maximum(above / self.model["spread"][:, None], 0).max(axis=0))

    def fit(self, observations: Observations) -> Arrays:
        """A model trained on a whole history, for `use_model`. The detector stays as it was."""
        known = observations[np.flatnonzero(np.isfinite(observations.values).all(axis=1))]
        order = np.argsort(known.slot, kind="stable")
        by_symbol = np.split(order, np.flatnonzero(np.diff(known.slot[order])) + 1)
        histories = [self._whole_history(known[rows]) for rows in by_symbol if len(rows)]
        longest = max((len(steps) for steps, _ in histories), default=0)
        if longest < self._fewest_bars:
            raise InputError(
                f"training needs a symbol with at least {self._fewest_bars} bars, and the longest "
                f"has {longest}; give more history or choose shorter bars"
            )
        job = Training(f"{__package__}.{self.trainer}")
        job.start(self._training_inputs(histories))
        return job.finish()

    def use_model(self, model: Arrays) -> None:
        """Serve this model and train no other; ValueError if it does not fit the parameters."""
        self.model, self._model_is_given = self.checked(model), True

    def save(self) -> Arrays:
        return super().save() | prefixed("model", {n: a.copy() for n, a in self.model.items()})

    def load(self, arrays: Arrays) -> None:
        stored = within("model", arrays)
        model = self.checked(stored) if stored else {}
        super().load(arrays)
        if not self._model_is_given:
            self.model = model

    @property
    def _fewest_bars(self) -> int:
        return max(FEWEST_BARS, 4 * (self.parameters.window or 0))

    def _schedule(self) -> tuple[int, int, int]:
        """This phase's number, and the bars and nanoseconds of one symbol that end it."""
        finished = self.training.finished
        if self._model_is_given:
            return 0, NEVER, 0
        if self.training.under_way:
            return 2 * finished + 1, SWAP_BARS, SWAP_NANOSECONDS
        # The first models have seen little, so they are replaced sooner.
        wait = min(self._fewest_bars * 2 ** min(finished, 32), self.parameters.retrain_every)
        return 2 * finished, max(wait, self._fewest_bars), 0

    def _whole_history(self, own: Observations) -> tuple[Floats, float]:
        """One symbol's steps, recorded in parts that each fill the ring at most once."""
        table, parts = SymbolTable(self.symbol_state()), []
        table.reserve(1)
        for start in range(0, len(own), self.parameters.history):
            part = own[start : start + self.parameters.history]
            columns = (
                np.zeros_like(part.slot),
                part.time,
                part.values,
                part.resolution,
                part.stretch,
            )
            no_windows = np.empty((0, 0, 0), np.float32), np.empty(0, np.bool_)
            _advance(table.rows, *columns, 0, NEVER, 0, 0, 0.0, *no_windows)
            parts.append(table.rows["steps"][0, : len(part)].copy())
        return np.concatenate(parts), float(np.median(own.resolution))

    def _busiest_histories(self) -> list[tuple[Floats, float]]:
        rows = self.table.rows[: self.table.used]
        bars = np.where(rows["phase"] == self._schedule()[0], rows["bars"], 0)
        busiest = np.argsort(-bars, kind="stable")[:TRAINING_SYMBOLS]
        return [history_of(rows[slot]) for slot in busiest if bars[slot]]

    def _training_inputs(self, histories: list[tuple[Floats, float]]) -> Arrays:
        return self.training_settings() | {
            "steps": np.concatenate([steps for steps, _ in histories]),
            "lengths": np.array([len(steps) for steps, _ in histories]),
            "resolutions": np.array([resolution for _, resolution in histories]),
        }

    def checked(self, model: Arrays) -> Arrays:
        """Kernels check no bounds, so a model from outside is checked here."""
        if np.shape(model.get("window", ())) != (1,) or model["window"].dtype != np.int64:
            raise ValueError("the model names no window")
        window = int(model["window"][0])
        if window % WINDOW_UNIT or not 0 < window <= min(LONGEST_WINDOW, self.parameters.history):
            raise ValueError(f"the model's window of {window} bars is not usable with this history")
        if self.parameters.window not in (None, window):
            raise ValueError(f"the model's window is {window} bars, not {self.parameters.window}")
        checked = {"window": model["window"].copy()}
        for name, shape in (self.layout(window) | {"jump_limit": (1,)}).items():
            array = model.get(name)
            if array is None or not _has_shape(array, shape) or not np.isfinite(array).all():
                raise ValueError(f"the model's {name} is missing or does not fit the parameters")
            checked[name] = np.array(array, order="C")
        if (limit := checked["jump_limit"][0]) != self.parameters.jump_limit:
            raise ValueError(f"the model was trained with jump_limit = {limit:g}")
        if (checked["spread"] <= 0).any():
            raise ValueError("the model's spread is not positive")
        return checked


def _has_shape(array: NDArray[Any], shape: tuple[int | None, ...]) -> bool:
    return (
        array.dtype in (np.float32, np.float64)
        and array.ndim == len(shape)
        and array.size > 0
        and all(wanted in (None, length) for wanted, length in zip(shape, array.shape, strict=True))
    )


def history_of(symbol: Any) -> tuple[Floats, float]:
    """A symbol's steps, oldest first, and its resolution."""
    seen, ring = int(symbol["seen"]), symbol["steps"]
    return ring[np.arange(max(0, seen - len(ring)), seen) % len(ring)], float(symbol["resolution"])


@kernel
def _advance(
    rows: NDArray[Any],
    slot: NDArray[np.int32],
    time: NDArray[np.int64],
    values: NDArray[np.float64],
    resolution: NDArray[np.float64],
    stretch: NDArray[np.float64],
    phase: int,
    phase_bars: int,
    phase_nanoseconds: int,
    context: int,
    jump_limit: float,
    windows: Floats,
    filled: NDArray[np.bool_],
) -> tuple[int, bool]:
    """Take observations until the phase ends. Returns how many, and whether it did end."""
    for index in range(len(slot)):
        symbol = rows[slot[index]]
        if not record(symbol, time[index], values[index], resolution[index], stretch[index]):
            continue
        if 0 < windows.shape[1] <= symbol.seen:
            cut(symbol.steps, symbol.seen, context, symbol.resolution, jump_limit, windows[index])
            filled[index] = True
        if symbol.phase != phase or symbol.bars == 0:
            symbol.phase, symbol.bars, symbol.since = phase, 0, time[index]
        symbol.bars += 1
        if symbol.bars >= phase_bars and abs(time[index] - symbol.since) >= phase_nanoseconds:
            return index + 1, True
    return len(slot), False
