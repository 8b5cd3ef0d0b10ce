"""river's anomaly estimators, and ADWIN, as a watch's detector."""

import inspect
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from ...config.errors import InputError
from ...config.section import Section, suggestion
from ..contract import Detector, Observations, Scores
from ..state import Arrays, Fields

WARM_UP, SCALE_RATE, CLIP = 20, 0.01, 4.0
SQUASH = 4.0  # standard deviations; river's trees expect features between 0 and 1
CHANGE_SCORE = 10.0
BOUNDED = ("GaussianScorer", "HalfSpaceTrees")  # their rare scores crowd just below 1
WRAPPERS = ("QuantileFilter", "ThresholdFilter")  # they need another estimator, and only threshold


class _Estimator:
    """One way to call river's unsupervised, supervised and drift estimators."""

    def __init__(self, estimator: Any) -> None:
        self._estimator = estimator
        self._finds_drift = hasattr(estimator, "drift_detected")
        self._supervised = not self._finds_drift and (
            "y" in inspect.signature(estimator.score_one).parameters
        )

    def _arguments(self, features: list[float]) -> tuple[Any, ...]:
        if self._supervised:
            return dict(enumerate(features[1:])), features[0]
        return (dict(enumerate(features)),)

    def learn(self, features: list[float]) -> None:
        if self._finds_drift:
            self._estimator.update(features[0])
        else:
            self._estimator.learn_one(*self._arguments(features))

    def score_and_learn(self, features: list[float]) -> float:
        if self._finds_drift:
            self.learn(features)
            return CHANGE_SCORE if self._estimator.drift_detected else 0.0
        score = float(self._estimator.score_one(*self._arguments(features)))
        self.learn(features)
        return score


class RiverWatch(Detector):
    """Runs an estimator per symbol, on standardised and bounded features.

    An estimator cannot be stored without pickle, so it is a function of a stored window: every
    `window` bars a new one takes over, having learned the last `window` bars. Its scores are
    rescaled by their own mean and spread, since river's estimators share no scale.
    """

    class Parameters(Section):
        estimator: str = "HalfSpaceTrees"
        arguments: dict[str, Any] = Field(default_factory=dict)
        window: int = Field(500, ge=10, le=100_000)

    signals = range(1, 6)
    needs_bars = True
    score_range = (0.5, 2000.0)

    def __init__(self, parameters: Any, signals: int = 1) -> None:
        super().__init__(parameters, signals)
        self._estimators: dict[int, _Estimator] = {}
        try:
            self._build().score_and_learn([0.5] * signals)
        except (TypeError, ValueError) as error:
            raise InputError(f"river's {parameters.estimator}: {error}") from None

    def symbol_state(self) -> Fields:
        width = self.signal_count + 1  # the last column is for the estimator's score
        return [
            ("count", np.int64),
            ("scored", np.int64),
            ("mean", np.float64, (width,)),
            ("variance", np.float64, (width,)),
            ("features", np.float32, (2 * self.parameters.window, self.signal_count)),
        ]

    def _build(self) -> _Estimator:
        from river import anomaly, drift

        offered = {name: getattr(anomaly, name) for name in anomaly.__all__ if name not in WRAPPERS}
        known = {name: each for name, each in offered.items() if inspect.isclass(each)}
        known["ADWIN"] = drift.ADWIN
        name, arguments = self.parameters.estimator, dict(self.parameters.arguments)
        if name not in known:
            raise ValueError(f"no such estimator; {suggestion(name, known)}")
        if "seed" in inspect.signature(known[name]).parameters:
            arguments.setdefault("seed", 0)
        return _Estimator(known[name](**arguments))

    def _estimator(self, slot: int, symbol: Any) -> _Estimator:
        count, window = int(symbol["count"]), self.parameters.window
        if slot not in self._estimators or count % window == 0:
            estimator = self._estimators[slot] = self._build()
            taken_over = count - count % window
            for index in range(max(taken_over - window, 0), count):
                features = symbol["features"][index % (2 * window)].tolist()
                # Some estimators change as they score, so repeat the very same calls.
                (estimator.learn if index < taken_over else estimator.score_and_learn)(features)
        return self._estimators[slot]

    def score_into(self, observations: Observations, scores: Scores) -> None:
        for row in np.flatnonzero(np.isfinite(observations.values).all(axis=1)).tolist():
            slot, values = int(observations.slot[row]), observations.values[row]
            symbol = self.table.rows[slot]
            estimator, count = self._estimator(slot, symbol), int(symbol["count"])
            floor = np.r_[observations.resolution[row], 1e-6 * np.abs(values[1:]) + 1e-12]
            standard = _standardise(
                symbol["mean"][:-1], symbol["variance"][:-1], values, floor, count
            )
            features = symbol["features"][count % len(symbol["features"])]
            features[:] = 0.5 + 0.5 * np.tanh(standard / SQUASH)
            symbol["count"] += 1
            score, scored = estimator.score_and_learn(features.tolist()), int(symbol["scored"])
            # First scores are 0 or wild, and must not pass for the usual ones.
            warm = count >= WARM_UP and (score or scored or count >= self.parameters.window)
            if warm and math.isfinite(score):
                if self.parameters.estimator in BOUNDED:
                    score = -math.log(max(1.0 - score, 1e-12))
                moments = symbol["mean"][-1:], symbol["variance"][-1:]
                excess = _standardise(*moments, np.array([score]), np.array([0.01]), scored)
                symbol["scored"] += 1
                if scored >= WARM_UP:
                    scores.score[row] = max(excess[0], 0.0)

    def forget(self, slots: NDArray[np.int32]) -> None:
        super().forget(slots)
        for slot in slots.tolist():
            self._estimators.pop(slot, None)

    def load(self, arrays: Arrays) -> None:
        super().load(arrays)
        self._estimators.clear()


def _standardise(mean: Any, variance: Any, values: Any, floor: Any, count: int) -> Any:
    """The values in standard deviations. The moments then learn from them, in place."""
    if count == 0:
        mean[:] = values
    scale = np.maximum(np.sqrt(variance), floor)
    standard = (values - mean) / scale
    learned = scale * (standard.clip(-CLIP, CLIP) if count >= WARM_UP else standard)
    rate = max(SCALE_RATE, 1 / (count + 1))
    mean += rate * learned
    variance += rate * (learned**2 - variance)
    return standard
