"""PCA across several signals: how far the first is from what the others imply."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..compiling import Record, inlined, look_ahead, tick_kernel
from ..contract import Scores
from ..state import Fields

WARM_UP = 30
CLIP, HELD_CLIP = 3.0, 4.0
SMOOTHING = 0.25  # a broken relation lasts, and one large trade does not
LEAST_DEVIATION = 0.1  # of the signals after the first


def relation_state(signals: int) -> Fields:
    return [
        ("count", np.int64),
        ("noise", np.float64),
        ("held", np.float64),
        ("held_noise", np.float64),
        ("mean", np.float64, (signals,)),
        ("deviation", np.float64, (signals,)),
        ("component", np.float64, (signals,)),
    ]


@inlined
def _learn(symbol: Record, scaled: NDArray[np.float64], rate: float) -> None:
    """One step of the power method on the correlations, with this observation for the matrix."""
    along = length = 0.0
    for signal in range(len(scaled)):
        along += scaled[signal] * symbol.component[signal]
        length += symbol.component[signal] ** 2
    along /= math.sqrt(max(length, 1e-12))
    for signal in range(len(scaled)):
        symbol.component[signal] += rate * (along * scaled[signal] - symbol.component[signal])


@tick_kernel
def score_relations(
    symbols: NDArray[Any],
    discount: float,
    scaled: NDArray[np.float64],
    slots: NDArray[np.int32],
    values: NDArray[np.float64],
    resolution: NDArray[np.float64],
    stretch: NDArray[np.float64],
    scores: Scores,
) -> None:
    signals = len(scaled)
    for row in range(len(slots)):
        look_ahead(symbols, slots, row, symbols.itemsize)
        total = 0.0
        for signal in range(signals):
            total += values[row, signal]
        if not math.isfinite(total):
            continue
        symbol = symbols[slots[row]]
        symbol.count += 1
        rate, overlap, length, unit = max(discount, 1.0 / symbol.count), 0.0, 0.0, 0.0
        for signal in range(signals):
            if symbol.count == 1:
                symbol.mean[signal], symbol.component[signal] = values[row, signal], 1.0
            floor = LEAST_DEVIATION if signal else resolution[row]
            deviation = max(math.sqrt(symbol.deviation[signal]), floor)
            scaled[signal] = (values[row, signal] - symbol.mean[signal]) / deviation
            if signal:
                overlap += scaled[signal] * symbol.component[signal]
                length += symbol.component[signal] ** 2
            else:
                unit = deviation
        # The component's length is its variance: 1 if the signals are unrelated.
        related = math.sqrt(length + symbol.component[0] ** 2) - 1.0
        implied = symbol.component[0] * overlap / max(length, 0.1)
        residual = (scaled[0] - min(max(related, 0.0), 1.0) * implied) * unit / stretch[row]
        scale = max(math.sqrt(symbol.noise), resolution[row])
        mature = symbol.count > WARM_UP
        pushed = min(max(residual, -HELD_CLIP * scale), HELD_CLIP * scale) if mature else residual
        symbol.held += SMOOTHING * (pushed - symbol.held)
        held, held_scale = symbol.held, max(math.sqrt(symbol.held_noise), resolution[row])
        if mature:
            scores.score[row], scores.scale[row] = abs(held) / held_scale, held_scale
            scores.expected[row] = values[row, 0] - residual * stretch[row]
            scores.span[row] = int(1.0 / SMOOTHING)
            held = min(abs(held), CLIP * held_scale)
        symbol.noise += rate * (pushed * pushed - symbol.noise)
        symbol.held_noise += rate * (held * held - symbol.held_noise)
        for signal in range(signals):
            away = values[row, signal] - symbol.mean[signal]
            if mature and abs(scaled[signal]) > CLIP:
                away *= CLIP / abs(scaled[signal])
            scaled[signal] = min(max(scaled[signal], -CLIP), CLIP)
            symbol.mean[signal] += rate * away
            symbol.deviation[signal] += rate * (away * away - symbol.deviation[signal])
        _learn(symbol, scaled, min(rate, 0.1))
