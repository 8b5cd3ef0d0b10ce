"""SDAR on several signals at once, scored by the Mahalanobis distance of the residual."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..compiling import Record, kernel
from ..contract import Scores
from ..state import Fields

WARM_UP = 30
SOLVE_EVERY = 32
CLIP = 4.0
RIDGE = 0.1  # discounted covariances need not be positive definite
OTHER_RESOLUTION = 0.01  # of the signals after the first, relative to their size


def vector_state(signals: int, order: int) -> Fields:
    return [
        ("count", np.int64),
        ("mean", np.float64, (signals,)),
        ("noise", np.float64, (signals, signals)),
        ("past", np.float64, (order + 1, signals)),
        ("covariance", np.float64, (order + 1, signals, signals)),
        ("weights", np.float64, (signals, order * signals)),
    ]


@kernel
def _solve_in_place(matrix: NDArray[np.float64], sides: NDArray[np.float64]) -> bool:
    """Solve for each row of `sides` by elimination. False unless positive definite."""
    size = len(matrix)
    for pivot in range(size):
        if not matrix[pivot, pivot] > 0.0:
            return False
        for row in range(size):
            if row != pivot:
                factor = matrix[row, pivot] / matrix[pivot, pivot]
                for column in range(pivot, size):
                    matrix[row, column] -= factor * matrix[pivot, column]
                for side in range(len(sides)):
                    sides[side, row] -= factor * sides[side, pivot]
    for side in range(len(sides)):
        for row in range(size):
            sides[side, row] /= matrix[row, row]
    return True


@kernel
def _solve_yule_walker(model: Record) -> None:
    signals, size = model.weights.shape
    matrix, sides = np.empty((size, size)), np.empty((signals, size))
    for row in range(size):
        row_lag, first = divmod(row, signals)
        for column in range(size):
            column_lag, second = divmod(column, signals)
            if column_lag >= row_lag:
                matrix[row, column] = model.covariance[column_lag - row_lag, first, second]
            else:
                matrix[row, column] = model.covariance[row_lag - column_lag, second, first]
        matrix[row, row] = matrix[row, row] * (1.0 + RIDGE) + 1e-300
        for signal in range(signals):
            sides[signal, row] = model.covariance[row_lag + 1, signal, first]
    solved = _solve_in_place(matrix, sides)
    for signal in range(signals):
        for row in range(size):
            model.weights[signal, row] = sides[signal, row] if solved else 0.0


@kernel
def _learn(model: Record, forecast: Any, residual: Any, discount: float) -> None:
    lags, signals = model.past.shape
    model.count += 1
    rate = max(discount, 1.0 / model.count)
    for signal in range(signals):
        value = forecast[signal] + residual[signal]
        model.mean[signal] += rate * (value - model.mean[signal])
        for lag in range(lags - 1, 0, -1):
            model.past[lag, signal] = model.past[lag - 1, signal]
        model.past[0, signal] = value - model.mean[signal]
    for one in range(signals):
        for other in range(signals):
            product = residual[one] * residual[other]
            model.noise[one, other] += rate * (product - model.noise[one, other])
            for lag in range(lags):
                product = model.past[0, one] * model.past[lag, other]
                model.covariance[lag, one, other] += rate * (
                    product - model.covariance[lag, one, other]
                )
    if model.count % SOLVE_EVERY == 0:
        _solve_yule_walker(model)


@kernel
def score_vectors(
    models: NDArray[Any],
    discount: float,
    slots: NDArray[np.int32],
    values: NDArray[np.float64],
    resolution: NDArray[np.float64],
    stretch: NDArray[np.float64],
    scores: Scores,
) -> None:
    signals = values.shape[1]
    forecast, residual = np.empty(signals), np.empty(signals)
    noise, whitened = np.empty((signals, signals)), np.empty((1, signals))
    for row in range(len(slots)):
        if not math.isfinite(values[row].sum()):
            continue
        model = models[slots[row]]
        for signal in range(signals):
            value = values[row, signal] / (stretch[row] if signal == 0 else 1.0)
            if model.count == 0:
                model.mean[signal] = value
            forecast[signal] = model.mean[signal]
            for index in range(model.weights.shape[1]):
                past = model.past[index // signals, index % signals]
                forecast[signal] += model.weights[signal, index] * past
            residual[signal] = whitened[0, signal] = value - forecast[signal]
            for other in range(signals):
                noise[signal, other] = model.noise[signal, other]
            floor = OTHER_RESOLUTION * abs(model.mean[signal]) if signal else resolution[row]
            noise[signal, signal] = noise[signal, signal] * (1.0 + 1e-6) + floor * floor + 1e-24
        scale = math.sqrt(noise[0, 0])
        if model.count >= WARM_UP and _solve_in_place(noise, whitened):
            squared = 0.0
            for signal in range(signals):
                squared += residual[signal] * whitened[0, signal]
            distance = math.sqrt(max(squared, 0.0))
            scores.score[row] = distance
            scores.expected[row] = forecast[0] * stretch[row]
            scores.scale[row] = scale * stretch[row]
            for signal in range(signals):
                residual[signal] *= CLIP / max(distance, CLIP)
        _learn(model, forecast, residual, discount)
