"""Which symbols of a history a partition keeps."""

import zlib
from types import SimpleNamespace

import numpy as np
import pytest

from tickwatch.config.loading import load_settings
from tickwatch.stream.decoding.encoding import encode_ticks
from tickwatch.stream.kafka.routing.batches import shard_of
from tickwatch.stream.kafka.stages.history import murmur2
from tickwatch.stream.kafka.stages.sources import sources
from tickwatch.stream.state.snapshots import Encoded, decode
from tickwatch.stream.ticks import DAY, SECOND, Ticks

NAMES = [f"SYMBOL{number}" for number in range(200)]
START, PARTITIONS = 10**18, 4


def source_after_history(**chosen):
    past = Ticks.of(NAMES, np.full(len(NAMES), START), price=10.0)
    settings = load_settings(None, {"inputs": ["ticks"], **chosen})
    return sources(settings, lambda: PARTITIONS, [past])[0]


def held(stage):
    return set(stage.save().details["symbols"]) - {""}


def after(ticks, size, **chosen):
    """Partition 1, restored from a snapshot after every `size` of these ticks."""
    source = source_after_history(**chosen)
    messages = [
        SimpleNamespace(value=lambda value=value: value, offset=lambda offset=offset: offset)
        for offset, value in enumerate(encode_ticks(ticks))
    ]
    state = source.initial
    for start in range(0, len(messages), size):
        stage = source.stage(1)
        stage.load(state)
        stage.process(messages[start : start + size])
        state = decode(b"".join(Encoded(stage.save()).chunks(1 << 20)))
    return stage


def test_our_murmur2_places_keys_as_the_client_does(kafka):
    topic, keys = kafka.topic(partitions=7), [b"\xff", *(each.encode()[::-1] * 3 for each in NAMES)]
    kafka.produce(topic, [(key, b"") for key in keys])
    placed = {each.key(): each.partition() for each in kafka.read(topic)}
    assert placed == {key: murmur2(key) % 7 for key in keys}


@pytest.mark.parametrize("hashed", [murmur2, zlib.crc32])
def test_a_known_partitioner_settles_it_and_spares_symbols_yet_to_tick(hashed):
    own = [name for name in NAMES if hashed(name.encode()) % PARTITIONS == 1]
    ticks = Ticks.of([*own[:10], "NEW"], START + np.arange(11), price=10.0)
    assert held(after(ticks[:9], 9)) == set(NAMES)
    whole, pieces = after(ticks, 11), after(ticks, 4)
    assert held(whole) == {*own, "NEW"}
    assert whole.save().details["symbols"] == pieces.save().details["symbols"]


def test_with_other_keys_a_symbol_has_a_day_to_turn_up():
    times = START + np.arange(240) * SECOND + (np.arange(240) >= 120) * DAY
    times[50] += 900 * DAY
    ticks = Ticks.of(NAMES[:12] * 20, times, price=10.0)
    assert held(after(ticks[:120], 120)) == set(NAMES)
    assert held(after(ticks, 240)) == held(after(ticks, 70)) == set(NAMES[:12])


def divided(partition_of):
    own = [name for name in NAMES if partition_of(name) == 1]
    return own, [name for name in NAMES if name not in own]


def test_a_symbol_is_kept_wherever_one_of_its_spellings_can_arrive():
    own, other = divided(lambda name: murmur2(name.encode()) % PARTITIONS)
    aliases = {other[0]: [own[0]], own[1]: [other[1]]}
    ticks = Ticks.of([other[1], *own[:12]], START + np.arange(13), price=10.0)
    assert held(after(ticks, 13, aliases=aliases)) == {other[0], *own[1:]}


def test_a_routed_shard_knows_at_once_by_the_joined_name():
    own, other = divided(lambda name: shard_of(name, PARTITIONS))
    aliases = {other[0]: [own[0]], own[1]: [other[1]]}
    source = source_after_history(aliases=aliases, **{"kafka.route": True})
    stage = source.stage(1)
    stage.load(source.initial)
    assert held(stage) == set(own[1:])
