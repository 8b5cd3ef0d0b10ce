"""Sequentially discounting autoregression (Yamanishi and Takeuchi), with its change score."""

import math
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from ...config.errors import InputError
from ...config.section import Section
from ..compiling import Record, inlined, look_ahead, tick_kernel, tick_vector_kernel
from ..contract import Detector, Observations, Scores
from ..state import Fields
from .sdar_vector import score_vectors, vector_state

LAGS = 16  # fixed-length loops compile to a few vector instructions; unused weights stay zero
LONGEST_SMOOTHING = 16
WARM_UP = 20
SOLVE_EVERY = 64  # the weights move slowly, and solving costs as much as thirty updates
CLIP = 4.0
LARGEST_REFLECTION = 0.95
LOSS_RESOLUTION = 0.1


class Sdar(Detector):
    """Finds values that the recent autocorrelation does not explain. Misses slow ramps."""

    class Parameters(Section):
        score: Literal["outlier", "change"] = "outlier"
        discount: float = Field(0.005, gt=0, lt=1)
        order: int = Field(15, ge=1, le=LAGS)
        smoothing: int = Field(5, ge=1, le=LONGEST_SMOOTHING)

    signals = range(1, 6)
    usual_peak = 4.0

    def __init__(self, parameters: Any, signals: int = 1) -> None:
        if signals > 1 and parameters.score == "change":
            raise InputError("sdar's change score takes one signal")
        super().__init__(parameters, signals)
        if parameters.score == "change":
            self.tail = 0.6  # it is built on squared deviations

    def symbol_state(self) -> Fields:
        if self.signal_count > 1:
            return vector_state(self.signal_count, self.parameters.order)
        model: Fields = [
            ("count", np.int64),
            ("mean", np.float64),
            ("variance", np.float64),
            ("power", np.float64),
            ("past", np.float64, LAGS),
            ("weights", np.float64, LAGS),
            ("covariance", np.float64, LAGS),
        ]
        changes = self.parameters.score == "change"
        return [*model, ("recent", np.float64, LONGEST_SMOOTHING if changes else 1)]

    def forget(self, slots: NDArray[np.int32]) -> None:
        changes = self.parameters.score == "change"
        super().forget(np.concatenate([2 * slots, 2 * slots + 1]) if changes else slots)

    def score_into(self, observations: Observations, scores: Scores) -> None:
        rows, chosen = self.table.rows, self.parameters
        columns = observations.columns()
        if self.signal_count > 1:
            score_vectors(rows, chosen.discount, *columns, scores)
        elif chosen.score == "outlier":
            _score_outliers(rows, chosen.discount, chosen.order, *columns, scores)
        else:
            # A symbol has two rows: the model of its values, and the model of that one's losses.
            self.table.reserve(2 * int(observations.slot.max()) + 2)
            options = chosen.discount, chosen.order, chosen.smoothing
            _score_changes(self.table.rows, *options, *columns, scores)


@tick_kernel
def _solve(model: Record, order: int) -> None:
    """Yule-Walker weights by Levinson-Durbin."""
    weights, covariance = model.weights, model.covariance
    error = model.power
    for lag in range(LAGS):
        weights[lag] = 0.0
    for lag in range(order):
        if error <= 1e-300:
            return
        unexplained = covariance[lag]
        for earlier in range(lag):
            unexplained -= weights[earlier] * covariance[lag - 1 - earlier]
        # Discounted autocovariances need not be positive definite.
        reflection = min(max(unexplained / error, -LARGEST_REFLECTION), LARGEST_REFLECTION)
        for low in range((lag + 1) // 2):
            high = lag - 1 - low
            first, second = weights[low], weights[high]
            weights[low] = first - reflection * second
            weights[high] = second - reflection * first
        weights[lag] = reflection
        error *= 1.0 - reflection * reflection


@tick_vector_kernel
def _forecast(model: Record) -> float:
    total = 0.0
    for lag in range(LAGS):
        total += model.weights[lag] * model.past[lag]
    return float(model.mean + total)


@inlined
def _step(
    model: Record, value: float, floor: float, discount: float, order: int
) -> tuple[float, float]:
    """Forecast a value, then learn it. Returns the forecast and its scale."""
    if model.count == 0:
        model.mean = value
    forecast = _forecast(model)
    scale = max(math.sqrt(model.variance), floor)
    residual = value - forecast
    if model.count >= WARM_UP:
        residual = min(max(residual, -CLIP * scale), CLIP * scale)
    model.count += 1
    rate = max(discount, 1.0 / model.count)
    model.mean += rate * (forecast + residual - model.mean)
    centred = forecast + residual - model.mean
    model.variance += rate * (residual * residual - model.variance)
    model.power += rate * (centred * centred - model.power)
    for lag in range(LAGS):
        model.covariance[lag] += rate * (centred * model.past[lag] - model.covariance[lag])
    for lag in range(LAGS - 1, 0, -1):
        model.past[lag] = model.past[lag - 1]
    model.past[0] = centred
    if model.count % SOLVE_EVERY == 0:
        _solve(model, order)
    return forecast, scale


@tick_kernel
def _score_outliers(
    models: NDArray[Any],
    discount: float,
    order: int,
    slots: NDArray[np.int32],
    values: NDArray[np.float64],
    resolution: NDArray[np.float64],
    stretch: NDArray[np.float64],
    scores: Scores,
) -> None:
    score, expected, scales, _ = scores
    for row in range(len(slots)):
        look_ahead(models, slots, row, models.itemsize)
        if not math.isfinite(values[row, 0]):
            continue
        model, value = models[slots[row]], values[row, 0] / stretch[row]
        forecast, scale = _step(model, value, resolution[row], discount, order)
        if model.count > WARM_UP:
            # The root of twice the log loss above its least value: free of the signal's units.
            score[row] = abs(value - forecast) / scale
            expected[row], scales[row] = forecast * stretch[row], scale * stretch[row]


@inlined
def _smoothed(recent: NDArray[np.float64], count: int, value: float, length: int) -> float:
    recent[count % length] = value
    total = 0.0
    for index in range(length):
        total += recent[index]
    return total / min(count + 1, length)


@tick_kernel
def _score_changes(
    models: NDArray[Any],
    discount: float,
    order: int,
    smoothing: int,
    slots: NDArray[np.int32],
    values: NDArray[np.float64],
    resolution: NDArray[np.float64],
    stretch: NDArray[np.float64],
    scores: Scores,
) -> None:
    score, expected, scales, span = scores
    for row in range(len(slots)):
        if not math.isfinite(values[row, 0]):
            continue
        model, second = models[2 * slots[row]], models[2 * slots[row] + 1]
        value = values[row, 0] / stretch[row]
        forecast, scale = _step(model, value, resolution[row], discount, order)
        if model.count <= WARM_UP:
            continue
        loss = 0.5 * min(abs(value - forecast) / scale, CLIP) ** 2
        level = _smoothed(model.recent, second.count, loss, smoothing)
        usual, spread = _step(second, level, LOSS_RESOLUTION, discount, order)
        surprise = ((level - usual) / spread) ** 2 if second.count > WARM_UP else 0.0
        change = _smoothed(second.recent, second.count - 1, surprise, smoothing)
        if second.count > WARM_UP:
            score[row], span[row] = math.sqrt(change), smoothing
            expected[row], scales[row] = forecast * stretch[row], scale * stretch[row]
