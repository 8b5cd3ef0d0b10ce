"""The outcome of an evaluation. Its fields are those of the JSON file."""

from dataclasses import dataclass
from typing import Literal

import orjson

from .measures.detection import Detection
from .measures.label_free import Curve, Separation

Truth = Literal["faults", "labels", "none"]


@dataclass(frozen=True)
class LabelFree:
    mass_volume: float
    excess_mass: float
    agreement: float
    seed_agreement: float
    separation: Separation
    surrogate: float
    mass_volume_curve: Curve
    excess_mass_curve: Curve


@dataclass(frozen=True)
class Measures:
    incidents_per_symbol_day: float  # on the ticks as they are
    detection: Detection | None  # None without labels or faults
    label_free: LabelFree | None  # None if the period is too short or nothing was scored


@dataclass(frozen=True)
class CandidateResult:
    name: str
    nanoseconds_per_tick: float
    selection: Measures
    test: Measures


@dataclass(frozen=True)
class Period:
    start: str
    end: str
    symbol_days: float


@dataclass(frozen=True, kw_only=True)
class Evaluation:
    schema: int = 1
    ticks: int
    symbols: int
    truth: Truth
    beta: float
    held_back: list[str]
    selection: Period
    test: Period
    chosen: str | None  # on the selection period alone
    candidates: list[CandidateResult]
    notes: list[str]

    def to_json(self) -> bytes:
        """A figure that could not be measured is null."""
        options = orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_INDENT_2 | orjson.OPT_APPEND_NEWLINE
        return orjson.dumps(self, option=options)
