"""A stage that follows the control topic, and its restores, with no broker in between."""

import json
from itertools import pairwise
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from confluent_kafka import Message

from support.records import verdict
from support.tapes import alerts, tape, walk
from tickwatch.config.inputs import Input
from tickwatch.config.loading import load_settings
from tickwatch.sinks.control.board import Board
from tickwatch.sinks.control.records import Tuning, Undo
from tickwatch.stream.decoding.encoding import encode_ticks
from tickwatch.stream.kafka.control.link import Link
from tickwatch.stream.kafka.control.supervised import supervised
from tickwatch.stream.kafka.stages.sources import sources
from tickwatch.stream.state.parts import State
from tickwatch.stream.state.snapshots import Encoded, decode

SPIKES = list(range(4000, 11_000, 1000))
PRICES = walk(11_000)
PRICES[SPIKES] += np.array([1.0, 0.95, 1.1, 1.2, 1.8, 2.6, 3.6]) * (-1) ** np.arange(len(SPIKES))
TICKS = tape(PRICES)
MESSAGES = [
    Message("ticks", 0, offset, b"A", value) for offset, value in enumerate(encode_ticks(TICKS))
]
FIRST = json.loads((Path(__file__).with_name("fixtures") / "supervised-1.json").read_text())


class Worker:
    """A stage, the control records that it has read, and what it has stored."""

    def __init__(self, *records, snapshot=None, decisions=()):
        settings = load_settings().model_copy(update={"inputs": (Input(topic="ticks"),)})
        self.follower = SimpleNamespace(board=Board(), caught_up=True, offset=-1)
        (source,) = sources(settings, lambda: 1, None)
        self.stage = supervised(source, settings, Link(self.follower, None)).stage(0)
        self.decisions = []
        self.read(*records)
        if snapshot:
            assert self.stage.load(stored(snapshot)) == []
        self.stage.recall(list(map(stored, decisions)))

    def read(self, *records):
        for record in records:
            self.follower.board.add(record)
            self.follower.offset += 1

    def replay(self, start, stop):
        if start < stop:
            self.stage.process(MESSAGES[start:stop])
        self.stage.take_decisions()

    def run(self, start, stop):
        self.stage.steer(start)
        found = self.stage.process(MESSAGES[start:stop]).alerts
        self.decisions += self.stage.take_decisions()
        return list(found)


def stored(state):
    return decode(b"".join(Encoded(state).chunks(1 << 20)))


def opened(records):
    return [each.source["offset"] for each in records if each.status == "open"]


def same(one, other):
    assert one.details == other.details
    for name, array in one.arrays.items():
        np.testing.assert_array_equal(array, other.arrays[name], name)


def test_a_restore_repeats_each_change_at_its_offset_without_the_topic():
    false = verdict(alerts(TICKS))
    changes = {
        4500: false,
        5500: Undo.new("ann", record=false.id),
        6500: Tuning.new("ann", settings={"minimum_move": 0.05}),
        8500: Tuning.new("ann", settings={"watches": {"swing_ticks": {"enabled": False}}}),
    }
    first, found, snapshots, decided = Worker(), [], {}, {}
    borders = [0, *changes, len(MESSAGES)]
    for start, stop in pairwise(borders):
        snapshots[start] = first.stage.save()
        first.read(*([changes[start]] if start else []))
        found += first.run(start, stop)
        decided[start] = list(first.decisions)
    assert opened(found) == [4000, 6000, 9000, 10_000]

    for saved, committed in (0, 8500), (4500, 8500), (6500, 9500), (8500, 8500):
        heir = Worker(snapshot=snapshots[saved], decisions=decided[8500])
        heir.replay(saved, committed)
        rest = heir.run(committed, len(MESSAGES))
        assert rest == [each for each in found if each.source["offset"] >= committed]
        same(heir.stage.save(), first.stage.save())


def test_a_worker_that_has_read_less_of_the_topic_takes_nothing_back():
    early, false = Tuning.new("ann"), verdict(alerts(TICKS))
    first = Worker(early, false)
    first.run(0, 4500)
    heir = Worker(early, snapshot=first.stage.save())
    assert (heir.run(4500, 6500), heir.decisions) == ([], [])


def test_unchanged_watches_keep_their_state_and_a_changed_one_starts_afresh():
    plain, retuned = Worker(), Worker()
    for worker in plain, retuned:
        worker.run(0, 3000)
    retuned.read(
        Tuning.new("ann", settings={"watches": {"swing_ticks": {"parameters": {"stride": 4}}}})
    )
    for worker in plain, retuned:
        worker.run(3000, 3500)
    before, after = plain.stage.save().arrays, retuned.stage.save().arrays
    differing = [name for name in before if before[name].tobytes() != after[name].tobytes()]
    assert {name.split("/")[1] for name in differing} == {"swing_ticks"}


@pytest.mark.parametrize(
    "bad", [{"budget": -1}, {"groups": 5}, {"watches": {"volume": {"detector": "absent"}}}]
)
def test_settings_that_a_worker_cannot_use_change_nothing(bad, caplog):
    worker = Worker(Tuning.new("ann", settings=bad))
    assert opened(worker.run(0, 4500) + worker.run(4500, 5500)) == [4000, 5000]
    assert (caplog.text.count("keeps its settings"), worker.decisions) == (1, [])


def test_a_snapshot_and_a_decision_of_the_first_format_still_bear_on_alerts():
    state = Worker().stage.save()
    heir = Worker(
        snapshot=State(state.arrays, state.details | {"control": FIRST["snapshot"]}),
        decisions=[State({}, FIRST["decision"])],
    )
    heir.replay(0, 4500)
    assert opened(heir.run(4500, 7500)) == []
    assert opened(heir.run(7500, 9500)) == [8000, 9000]
    assert heir.stage.status().budget.tolist() == [4]
