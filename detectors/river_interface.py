"""Our detectors as river estimators, for one series."""

import math
from collections.abc import Mapping
from typing import Any

from river import base

from .contract import Observations
from .registry import create_detector


class RiverDetector(base.AnomalyDetector):  # type: ignore[misc]
    """A tickwatch detector with river's `score_one` and `learn_one`.

    `x` holds one feature per signal, in the order of the first sample's keys. `resolution` is
    the first one's step. Like river's own, it scores 0 while it warms up.
    """

    def __init__(
        self, name: str = "sdar", parameters: dict[str, Any] | None = None, resolution: float = 1e-9
    ) -> None:
        self.name, self.parameters, self.resolution = name, parameters, resolution
        self._detector: Any = None
        self._features: list[Any] = []
        self._count = 0

    def _observation(self, x: Mapping[Any, float]) -> Observations:
        if self._detector is None:
            self._detector = create_detector(self.name, self.parameters, len(x))
            self._features = list(x)
        values = [[x.get(feature, math.nan) for feature in self._features]]
        return Observations.of(values, time=self._count * 10**9, resolution=self.resolution)

    def learn_one(self, x: Mapping[Any, float]) -> None:
        observation = self._observation(x)
        self._detector.update(observation)
        self._count += 1

    def score_one(self, x: Mapping[Any, float]) -> float:
        observation = self._observation(x)
        score = float(self._detector.peek(observation).score[0])
        return 0.0 if math.isnan(score) else score
