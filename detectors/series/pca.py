"""Reconstruction error of a sliding window, against components that all symbols share."""

import math
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from ...config.section import Section
from ..compiling import Record, look_ahead, tick_kernel, tick_vector_kernel, vector_kernel
from ..contract import Detector, Observations, Scores
from ..state import Fields
from .pca_relation import relation_state, score_relations

WINDOW = 64
WARM_UP = 32
CLIP = 4.0
LEARN_EVERY, REFRESH_EVERY = 512, 8192  # observations; neighbouring windows say much the same
LOCATE_ABOVE = 4.0


class Pca(Detector):
    """Finds a level that breaks the smooth shapes of recent windows.

    With several signals, it finds a first one that has left the others.
    """

    class Parameters(Section):
        score: Literal["newest", "window"] = "newest"
        components: int = Field(8, ge=1, le=WINDOW // 2)
        discount: float = Field(0.002, gt=0, lt=1)

    signals = range(1, 6)
    usual_peak = 4.0

    def __init__(self, parameters: Any, signals: int = 1) -> None:
        super().__init__(parameters, signals)
        if signals > 1:
            self.tail = 0.2  # a mean of clipped residuals
            return
        # It starts from a random walk, whose components are known: cosines.
        position, rank = np.arange(WINDOW), np.arange(1, WINDOW)[:, None]
        cosines = np.cos(np.pi * rank * (position + 0.5) / WINDOW) * math.sqrt(2 / WINDOW)
        variances = 0.25 / np.sin(np.pi * rank / (2 * WINDOW)) ** 2
        self.shared = {
            "covariance": np.einsum("ki,kj->ij", cosines * variances, cosines),
            "components": cosines[: parameters.components].copy(),
            "residuals": np.zeros((WINDOW, 2 * WINDOW), np.float32),  # twice, to fit any turn
            "leverage": np.zeros(WINDOW),
            "seen": np.zeros(1, np.int64),
        }
        _refresh(*list(self.shared.values())[:-1])

    def symbol_state(self) -> Fields:
        if self.signal_count > 1:
            return relation_state(self.signal_count)
        # The window is kept as a ring of its steps.
        return [
            ("count", np.int64),
            ("last", np.float64),
            ("withheld", np.float64),
            ("steps", np.float32, WINDOW),
        ]

    def score_into(self, observations: Observations, scores: Scores) -> None:
        if self.signal_count > 1:
            state = self.table.rows, self.parameters.discount, np.empty(self.signal_count)
            return score_relations(*state, *observations.columns(), scores)
        options = self.parameters.score == "window", self.parameters.discount
        covariance, components, residuals, leverage, seen = self.shared.values()
        shared = covariance, components, residuals, leverage, seen
        return _score(self.table.rows, *shared, *options, *observations.columns(), scores)


@vector_kernel
def _refresh(covariance: Any, components: Any, residuals: Any, leverage: Any) -> None:
    """One step of subspace iteration, then each position's residual as weights on the steps."""
    moved = np.zeros(WINDOW)
    for rank in range(len(components)):
        for position in range(WINDOW):
            moved[position] = 1e-9 * components[rank, position]  # keeps a flat feed's rank full
            for other in range(WINDOW):
                moved[position] += covariance[position, other] * components[rank, other]
        for earlier in range(rank):
            overlap = 0.0
            for position in range(WINDOW):
                overlap += moved[position] * components[earlier, position]
            for position in range(WINDOW):
                moved[position] -= overlap * components[earlier, position]
        length = 0.0
        for position in range(WINDOW):
            length += moved[position] ** 2
        for position in range(WINDOW):
            components[rank, position] = moved[position] / math.sqrt(length)
    for position in range(WINDOW):
        total = 0.0
        for other in range(WINDOW - 1, -1, -1):
            explained = 1.0 / WINDOW
            for rank in range(len(components)):
                explained += components[rank, position] * components[rank, other]
            if other == position:
                leverage[position] = min(explained, 0.95)
                total += 1.0
            total -= explained
            residuals[position, other] = residuals[position, other + WINDOW] = total


@vector_kernel
def _learn(symbol: Record, first: int, scale: float, covariance: Any, discount: float) -> None:
    window, level, mean = np.empty(WINDOW), 0.0, 0.0
    for position in range(WINDOW):
        level += symbol.steps[(first + position) % WINDOW] / scale
        window[position] = level
        mean += level / WINDOW
    for one in range(WINDOW):
        weight = discount * (window[one] - mean)
        for other in range(WINDOW):
            kept = (1.0 - discount) * covariance[one, other]
            covariance[one, other] = kept + weight * (window[other] - mean)


@tick_vector_kernel
def _earlier_steps(symbol: Record, first: int, residuals: Any, position: int) -> tuple[Any, Any]:
    """Over the steps before the newest, whose place holds 0: a residual's part, and the energy."""
    residual = energy = np.float32(0.0)
    for index in range(WINDOW):
        step = symbol.steps[index]
        residual += residuals[position, np.uint64(WINDOW - first + index)] * step
        energy += step * step
    return residual, energy


@tick_kernel
def _score(
    symbols: NDArray[Any],
    covariance: NDArray[np.float64],
    components: NDArray[np.float64],
    residuals: NDArray[np.float32],
    leverage: NDArray[np.float64],
    seen: NDArray[np.int64],
    whole_window: bool,
    discount: float,
    slots: NDArray[np.int32],
    values: NDArray[np.float64],
    resolution: NDArray[np.float64],
    stretch: NDArray[np.float64],
    scores: Scores,
) -> None:
    score, expected, scales, span = scores
    newest = WINDOW - 1
    for row in range(len(slots)):
        look_ahead(symbols, slots, row, symbols.itemsize)
        value = values[row, 0]
        if not math.isfinite(value):
            continue
        symbol = symbols[slots[row]]
        step = value - symbol.last if symbol.count else 0.0
        if abs(step + symbol.withheld) < abs(step):  # the return from a stray value
            step += symbol.withheld
        step /= stretch[row]
        place = symbol.count % WINDOW
        symbol.count += 1
        residual, energy = _earlier_steps(symbol, place + 1, residuals, newest)
        scale = max(math.sqrt(energy / max(min(symbol.count - 2, newest), 1)), resolution[row])
        if symbol.count > WARM_UP:
            # Dividing by 1 - leverage gives the residual of a fit that leaves the point out.
            missed = (residual + residuals[newest, newest] * step) / (1.0 - leverage[newest])
            score[row] = abs(missed) / scale
            expected[row], scales[row] = value - missed * stretch[row], scale * stretch[row]
            if whole_window or score[row] > LOCATE_ABOVE:
                largest = 0.0
                for position in range(WINDOW):
                    residual, _ = _earlier_steps(symbol, place + 1, residuals, position)
                    residual += residuals[position, newest] * step
                    size = abs(residual) / math.sqrt(1.0 - leverage[position]) / scale
                    if size > largest:
                        largest, span[row] = size, WINDOW - position
                if whole_window:
                    score[row] = largest
            clipped = min(max(step, -CLIP * scale), CLIP * scale)
            symbol.withheld, step = (step - clipped) * stretch[row], clipped
        symbol.last = value
        symbol.steps[place] = step
        if symbol.count >= WINDOW:
            seen[0] += 1
            if seen[0] % LEARN_EVERY == 0:
                _learn(symbol, place + 1, scale, covariance, discount)
            if seen[0] % REFRESH_EVERY == 0:
                _refresh(covariance, components, residuals, leverage)
        symbol.steps[(place + 1) % WINDOW] = 0.0
