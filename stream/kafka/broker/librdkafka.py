"""A fetcher that packs messages straight from librdkafka, with no Python object for each.

It is a client of its own, in the library that confluent-kafka has loaded, and uses only the
functions and structures of the public header rdkafka.h, whose layout is kept between releases.
"""

import ctypes
import sys
import weakref
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from ctypes import c_char_p, c_int, c_int64, c_size_t, c_ssize_t, c_void_p
from itertools import pairwise
from types import SimpleNamespace
from typing import Any, cast

import numpy as np
from confluent_kafka import KafkaError, KafkaException, Message, cimpl

from ...decoding.packing import ADDRESS, ERROR, OFFSET, PARTITION, TOPIC, Packer
from ..stage import Place
from .fetching import Event, Fetched

CONSUMER = 1
POSITION_AT = 16  # where rd_kafka_topic_partition_t has its offset
FUNCTIONS: dict[str, tuple[Any, ...]] = {  # the result, then the arguments
    "conf_new": (c_void_p,),
    "conf_set": (c_int, c_void_p, c_char_p, c_char_p, c_char_p, c_size_t),
    "conf_set_log_cb": (None, c_void_p, c_void_p),
    "conf_destroy": (None, c_void_p),
    "new": (c_void_p, c_int, c_void_p, c_char_p, c_size_t),
    "poll_set_consumer": (c_int, c_void_p),
    "queue_get_consumer": (c_void_p, c_void_p),
    "queue_destroy": (None, c_void_p),
    "consume_batch_queue": (c_ssize_t, c_void_p, c_int, c_void_p, c_size_t),
    "consumer_close": (c_int, c_void_p),
    "destroy": (None, c_void_p),
    "topic_partition_list_new": (c_void_p, c_int),
    "topic_partition_list_add": (c_void_p, c_void_p, c_char_p, c_int),
    "topic_partition_list_destroy": (None, c_void_p),
    "incremental_assign": (c_void_p, c_void_p, c_void_p),
    "incremental_unassign": (c_void_p, c_void_p, c_void_p),
    "position": (c_int, c_void_p, c_void_p),
    "error_code": (c_int, c_void_p),
    "error_string": (c_char_p, c_void_p),
    "error_destroy": (None, c_void_p),
    "last_error": (c_int,),
    "topic_name": (c_char_p, c_void_p),
    "message_errstr": (c_char_p, c_void_p),
    "message_destroy": (None, c_void_p),
    "message_timestamp": (c_int64, c_void_p, c_void_p),
    "message_headers": (c_int, c_void_p, c_void_p),
    "header_get_last": (c_int, c_void_p, c_char_p, c_void_p, c_void_p),
}


class UnavailableError(Exception):
    """Why this fetcher cannot be used here."""


def _library() -> SimpleNamespace:
    if sys.byteorder != "little" or ctypes.sizeof(c_void_p) != 8:
        raise UnavailableError("this is no 64-bit little-endian machine")
    try:
        loaded = ctypes.CDLL(cimpl.__file__)  # a search here reaches the libraries that it needs
        functions = {name: getattr(loaded, f"rd_kafka_{name}") for name in FUNCTIONS}
    except (OSError, AttributeError) as error:
        raise UnavailableError(error) from None
    for name, (result, *arguments) in FUNCTIONS.items():
        functions[name].restype, functions[name].argtypes = result, arguments
    return SimpleNamespace(**functions)


class PackingFetcher:
    def __init__(self, settings: dict[str, Any], schemas: bool = False) -> None:
        self._library = library = _library()
        called = ("message_timestamp", "message_headers", "header_get_last", "message_destroy")
        self._packer = Packer(
            [ctypes.cast(getattr(library, name), c_void_p).value or 0 for name in called], schemas
        )
        configuration, problem = library.conf_new(), ctypes.create_string_buffer(512)
        library.conf_set_log_cb(configuration, None)
        refused = any(
            library.conf_set(configuration, name.encode(), str(value).encode(), problem, 512)
            for name, value in settings.items()
            if name != "logger"
        )
        self._client = None if refused else library.new(CONSUMER, configuration, problem, 512)
        if not self._client:
            library.conf_destroy(configuration)
            raise UnavailableError("librdkafka refuses the settings")  # its words may hold a secret
        library.poll_set_consumer(self._client)
        self._queue = library.queue_get_consumer(self._client)
        self._closing = weakref.finalize(self, _close, library, self._client, self._queue)
        self._closing.atexit = False  # another thread may still be reading

    def close(self) -> None:
        self._closing()

    def start(self, offsets: Mapping[Place, int]) -> None:
        self._change(self._library.incremental_assign, offsets)

    def stop(self, places: Iterable[Place]) -> None:
        self._change(self._library.incremental_unassign, dict.fromkeys(places, 0))

    def _change(self, change: Any, offsets: Mapping[Place, int]) -> None:
        library = self._library
        with self._listed(offsets) as (listed, _):
            if offsets and (failure := change(self._client, listed)):
                error = _error(library.error_code(failure), library.error_string(failure))
                library.error_destroy(failure)
                raise KafkaException(error)

    def positions(self, places: Iterable[Place]) -> list[int]:
        with self._listed(dict.fromkeys(places, -1)) as (listed, offsets):
            self._library.position(self._client, listed)
            return [offset.value for offset in offsets]

    @contextmanager
    def _listed(self, offsets: Mapping[Place, int]) -> Iterator[tuple[int, list[c_int64]]]:
        """A list of partitions, and the offsets within it. It has room, so they never move."""
        library, cells = self._open(), []
        listed = library.topic_partition_list_new(len(offsets) + 1)
        try:
            for (topic, number), offset in offsets.items():
                entry = library.topic_partition_list_add(listed, topic.encode(), number)
                cells.append(c_int64.from_address(entry + POSITION_AT))
                cells[-1].value = offset
            yield listed, cells
        finally:
            library.topic_partition_list_destroy(listed)

    def _open(self) -> SimpleNamespace:
        if not self._closing.alive:
            raise RuntimeError("the fetcher is closed")
        return self._library

    def read(self, count: int, seconds: float) -> Fetched:
        library, addresses = self._open(), np.empty(count, np.int64)
        first = addresses.ctypes.data
        if (
            count := library.consume_batch_queue(self._queue, int(seconds * 1e3), first, count)
        ) < 0:
            raise KafkaException(KafkaError(library.last_error()))
        if not count:
            return {}, []
        fields, events = self._packer.survey(addresses[:count]), []
        if (failed := fields[ERROR] != 0).any():
            events = [self._event(each) for each in fields[:, failed].T.tolist()]
            fields = np.compress(~failed, fields, axis=1)
        topics, numbers, runs = fields[TOPIC], fields[PARTITION], dict[Place, list[range]]()
        borders = np.flatnonzero((topics[1:] != topics[:-1]) | (numbers[1:] != numbers[:-1])) + 1
        for start, stop in pairwise([0, *borders.tolist(), len(topics)]) if len(topics) else ():
            place = self._place(int(topics[start]), int(numbers[start]))
            runs.setdefault(place, []).append(range(start, stop))
        packed = {place: self._packer.pack(fields, some) for place, some in runs.items()}
        return cast(dict[Place, list[Message]], packed), events

    def _event(self, fields: list[int]) -> Event:
        error = _error(fields[ERROR], self._library.message_errstr(fields[ADDRESS]))
        event = Event(error, self._place(fields[TOPIC], fields[PARTITION]), fields[OFFSET])
        self._library.message_destroy(fields[ADDRESS])
        return event

    def _place(self, topic: int, number: int) -> Place:
        return self._library.topic_name(topic).decode() if topic else "", number


def _close(library: SimpleNamespace, client: int, queue: int) -> None:
    library.queue_destroy(queue)
    library.consumer_close(client)
    library.destroy(client)


def _error(code: int, words: bytes | None) -> KafkaError:
    return KafkaError(code, (words or b"").decode(errors="replace"))
