"""A watch at work: its detector, its calibration, and the evidence that they produce."""

import logging
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....config.errors import InputError
from ....config.watches import Watch, matches
from ....detectors.calibration.thresholds import Calibration
from ....detectors.contract import Observations, Scores
from ....detectors.registry import create_detector
from ....detectors.state import Arrays, SymbolTable, prefixed, within
from ...ticks import SECOND
from ..signals.series import PRICE_SIGNALS, Series

log = logging.getLogger(__name__)

ScoreListener = Callable[[str, Observations, Scores], None]


@dataclass(frozen=True)
class Candidate:
    """A score that is rare enough to be weighed as an alert. Values are in the user's units."""

    row: int
    slot: int
    watch: Watch
    time: int
    started: int
    observed: float
    expected: float
    is_size: bool  # the values are sizes of moves, not readings of the signal
    p_value: float
    rarity: float
    strength: float
    count: int
    gap: float
    days: float
    allowance: float
    price: float
    step: float
    trades: float


@dataclass(frozen=True)
class Verdict:
    candidates: list[Candidate]
    series: Series
    observations: Observations
    scores: Scores
    thresholds: NDArray[np.float64]


class RunningWatch:
    def __init__(self, name: str, watch: Watch, share: float, levels: bool) -> None:
        self.name, self.watch, self._share, self._levels = name, watch, share, levels
        self._restricted = watch.symbols != ("*",) or bool(watch.except_symbols)
        self._members = SymbolTable([("member", np.bool_)])
        self.seconds = 0.0
        self.restart()
        if self.detector.needs_bars and watch.bar is None:
            raise InputError(f'watches.{name}: {watch.detector} runs on bars; set bar = "1m"')

    def restart(self) -> None:
        watch = self.watch
        try:
            self.detector = create_detector(watch.detector, watch.parameters, len(watch.signal))
        except InputError as error:
            raise InputError(f"watches.{self.name}: {error}") from None
        detector = self.detector
        self.calibration = Calibration(
            detector.score_range, detector.usual_peak, detector.tail, detector.heaviest_tail
        )
        self.failure: str | None = None

    @property
    def identity(self) -> dict[str, Any]:
        """The settings that what it has learned depends on."""
        watch = self.watch
        model = {"model": watch.parameters["model"]} if "model" in watch.parameters else {}
        parameters = self.detector.parameters.model_dump(mode="json", exclude_defaults=True)
        return {
            "signal": list(watch.signal),
            "bar": watch.bar,
            "detector": watch.detector,
            "parameters": parameters | model,
        }

    def admit(self, slot: int, symbol: str) -> None:
        if self._restricted:
            self._members.reserve(slot + 1)
            included = matches(symbol, self.watch.symbols)
            self._members.rows[slot] = included and not matches(symbol, self.watch.except_symbols)

    def judge(self, series: Series, listener: ScoreListener | None) -> Verdict | None:
        """None if there was nothing to score, or the detector has failed."""
        if self._restricted:
            series = series[self._members.rows["member"][series.slot]]
        if self.failure or not len(series.slot):
            return None
        observations = series.observations(self.watch)
        began = time.perf_counter()
        try:
            scores = self.detector.update(observations)
        except Exception as error:
            self.failure = f"{type(error).__name__}: {error}"
            log.exception("watch %s is off until the next restart; the others go on", self.name)
            return None
        self.seconds += time.perf_counter() - began
        if listener:
            listener(self.name, replace(observations, time=series.time), scores)
        found, thresholds = self.calibration.judge(
            series.slot, scores.score, series.days, series.allowance, self._share
        )
        candidates = [
            self._candidate(series, observations, scores, *each) for each in found.tolist()
        ]
        return Verdict(candidates, series, observations, scores, thresholds)

    def _candidate(
        self,
        series: Series,
        observations: Observations,
        scores: Scores,
        index: int,
        p_value: float,
        rarity: float,
        strength: float,
    ) -> Candidate:
        price, gap = series.price.item(index), series.gap.item(index)
        value, forecast = observations.values.item(index, 0), scores.expected.item(index)
        scale, unit = scores.scale.item(index), 1.0 if self._levels else price
        step = series.resolution.item(index) * unit
        is_size = math.isnan(forecast) and not math.isnan(scale)
        if is_size:
            observed, expected = scores.score.item(index) * scale * unit, scale * unit
        elif self.watch.signal[0] in PRICE_SIGNALS:
            missed = forecast - value
            observed, expected = price, price + missed if self._levels else price * _exp(missed)
        else:
            observed, expected = _exp(value), _exp(forecast)
        spacing, bar = max(gap, self.watch.bar or 0.0), self.watch.bar or 0.0
        now = series.time.item(index)
        lasted = (scores.span.item(index) - 1) * spacing + (bar if bar > gap else 0.0)
        return Candidate(
            row=series.row.item(index),
            slot=series.slot.item(index),
            watch=self.watch,
            time=now,
            started=now - round(lasted * 1000) * (SECOND // 1000),
            observed=observed,
            expected=expected,
            is_size=is_size,
            p_value=p_value,
            rarity=rarity,
            strength=strength,
            count=series.count.item(index),
            gap=gap,
            days=series.days.item(index),
            allowance=series.allowance.item(index),
            price=price,
            step=step,
            trades=series.trades.item(index),
        )

    def forget(self, slots: NDArray[np.int32]) -> None:
        if not self.failure:
            self.detector.forget(slots)
            self.calibration.forget(slots)

    def save(self) -> Arrays:
        detector = prefixed("detector", self.detector.save())
        return detector | prefixed("calibration", self.calibration.save())

    def load(self, arrays: Arrays) -> None:
        self.detector.load(within("detector", arrays))
        self.calibration.load(within("calibration", arrays))


def _exp(value: float) -> float:
    return math.exp(min(max(value, -100.0), 100.0)) if value == value else value
