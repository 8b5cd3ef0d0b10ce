"""A 1-D convolutional network fills in hidden parts of a window; the score is how far it misses."""

import numpy as np
from pydantic import Field

from ..state import Arrays
from .detector import Layout, ShapeDetector, ShapeParameters
from .windows import Floats, multiply, root_mean_square

PATCHES, WIDTH = 16, 24
DILATIONS = (1, 2, 4, 1)
HIDDEN = np.array([np.arange(PATCHES) // 2 % 2 == turn for turn in (0, 1)], np.float32).T
"""Which patches are hidden (rows) in each of two passes (columns): each patch in one of them."""


class Cnn(ShapeDetector):
    """Finds a stretch that does not follow from its surroundings: a missed beat, an odd wiggle.

    It needs structure to learn. On a random walk it is little more than a gauge of roughness.
    """

    class Parameters(ShapeParameters):
        training_steps: int = Field(400, ge=1, le=20_000)
        seed: int = Field(0, ge=0, lt=2**32)

    trainer = "cnn_training:train"

    def layout(self, window: int) -> Layout:
        patch = window // PATCHES
        return {
            "gain": (1,),
            "embedding": (WIDTH, patch + 1),
            "embedding_bias": (WIDTH,),
            "filters": (len(DILATIONS), WIDTH, 3 * WIDTH),
            "filter_biases": (len(DILATIONS), WIDTH),
            "output": (patch, WIDTH),
            "output_bias": (patch,),
            "low": (2,),
            "spread": (2,),
        }

    def measure(self, windows: Floats) -> Floats:
        return reconstruction_errors(self.model, windows)


def reconstruction_errors(model: Arrays, windows: Floats) -> Floats:
    """The miss in the values, and in their steps, where a small rough fault stands out more."""
    count, length, _ = windows.shape
    # Axes from here on: channel, patch, pass, window.
    patches = (windows * model["gain"]).reshape(count, PATCHES, -1).T[:, :, None, :]
    hidden = HIDDEN[None, :, :, None]
    flags = np.broadcast_to(hidden, (1, PATCHES, 2, count))
    shown = np.concatenate([patches * (1 - hidden), flags])
    state = _layer(model["embedding"], model["embedding_bias"], shown)
    for weights, bias, gap in zip(model["filters"], model["filter_biases"], DILATIONS, strict=True):
        taps = np.zeros((3, *state.shape), np.float32)
        taps[0, :, gap:], taps[1], taps[2, :, :-gap] = state[:, :-gap], state, state[:, gap:]
        state += np.maximum(_layer(weights, bias, taps.reshape(-1, *state.shape[1:])), 0)
    misses = (_layer(model["output"], model["output_bias"], state) - patches) * hidden
    errors = (misses[:, :, 0] + misses[:, :, 1]).transpose(1, 0, 2).reshape(length, count)
    return np.stack([root_mean_square(errors), root_mean_square(np.diff(errors, axis=0))])


def _layer(weights: Floats, bias: Floats, inputs: Floats) -> Floats:
    product = multiply(weights, np.ascontiguousarray(inputs).reshape(len(inputs), -1))
    product += bias[:, None]
    return product.reshape(-1, *inputs.shape[1:])
