"""Deviation from a small ensemble's forecast, over all the uncertainty of that forecast."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from ...config.section import Section
from ..compiling import Record, inlined, look_ahead, tick_kernel
from ..contract import Detector, Observations, Scores
from ..state import Fields

MEMBER_RATES = (1.0, 0.4, 0.05, 0.2)  # exponential means; the last follows the time of day
MEMBERS, SEASONAL = 4, 3
PERIODS, PERIOD = 48, 1800 * 10**9
WARM_UP = 20
CLIP, LONG_PAUSE = 4.0, 9.0
LOSS_RATE, DAILY_RATE, INTERVAL_RATE = 0.01, 0.3, 0.05
DAILY_SHARE = 0.25  # of the aleatoric variance, taken from this half hour on earlier days
HOT_BYTES = 152  # of a row: the fields before the daily pattern
SIDES = {"both": 0.0, "above": 1.0, "below": -1.0}


@dataclass(frozen=True)
class Forecast:
    """What `uq` expects of a symbol's next observation."""

    expected: float
    lower: float
    upper: float
    aleatoric_variance: float  # noise that no model would remove
    epistemic_variance: float  # disagreement within the ensemble
    reliability: float  # from 0, unwarmed or divided, to 1


class Uq(Detector):
    """Finds a level far from its recent course. Accepts a new level on its second sighting."""

    class Parameters(Section):
        side: Literal["both", "above", "below"] = "both"
        seasonal: bool = False
        discount: float = Field(0.01, gt=0, lt=1)
        coverage: float = Field(0.95, gt=0, lt=1)

    usual_peak = 4.0

    def symbol_state(self) -> Fields:
        return [
            ("count", np.int64),
            ("members", np.float64, MEMBERS),
            ("losses", np.float64, MEMBERS),
            ("variance", np.float64),
            ("floor", np.float64),
            ("width", np.float64),
            ("doubted", np.float64),
            ("period", np.int64),
            ("period_count", np.int64),
            ("period_sum", np.float64),
            ("period_squares", np.float64),
            ("period_variance", np.float64),
            ("previous_mean", np.float64),
            ("daily_variance", np.float32, PERIODS),
            ("daily_step", np.float32, PERIODS),
        ]

    def score_into(self, observations: Observations, scores: Scores) -> None:
        chosen = self.parameters
        options = SIDES[chosen.side], chosen.seasonal, chosen.discount, chosen.coverage
        _score(self.table.rows, *options, observations.time, *observations.columns(), scores)

    def forecast(self, slot: int = 0) -> Forecast | None:
        """The forecast with its prediction interval, or None before any observation."""
        if slot >= self.table.used or not (symbol := self.table.rows[slot])["count"]:
            return None
        expected, aleatoric, epistemic = _forecast(symbol)
        reach = float(symbol["width"]) * math.sqrt(aleatoric + epistemic)
        experience = min(1.0, int(symbol["count"]) * self.parameters.discount)
        reliability = experience * aleatoric / (aleatoric + epistemic)
        return Forecast(
            expected, expected - reach, expected + reach, aleatoric, epistemic, reliability
        )


@inlined
def _forecast(symbol: Record) -> tuple[float, float, float]:
    """The mean of the members, weighted by their recent accuracy, and its two variances."""
    least = symbol.floor * symbol.floor
    total = first = second = 0.0
    for member in range(MEMBERS):
        weight = (least / (symbol.losses[member] + 0.1 * least)) ** 2
        offset = symbol.members[member] - symbol.members[0]
        total += weight
        first += weight * offset
        second += weight * offset * offset
    share = 1.0 / max(total, 1e-300)
    aleatoric, daily = symbol.variance, symbol.period_variance
    if daily > aleatoric:
        aleatoric += DAILY_SHARE * (daily - aleatoric)
    epistemic = max(second * share - (first * share) ** 2, 0.0)
    return symbol.members[0] + first * share, max(aleatoric, least), epistemic


@tick_kernel
def _enter_period(symbol: Record, period: int, seasonal: bool) -> None:
    """Fold the half hour that ended into the daily pattern, and step into the next."""
    ended = symbol.period % PERIODS
    rate = DAILY_RATE if symbol.daily_variance[ended] else 1.0
    mean = symbol.period_sum / symbol.period_count
    variance = symbol.period_squares / symbol.period_count
    symbol.daily_variance[ended] += rate * (variance - symbol.daily_variance[ended])
    if seasonal:
        step = mean - symbol.previous_mean
        symbol.daily_step[ended] += rate * (step - symbol.daily_step[ended])
        symbol.members[SEASONAL] += symbol.daily_step[period % PERIODS]
    symbol.period, symbol.previous_mean = period, mean
    symbol.period_variance = symbol.daily_variance[period % PERIODS]
    symbol.period_count, symbol.period_sum, symbol.period_squares = 0, 0.0, 0.0


@tick_kernel
def _score(
    symbols: NDArray[Any],
    side: float,
    seasonal: bool,
    discount: float,
    coverage: float,
    times: NDArray[np.int64],
    slots: NDArray[np.int32],
    values: NDArray[np.float64],
    resolution: NDArray[np.float64],
    stretch: NDArray[np.float64],
    scores: Scores,
) -> None:
    score, expected, scales, _ = scores
    for row in range(len(slots)):
        look_ahead(symbols, slots, row, HOT_BYTES)
        value = values[row, 0]
        if not math.isfinite(value):
            continue
        symbol, period = symbols[slots[row]], times[row] // PERIOD
        if symbol.count == 0:
            symbol.period, symbol.previous_mean, symbol.width = period, value, 2.0
            for member in range(MEMBERS):
                symbol.members[member] = value
        elif period != symbol.period:
            _enter_period(symbol, period, seasonal)
        symbol.floor = resolution[row]
        forecast, aleatoric, epistemic = _forecast(symbol)
        widening = stretch[row] * stretch[row]
        scale = math.sqrt(aleatoric * widening + epistemic)
        residual, shift = value - forecast, 0.0
        # A far value is set aside. If the next one stays with it, it was a new level.
        if abs(residual - symbol.doubted) < abs(residual):
            shift = symbol.doubted
            forecast, residual = forecast + shift, residual - shift
        symbol.count, symbol.doubted = symbol.count + 1, 0.0
        if symbol.count > WARM_UP:
            deviation = abs(residual) / scale
            score[row] = 0.0 if side * residual < 0.0 else deviation
            expected[row], scales[row] = forecast, scale
            missed = 1.0 if deviation > symbol.width else 0.0
            symbol.width = max(symbol.width + INTERVAL_RATE * (missed - 1.0 + coverage), 0.0)
            if deviation > CLIP:
                symbol.doubted, value = residual, forecast
                residual = CLIP * scale
            elif widening > LONG_PAUSE:  # the slow members' memory is out of date
                shift += residual
        rate = 1.0 / symbol.count
        for member in range(MEMBERS):
            error = value - symbol.members[member] - shift
            loss = error * error / widening - symbol.losses[member]
            symbol.losses[member] += max(LOSS_RATE, rate) * loss
            symbol.members[member] += shift + max(MEMBER_RATES[member], rate) * error
        squared = residual * residual / widening
        symbol.variance += max(discount, rate) * (squared - symbol.variance)
        symbol.period_count += 1
        symbol.period_sum += value
        symbol.period_squares += squared
