"""Dead letters: a refused message as it came, with headers that say why and from where."""

from bisect import bisect_left
from collections.abc import Sequence

from confluent_kafka import Message

from ...config.kafka import KafkaSettings
from ..ticks import Reject
from .broker.messages import offset_of
from .stage import Place, Record

# Together they stay below the 1 MB that a topic takes by default.
VALUE_BYTES = 900_000
KEY_BYTES = 10_000
DETAIL_CHARACTERS = 1000


def dead_letter_topic(kafka: KafkaSettings) -> str:
    return kafka.dead_letter_topic or kafka.own_topic("dead-letters")


def dead_letter(topic: str, place: Place, reject: Reject, message: Message | None = None) -> Record:
    key, value = (message.key(), message.value()) if message is not None else (None, None)
    headers = {
        "reason": reject.reason,
        "detail": reject.detail[:DETAIL_CHARACTERS].encode(errors="replace").decode(),
        "topic": place[0],
        "partition": str(place[1]),
        "offset": str(reject.position),
    }
    if len(value or b"") > VALUE_BYTES or len(key or b"") > KEY_BYTES:
        headers["truncated"] = "true"
    if message is None:
        value = headers["detail"].encode()
    return Record(topic, key and key[:KEY_BYTES], value and value[:VALUE_BYTES], headers=headers)


def dead_letters(
    topic: str, place: Place, rejects: Sequence[Reject], messages: list[Message]
) -> list[Record]:
    """One for each refused message, however many of its ticks were refused."""
    first = {reject.position: reject for reject in reversed(rejects)}
    rows = (bisect_left(messages, offset, key=offset_of) for offset in sorted(first))
    refused = (messages[row] for row in dict.fromkeys(rows) if row < len(messages))
    return [
        dead_letter(topic, place, first[offset_of(message)], message)
        for message in refused
        if offset_of(message) in first
    ]
