"""Both fetchers, against what was written."""

import logging
from functools import partial

import pytest
from confluent_kafka import KafkaError, Producer

from support.feeds import PARTITION, bits, feed_settings, without_scan
from support.services import eventually
from tickwatch.stream.decoding.decoder import Decoder
from tickwatch.stream.decoding.schemas.registry import ID_HEADER
from tickwatch.stream.kafka.broker import librdkafka
from tickwatch.stream.kafka.broker.clients import CONSUMER, FETCHING
from tickwatch.stream.kafka.broker.fetching import PlainFetcher, open_fetcher

QUOTE = b'{"u":5,\n"s":"A","b":"10.4","B":"2","a":"10.6","A":"7"}'
WRITTEN = [
    (QUOTE, b"A", None),
    (b"{", None, [(ID_HEADER, b"\0id")]),
    (None, None, [("trace", b"1")]),
    (b"", b"", [(ID_HEADER, None)]),
    (b"\0\xff" * 100_000, b"K" * 300, [(ID_HEADER, b"old"), ("trace", b""), (ID_HEADER, b"\0id")]),
    *((b'{"symbol":"B","ts":1,"price":%d}' % price, None, None) for price in range(1, 50)),
]


@pytest.fixture(params=[partial(librdkafka.PackingFetcher, schemas=True), PlainFetcher])
def fetcher(request, kafka):
    fixed = {"group.id": "unused", "enable.partition.eof": True}
    opened = request.param(kafka.client | FETCHING | CONSUMER | fixed)
    yield opened
    opened.close()


def filled(kafka):
    """Two partitions of WRITTEN, an aborted message and two markers."""
    topic = kafka.topic("ticks", 2, {"retention.ms": "-1"})  # or the early times would expire
    producer = Producer(kafka.client | {"transactional.id": topic})
    producer.init_transactions(60)
    for messages, end in ((WRITTEN, "commit"), (WRITTEN[:1], "abort")):
        producer.begin_transaction()
        for number, (value, key, headers) in enumerate(messages):
            for partition in range(2):
                producer.produce(
                    topic, value, key, partition, timestamp=1 + number, headers=headers
                )
        producer.flush(60)
        getattr(producer, f"{end}_transaction")(60)
    return (topic, 0), (topic, 1)


def read_until(fetcher, done):
    runs, events = [], []

    def step():
        some, more = fetcher.read(20, 0.05)
        runs.extend(some.items())
        events.extend(more)
        return done(events)

    eventually(step, "the events")
    return runs, events


def test_messages_come_whole_and_in_order_from_where_they_are_asked_for(kafka, fetcher):
    places, end = filled(kafka), len(WRITTEN) + 3
    decoder, reference = Decoder(feed_settings()), without_scan(feed_settings())
    expected = [
        (offset, value, key, (1, 1 + offset), dict(headers or ()).get(ID_HEADER))
        for offset, (value, key, headers) in enumerate(WRITTEN)
    ]
    for starts in ((0, 2), (3, 0)):
        fetcher.start(dict(zip(places, starts, strict=True)))
        assert max(fetcher.positions(places)) < 0
        runs, _ = read_until(
            fetcher, lambda events: sum(each.offset == end for each in events) == 2
        )
        for place, start in zip(places, starts, strict=True):
            messages = [each for at, run in runs if at == place for each in (*run[:1], *run[1:])]
            assert expected[start:] == [
                (
                    *(each.offset(), each.value(), each.key(), each.timestamp()),
                    dict(each.headers() or ()).get(ID_HEADER),
                )
                for each in messages
            ]
        for part in (part for _, run in runs for part in (run, run[1:], run[1:][1:3])):
            found, wanted = decoder.decode(part, PARTITION), reference.decode(list(part), PARTITION)
            assert bits(found) == bits(wanted)
        assert fetcher.positions(places) == [end, end]
        fetcher.stop(places)


def test_an_offset_that_is_not_there_is_reported(kafka, fetcher):
    place = kafka.topic(), 0
    fetcher.start({place: 1000})
    runs, (event,) = read_until(fetcher, bool)
    assert (runs, event.place, event.error.code()) == ([], place, KafkaError._AUTO_OFFSET_RESET)


def test_without_one_of_the_functions_the_plain_fetcher_is_used(kafka, monkeypatch, caplog):
    caplog.set_level(logging.INFO)
    for kind in (librdkafka.PackingFetcher, PlainFetcher):
        opened = open_fetcher(kafka.client | {"group.id": "unused"})
        opened.close()
        assert type(opened) is kind
        assert ("slower" in caplog.text) == (kind is PlainFetcher)
        monkeypatch.setitem(librdkafka.FUNCTIONS, "no_such_function", (None,))
