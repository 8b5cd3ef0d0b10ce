"""A 1-Lipschitz network gives a window's signed distance from the region of ordinary windows."""

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from ..state import Arrays
from .detector import Layout, ShapeDetector, ShapeParameters, history_of
from .windows import Floats, cut, mean_step, multiply

WIDTH, HIDDEN_LAYERS = 64, 2
NEWTON_STEPS = 200
COUNTERFACTUAL_SCORE = 0.9


class Lipschitz(ShapeDetector):
    """Finds a window far from all ordinary ones, and can show an ordinary one close to it.

    No small change of a window moves its score much, so it also misses small faults.
    """

    class Parameters(ShapeParameters):
        training_steps: int = Field(400, ge=1, le=20_000)
        seed: int = Field(0, ge=0, lt=2**32)

    trainer = "lipschitz_training:train"

    def layout(self, window: int) -> Layout:
        return {
            "gain": (1,),
            "first": (WIDTH, window),
            "hidden": (HIDDEN_LAYERS, WIDTH, WIDTH),
            "biases": (HIDDEN_LAYERS + 1, WIDTH),
            "last": (1, WIDTH),
            "last_bias": (1,),
            "low": (1,),
            "spread": (1,),
        }

    def measure(self, windows: Floats) -> Floats:
        return signed_distance(self.model, windows)

    def counterfactual(self, slot: int = 0) -> NDArray[np.float64]:
        """A symbol's newest window in the signal's units, moved until it scores below 1.

        Raises ValueError before the symbol's first score, or if no such window is found.
        """
        if not 0 <= slot < self.table.used or not 0 < self.window <= self.table.rows[slot]["seen"]:
            raise ValueError("this symbol has no scored window yet")
        symbol = self.table.rows[slot]
        ring = symbol["steps"], int(symbol["seen"]), self.context
        window = np.empty((1, self.window, 1), np.float32)
        cut(*ring, symbol["resolution"], self.parameters.jump_limit, window[0])
        steps = history_of(symbol)[0][1 - self.window :, 0].astype(np.float64)
        centre = symbol["previous"][0] - steps[::-1].cumsum().sum() / self.window
        for _ in range(NEWTON_STEPS):
            score = float(self.score_windows(window)[0])
            if score < 1:
                scale = mean_step(*ring, 0, symbol["resolution"], np.inf)
                return np.asarray(centre + scale * window[0, :, 0].astype(np.float64))
            slope = _gradient(self.model, window[0, :, 0])
            excess = (score - COUNTERFACTUAL_SCORE) * self.model["spread"][0]
            window[0, :, 0] -= excess * slope / max(float(slope @ slope), 1e-12)
        raise ValueError("no ordinary window was found near this one")


def signed_distance(model: Arrays, windows: Floats) -> Floats:
    """Positive outside the learned boundary. It changes by at most `gain` times a window's move.

    No matrix stretches any vector, and sorting pairs of units keeps lengths.
    """
    state = np.ascontiguousarray(windows[..., 0].T) * model["gain"]
    for weights, bias in zip([model["first"], *model["hidden"]], model["biases"], strict=True):
        one, other = np.split(multiply(weights, state) + bias[:, None], 2)
        state = np.concatenate([np.maximum(one, other), np.minimum(one, other)])
    return np.asarray(multiply(model["last"], state) + model["last_bias"])


def _gradient(model: Arrays, window: Floats) -> Floats:
    """Of the signed distance, less its mean, so that a step along it keeps a window centred."""
    state, slopes = window * model["gain"], np.eye(len(window), dtype=np.float32) * model["gain"]
    units = np.arange(WIDTH)
    for weights, bias in zip([model["first"], *model["hidden"]], model["biases"], strict=True):
        sums = weights @ state + bias
        swapped = np.tile(sums[: WIDTH // 2] < sums[WIDTH // 2 :], 2)
        order = np.where(swapped, np.roll(units, WIDTH // 2), units)
        state, slopes = sums[order], (weights @ slopes)[order]
    slope = (model["last"] @ slopes)[0]
    return np.asarray(slope - slope.mean())
