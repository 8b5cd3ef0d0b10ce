"""An input whose first ticks come after later ones of its symbols."""

import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from tickwatch.config.loading import load_settings
from tickwatch.stream.kafka.routing.batches import encode
from tickwatch.stream.kafka.stages.reading import origin_of
from tickwatch.stream.kafka.stages.sources import sources
from tickwatch.stream.state.snapshots import Encoded, decode
from tickwatch.stream.ticks import SECOND, Labels, Ticks, concatenate

START = 10**18


def read_from(topic, symbol, seconds, price=10.0):
    ticks = Ticks.of(symbol, START + np.array(seconds) * SECOND, price=price)
    return replace(ticks, origin=Labels(np.zeros(len(ticks), np.int32), [origin_of(topic, 0)]))


def opened(parts, size):
    """The incidents of a shard that is restored from a snapshot after every `size` ticks."""
    settings = load_settings(None, {"inputs": ["*"], "kafka.route": True, "aliases": {"X": ["XX"]}})
    source, ticks = sources(settings, lambda: 1, None)[0], concatenate(parts)
    state, alerts = None, []
    for start in range(0, len(ticks), size):
        stage = source.stage(0)
        if state:
            stage.load(state)
        (batch,) = encode(ticks[start : start + size], None)
        alerts += stage.process([SimpleNamespace(value=lambda batch=batch: batch)]).alerts
        state = decode(b"".join(Encoded(stage.save()).chunks(1 << 20)))
    records = [json.loads(each.to_json()) for each in alerts if each.status == "open"]
    return [(each["kind"], each["symbol"], each["source"]["topic"]) for each in records]


@pytest.mark.parametrize("size", [43, 1000])
@pytest.mark.parametrize("first", [0, 197])
def test_what_it_brings_too_late_raises_nothing(first, size, caplog):
    old = read_from("late", "XX", range(first, 200), price=5.0)
    parts = [read_from("early", "X", range(201)), old, read_from("late", "X", range(201, 220))]
    assert opened(parts, size) == []
    assert ("late[0] begins 200 s before" in caplog.text) == (first == 0)


@pytest.mark.parametrize("size", [43, 1000])
def test_its_other_symbols_and_its_later_faults_are_judged(size):
    parts = [
        read_from("early", "X", range(201)),
        read_from("late", "X", range(20)),
        read_from("late", "NEW", [*range(20, 60), 50, *range(60, 70)]),
        read_from("late", "X", [*range(201, 220), 190]),
    ]
    assert opened(parts, size) == [("clock", "NEW", "late"), ("clock", "X", "late")]
