import json
import struct
from dataclasses import fields, replace

import numpy as np
import pytest

from tickwatch.config.errors import RunError
from tickwatch.evaluation.simulation.simulator import Market
from tickwatch.stream.kafka.broker.clients import CHUNK_BYTES
from tickwatch.stream.kafka.routing.batches import BatchReader, encode, encode_idle, shard_of
from tickwatch.stream.ticks import Labels, Origin, Ticks, concatenate, labels


def assert_same(found, expected):
    for field in fields(Ticks):
        ours, theirs = getattr(found, field.name), getattr(expected, field.name)
        if isinstance(theirs, Labels):
            assert ours.tolist() == theirs.tolist()
            ours = ours.codes
            assert ours.dtype == np.int32
        elif theirs is None:
            assert ours is None
            continue
        else:
            np.testing.assert_array_equal(ours, theirs, strict=True)
        assert ours.flags.carray


def sent_and_read(ticks):
    messages, reader = list(encode(ticks, 12.5)), BatchReader()
    batches = [reader.read(message) for message in messages]
    assert {batch.written for batch in batches} == {12.5}
    assert_same(concatenate(batch.ticks for batch in batches), ticks)
    return messages


@pytest.mark.parametrize("count", [1, 2, 20_000])
def test_every_column_arrives(count):
    ticks = Market(300, quotes=True).tape(count=count)
    origins = [Origin({"topic": "t", "partition": number}, "offset") for number in range(3)]
    origin = Labels(np.arange(count, dtype=np.int32) % 3, origins)
    venue = labels([[None, "Börse", "x"][row % 3] for row in range(count)])
    sent_and_read(replace(ticks, bars=np.arange(3.0 * count).reshape(count, 3)))
    messages = sent_and_read(replace(ticks, origin=origin, venue=venue))
    assert sum(map(len, messages)) < 70 * count + 2000


def test_long_names_make_more_messages_and_no_larger_ones():
    names = [f"{number:0128}" for number in range(8000)]
    messages = sent_and_read(Ticks.of(names, np.arange(8000), price=1.0))
    assert max(map(len, messages)) <= CHUNK_BYTES


def documented(version=1):
    """Made without the product's writer, with few columns, and one from some later release."""
    columns = [
        {"name": "symbol", "type": "|i1", "shape": [], "labels": ["A", "B"]},
        {"name": "novelty", "type": "<f4", "shape": [3]},
        {"name": "time", "type": "<i8", "shape": []},
        {"name": "price", "type": "<f8", "shape": [], "same": True},
    ]
    details = json.dumps({"rows": 2, "columns": columns}).encode()
    arrays = struct.pack("<2b6f2qd", 1, 0, *range(6), 5, 6, 9.5)
    return b"TWRT" + struct.pack("<II", version, len(details)) + details + arrays


def test_a_batch_laid_out_as_documented_is_read():
    assert_same(BatchReader().read(documented()).ticks, Ticks.of(["B", "A"], [5, 6], price=9.5))


def test_a_newer_format_is_waited_on_and_not_thrown_away():
    with pytest.raises(RunError, match="newer tickwatch"):
        BatchReader().read(documented(version=2))


def test_a_cut_batch_is_refused():
    for length in range(len(documented())):
        with pytest.raises(ValueError):  # noqa: PT011
            BatchReader().read(documented()[:length])


def test_a_word_of_idleness_has_no_ticks():
    batch = BatchReader().read(encode_idle(7))
    assert (len(batch.ticks), batch.idle) == (0, 7)


def test_symbols_keep_their_shards():
    assert shard_of("123456789", 1000) == 0xCBF43926 % 1000  # CRC-32's published check value
