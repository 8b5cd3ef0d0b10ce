"""The shards' bulletins of health and settings, as the console reads them."""

from typing import Any, Self

from pydantic import BaseModel, ConfigDict

from ..sinks.control.records import Time, seconds_of


class _Read(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True)


class Refusal(_Read):
    id: str
    why: str


class Control(_Read):
    offset: int | None = None  # of the last control record that it has seen
    applied: list[tuple[int, int]] = []  # offsets of the control topic, and of the input
    settings: str | None = None
    refused: Refusal | None = None
    trouble: str | None = None


class Fault(_Read):
    symbol: str
    kind: str


class Venue(_Read):
    venue: str
    symbols: int
    event_time: int
    widest_symbol: str | None = None
    widest_offset: float | None = None
    faulty: int = 0
    faults: list[Fault] = []


class Health(_Read):
    topic: str
    partition: int | None = None
    at: Time
    heard: float
    worker: str | None = None
    rate: float | None = None
    rejects: int = 0
    lag: int | None = None
    event_time: int | None = None  # milliseconds
    symbols: int
    ready: int
    open: int
    feed_silent: bool = False
    budget: float
    realised_rate: float
    failed_watches: dict[str, str]
    venues: list[Venue] = []
    control: Control = Control()

    @classmethod
    def read(cls, fields: dict[str, Any], heard: float | None) -> Self:
        health = cls.model_validate(fields | {"heard": 0.0})
        return health.model_copy(update={"heard": heard or seconds_of(health.at)})


class InForce(_Read):
    at: Time
    in_force: dict[str, Any]
