"""The distance from a window's path signature to the nearest one in a corpus of recent windows."""

from collections.abc import Collection
from typing import Any, get_args

import numpy as np
from pydantic import Field

from ...config.errors import InputError
from ..state import Arrays
from .detector import Layout, ShapeDetector, ShapeParameters
from .path_signatures import (
    Doubles,
    Transform,
    conformance,
    corpus_of,
    signatures,
    term_count,
    transformed,
)
from .training import CHUNK, Examples
from .windows import Floats

TRANSFORMS: tuple[Transform, ...] = get_args(Transform)
MOST_TERMS = 400
SPREAD_FLOOR = 0.01
"""Wide, since overlapping windows tell far less about the covariance than their number suggests."""


class Signature(ShapeDetector):
    """Finds an unusual order of events, within a signal or between several: volume, then price.

    A low order sums up a whole window in a few numbers, so it misses fine detail.
    """

    class Parameters(ShapeParameters):
        order: int = Field(3, ge=1, le=6)
        transforms: tuple[Transform, ...] = ("lead_lag", "time")
        corpus: int = Field(1000, ge=50, le=10_000)

    signals = range(1, 5)
    tail, heaviest_tail = 0.5, 0.6
    trainer = "signature:train"

    def __init__(self, parameters: Any, signals: int = 1) -> None:
        super().__init__(parameters, signals)
        dimensions = transformed(np.zeros((1, 2, self.channels)), parameters.transforms).shape[2]
        self._terms = term_count(dimensions, parameters.order)
        if self._terms > MOST_TERMS:
            raise InputError(
                f"a signature of order {parameters.order} in {dimensions} dimensions has "
                f"{self._terms} terms, and at most {MOST_TERMS} are allowed; lower the order, or "
                "use fewer signals or transforms"
            )

    @property
    def channels(self) -> int:
        return self.signal_count + ("time_difference" in self.parameters.transforms)

    def layout(self, window: int) -> Layout:
        return {
            "recipe": (2 + len(TRANSFORMS),),
            "centre": (self._terms,),
            "whitening": (self._terms, self._terms),
            "corpus": (self._terms, None),
            "low": (1,),
            "spread": (1,),
        }

    def measure(self, windows: Floats) -> Floats:
        return _distances(self.model, windows)

    def training_settings(self) -> Arrays:
        chosen = [name in self.parameters.transforms for name in TRANSFORMS]
        recipe = np.array([self.signal_count, self.parameters.order, *chosen], np.float32)
        return super().training_settings() | {"recipe": recipe}

    def checked(self, model: Arrays) -> Arrays:
        # Other transforms can give the same number of terms.
        if not np.array_equal(model.get("recipe", ()), self.training_settings()["recipe"]):
            raise ValueError("the model was made for other signals, transforms or another order")
        return super().checked(model)


def train(inputs: Arrays) -> Arrays:
    examples = Examples.of(inputs)
    windows = examples.for_learning
    count = min(len(windows), int(inputs["corpus"][0]))
    members = windows[np.linspace(0, len(windows) - 1, count).round().astype(int)]
    parts = [_terms(inputs["recipe"], members[at : at + CHUNK]) for at in range(0, count, CHUNK)]
    model = corpus_of(np.concatenate(parts), SPREAD_FLOOR) | {"recipe": inputs["recipe"]}
    return examples.calibrated(_distances, model)


def _terms(recipe: Floats, windows: Floats) -> Doubles:
    _, order, *chosen = recipe
    transforms: Collection[Transform] = [n for n, on in zip(TRANSFORMS, chosen, strict=True) if on]
    paths = windows.astype(np.float64) / np.sqrt(windows.shape[1])
    return signatures(transformed(paths, transforms), int(order))


def _distances(model: Arrays, windows: Floats) -> Floats:
    """As square roots: terms are products of steps, so the distances have a very long tail."""
    distances = conformance(model, _terms(model["recipe"], windows))
    return np.sqrt(distances)[None].astype(np.float32)
