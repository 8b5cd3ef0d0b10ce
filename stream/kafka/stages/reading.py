"""An input's messages as ticks, by its own mapping and with its own venue."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from confluent_kafka import Message

from ....config.inputs import Input
from ....config.settings import Settings
from ...decoding.decoder import Decoded, Decoder
from ...ticks import Labels, Origin


def origin_of(topic: str, partition: int) -> Origin:
    return Origin({"topic": topic, "partition": partition}, "offset")


class InputReader:
    """For one thread."""

    def __init__(self, settings: Settings, wanted: Input) -> None:
        feed = settings.feed.model_copy(update={"mapping": wanted.mapping or settings.feed.mapping})
        self._decoder = Decoder(settings.model_copy(update={"feed": feed}))
        self.schemas = bool(feed.schema_registry or feed.protobuf)
        self._venue = wanted.venue and (wanted.venue,)
        self._decoder.decode([], Origin({}, "offset"))  # compiles now, and not within a session

    def decode(self, messages: Sequence[Message], origin: Origin, names: dict[str, str]) -> Decoded:
        """`names` are those that the partition has given to instrument ids. They are updated."""
        decoded = self._decoder.decode(messages, origin, names)
        if not self._venue:
            return decoded
        venue = Labels(np.zeros(len(decoded.ticks), np.int32), self._venue)
        return replace(decoded, ticks=replace(decoded.ticks, venue=venue))
