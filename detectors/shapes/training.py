"""What the shape detectors' training jobs share: the choice of window, the windows, the scale."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ..state import Arrays
from .windows import CONTEXT_WINDOWS, Floats, cut

WINDOW_UNIT, SHORTEST_CHOSEN_WINDOW, LONGEST_PERIOD = 16, 32, 400
MOST_WINDOWS = 16_384
HELD_BACK = 0.2
CHUNK = 256
SMALLEST_SPREAD = 1e-3
"""Keeps scores finite after a history in which every window was the same."""

Measure = Callable[[Arrays, Floats], Floats]
"""A model and windows in; out, a row for each kind of strangeness and a column per window."""


def period(series: Sequence[NDArray[np.float64]]) -> int | None:
    """The first lag at which the series repeat about as well as at any, if they do repeat.

    It works on the mean squared change over each lag. That mirrors the autocorrelation, but
    stays meaningful for a wandering level.
    """
    longest = min(LONGEST_PERIOD, max(map(len, series)) // 4)
    change = np.zeros(longest + 1)
    for values in series:
        if len(values) >= 4 * longest:
            own = np.array([np.var(values[lag:] - values[:-lag]) for lag in range(1, longest + 1)])
            change[1:] += own / (own.mean() or 1.0)
    if not change[1:].any():
        return None
    depth = change / np.maximum(np.maximum.accumulate(change), 1e-12)
    dips = [
        lag
        for lag in range(8, longest)
        if depth[lag] < 0.7 and change[lag] <= change[lag - lag // 4 : lag + lag // 4 + 1].min()
    ]
    return next((lag for lag in dips if depth[lag] <= depth[dips].min() + 0.15), None)


@dataclass(frozen=True)
class Examples:
    """A history's windows. The newest of each symbol are held back, to set the score's scale."""

    windows: Floats
    ends: NDArray[np.int64]  # where each window ends, counted through all symbols' steps
    held_back: NDArray[np.bool_]
    gain: float  # brings the windows' values to a spread of 1
    jump_limit: float

    @classmethod
    def of(cls, inputs: Arrays) -> Self:
        series = np.split(inputs["steps"], np.cumsum(inputs["lengths"])[:-1])
        window, history = int(inputs["window"][0]), int(inputs["history"][0])
        jump_limit = float(inputs["jump_limit"][0])
        if not window:
            found = period([steps[:, 0].cumsum(dtype=np.float64) for steps in series]) or 0
            rounded = round(min(found, history // 4) / WINDOW_UNIT) * WINDOW_UNIT
            window = max(SHORTEST_CHOSEN_WINDOW, rounded)
        counts = np.maximum(inputs["lengths"] - window + 1, 0)
        firsts = np.cumsum(counts) - counts
        chosen = np.linspace(0, counts.sum() - 1, min(counts.sum(), MOST_WINDOWS)).round()
        owners = np.searchsorted(firsts, chosen, "right") - 1
        places = chosen.astype(np.int64) - firsts[owners]
        windows = np.empty((len(chosen), window, inputs["steps"].shape[1]), np.float32)
        context = min(CONTEXT_WINDOWS * window, history)
        for owner, place, into in zip(owners, places, windows, strict=True):
            resolution = inputs["resolutions"][owner]
            cut(series[owner], place + window, context, resolution, jump_limit, into)
        return cls(
            windows=windows,
            ends=(np.cumsum(inputs["lengths"]) - inputs["lengths"])[owners] + places + window,
            held_back=places > (1 - HELD_BACK) * counts[owners],
            gain=1 / max(float(windows[..., 0].std()), 0.1),
            jump_limit=jump_limit,
        )

    @property
    def for_learning(self) -> Floats:
        return self.windows[~self.held_back]

    def measured(self, measure: Measure, model: Arrays) -> Floats:
        chunks = range(0, len(self.windows), CHUNK)
        return np.hstack([measure(model, self.windows[at : at + CHUNK]) for at in chunks])

    def finished(self, model: Arrays, low: Floats, high: Floats) -> Arrays:
        """The model, with the measures that are to score 0 and 1."""
        return model | {
            "window": np.array([self.windows.shape[1]], np.int64),
            "jump_limit": np.array([self.jump_limit]),
            "low": low.astype(np.float32),
            "spread": np.maximum(high - low, SMALLEST_SPREAD).astype(np.float32),
        }

    def calibrated(self, measure: Measure, model: Arrays) -> Arrays:
        """Scale so that 99% of the windows, and of those held back, score below 1.

        A model flatters what it learned from, the more so the shorter the history. Without the
        held-back windows, the level of the scores would jump with each new model.
        """
        measures = self.measured(measure, model)
        low = np.quantile(measures[:, self.held_back], 0.01, axis=1)
        spread = np.maximum(np.quantile(measures, 0.99, axis=1) - low, SMALLEST_SPREAD)
        scores = ((measures - low[:, None]) / spread[:, None]).max(axis=0)
        top = max(np.quantile(scores, 0.99), np.quantile(scores[self.held_back], 0.99))
        return self.finished(model, low, low + spread * top)
