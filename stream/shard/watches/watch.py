"""A watch at work: its detector, its calibration, and the evidence that they produce."""

import logging
import math
import time
import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....config.errors import InputError
from ....config.watches import Watch, matches
from ....detectors.calibration.thresholds import REMINDER, Calibration
from ....detectors.contract import Observations, Scores
from ....detectors.registry import create_detector
from ....detectors.state import Arrays, SymbolTable, prefixed, within
from ...ticks import DAY, SECOND
from ..signals.series import PRICE_SIGNALS, Series
from ..signals.surges import SURGE_KINDS
from ..signals.tape import Tape
from .candidate import Candidate, Measure
from .materiality import FLOORS, of_moves, seconds_of

log = logging.getLogger(__name__)

BAR_REMINDER = 3

MINOR_SHARE = 10.0  # a watch with less than a tenth of its kind's share cannot borrow all

ScoreListener = Callable[[str, Observations, Scores], None]


@dataclass(frozen=True)
class Verdict:
    """One watch on one batch."""

    found: NDArray[Any]  # the scores that calibration put forward
    series: Series
    observations: Observations
    scores: Scores
    thresholds: NDArray[np.float64]
    materiality: NDArray[np.float64] | None  # where it is known for each score


class RunningWatch:
    def __init__(self, name: str, watch: Watch, share: float, kind_share: float) -> None:
        """The shares are parts of the budget: its own, and the largest among its kind."""
        self.name, self.watch, self._share = name, watch, share
        self.number = zlib.crc32(name.encode()) >> 1  # stays the same when settings change
        self._restricted = watch.symbols != ("*",) or bool(watch.except_symbols)
        self._members = SymbolTable([("member", np.bool_)])
        self.seconds = 0.0
        self.restart()
        # A material event may use the whole budget, which other kinds mostly leave unspent.
        has_size = watch.kind in (*FLOORS, *SURGE_KINDS) and not self.detector.has_floor
        self._borrowing = 1.0 / max(share, kind_share / MINOR_SHARE) if has_size else 1.0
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

    def judge(
        self, series: Series, instruments: NDArray[Any], listener: ScoreListener | None
    ) -> Verdict | None:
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
        materiality = matters = None
        if not self.detector.has_floor:
            materiality, matters = of_moves(self.watch, series, observations, scores, instruments)
        found, thresholds = self.calibration.judge(
            series.slot,
            scores.score,
            series.days,
            series.allowance,
            self._share,
            self._borrowing,
            matters,
            BAR_REMINDER if self.watch.bar else REMINDER,
        )
        return Verdict(found, series, observations, scores, thresholds, materiality)

    def candidate(
        self, verdict: Verdict, instruments: NDArray[Any], index: int, *scored: float
    ) -> Candidate:
        """`scored` is the p-value, the rarity and the strength."""
        series, scores = verdict.series, verdict.scores
        levels = bool(instruments["levels"][series.slot[index]])
        price, gap = series.price.item(index), series.gap.item(index)
        value, forecast = verdict.observations.values.item(index, 0), scores.expected.item(index)
        scale, unit = scores.scale.item(index), 1.0 if levels else price
        measure: Measure = "price" if self.watch.signal[0] in PRICE_SIGNALS else "amount"
        if math.isnan(forecast) and not math.isnan(scale):
            measure = "size"
            observed, expected = scores.score.item(index) * scale * unit, scale * unit
        elif measure == "price":
            missed = forecast - value
            observed, expected = price, price + missed if levels else price * _exp(missed)
        else:
            observed, expected = _exp(value), _exp(forecast)
        lasted = seconds_of(scores.span.item(index), gap, self.watch.bar or 0.0)
        known = verdict.materiality
        return self._candidate(
            series,
            index,
            *scored,
            row=series.row.item(index),
            started=series.time.item(index) - round(lasted * 1000) * (SECOND // 1000),
            observed=observed,
            expected=expected,
            measure="shape" if math.isnan(expected) else measure,
            materiality=math.nan if known is None else known.item(index),
            levels=levels,
            trades=series.trades.item(index),
        )

    def recalled(self, tape: Tape, row: int, levels: bool, *scored: float) -> Candidate:
        """An earlier score, put forward again at this tick."""
        unknown = dict.fromkeys(("observed", "expected", "materiality", "trades"), math.nan)
        now = tape.time.item(row)
        return self._candidate(
            tape, row, *scored, row=row, started=now, measure="surge", levels=levels, **unknown
        )

    def _candidate(self, at: Series | Tape, index: int, *scored: float, **rest: Any) -> Candidate:
        same = ("slot", "time", "count", "gap", "days", "allowance", "price", "day_move")
        values = {name: getattr(at, name).item(index) for name in same}
        values |= zip(("p_value", "rarity", "strength"), scored, strict=True)
        step = at.resolution.item(index) * (1.0 if rest["levels"] else values["price"])
        wait = at.wait.item(index) * DAY / SECOND
        return Candidate(
            watch=self.watch,
            watch_number=self.number,
            borrowing=self._borrowing,
            step=step,
            wait=wait,
            **values,
            **rest,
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
