"""Consumed messages: their fields, and a batch taken apart with no Python for each."""

from collections.abc import Callable, Iterable
from itertools import filterfalse, groupby
from typing import Any, cast

from confluent_kafka import KafkaError, Message

from ....config.errors import RunError
from ..background import warn_rarely
from .clients import refuse_if_lasting

OUT_OF_RANGE = (KafkaError._AUTO_OFFSET_RESET, KafkaError.OFFSET_OUT_OF_RANGE)


def offset_of(message: Message) -> int:
    return cast(int, message.offset())


def timestamp_of(message: Message) -> float | None:
    """In seconds since 1970."""
    milliseconds = message.timestamp()[1]
    return milliseconds / 1000 if milliseconds > 0 else None


def without_events(batch: list[Message]) -> tuple[list[Message], list[Message]]:
    """The true messages, and those that stand for an error or a partition's end."""
    events = list(filter(Message.error, batch))
    return list(filterfalse(Message.error, batch)) if events else batch, events


def grouped(messages: Iterable[Message], key: Callable[[Message], Any]) -> dict[Any, list[Message]]:
    runs: dict[Any, list[Message]] = {}
    for each, run in groupby(messages, key):
        runs.setdefault(each, []).extend(run)
    return runs


def place_is_gone(error: KafkaError) -> bool:
    """Whether the consumer's place is gone. Any error is logged, or raised if it will last."""
    refuse_if_lasting(error, "read")
    if error.fatal() or error.code() == KafkaError._FATAL:
        raise RunError(f"cannot read: {error.str()}")
    warn_rarely("reading from Kafka: %s", error.str())
    return error.code() in OUT_OF_RANGE
