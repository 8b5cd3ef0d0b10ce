from dataclasses import replace

import pytest

from tickwatch.stream.groups import alignment
from tickwatch.stream.groups.alignment import Alignment
from tickwatch.stream.groups.message import BarsMessage

A, B = ("A", 3, 1.0), ("B", 4, 2.0)


def sent(shard, *closes, complete=None, shards=2):
    return BarsMessage("group", shard, shards, list(closes), complete)


def idle(shard, *closes, presumed=None):
    return replace(sent(shard, *closes), idle=True, presumed=presumed)


def released(*messages):
    """What each message lets go, with bars of 10."""
    aligned = Alignment(10)
    return [aligned.add(message) for message in messages]


def test_a_bar_waits_for_the_slowest_shard():
    messages = sent(1, B, complete=500), sent(0, complete=0), sent(0, A, complete=10)
    assert released(*messages) == [[], [], [(0, [A, B])]]


def test_an_idle_shard_is_passed_over_after_a_whole_spell():
    assert released(sent(0, A, complete=10), idle(1, B), idle(1)) == [[], [], [(0, [A, B])]]


def test_a_shard_that_was_idle_and_then_died_is_waited_for():
    messages = idle(1), idle(1), sent(0, A, complete=500), sent(1, B, complete=10)
    assert released(*messages) == [[], [], [], [(0, [A, B])]]


def test_a_quiet_feed_closes_its_last_bar_only_once_that_is_over():
    early = [idle(0, A, presumed=8), idle(1, B, presumed=9), idle(0, presumed=9), idle(1)]
    assert not any(released(*early))
    later = [idle(0, presumed=900), idle(1), idle(0, presumed=905), idle(1)]
    resumed = [sent(0, ("A", 13, 1.0), complete=20), sent(1, complete=20)]
    bars = [bar for each in released(*early, *later, *resumed) for bar in each]
    assert bars == [(0, [A, B]), (10, [("A", 13, 1.0)])]


def test_a_late_close_is_counted_and_left_out():
    aligned = Alignment(10)
    aligned.add(sent(0, A, B, complete=10, shards=1))
    assert aligned.add(sent(0, ("C", 9, 1.0), complete=20, shards=1)) == []
    assert aligned.late_closes == 1


def test_an_added_partition_is_waited_for():
    messages = sent(1, complete=0), sent(0, A, complete=10, shards=1), sent(1, B, complete=10)
    assert released(*messages)[1:] == [[], [(0, [A, B])]]


def test_what_waits_is_bounded(monkeypatch):
    monkeypatch.setattr(alignment, "MOST_WAITING", 2)
    assert released(sent(0, A, B, ("A", 13, 1.0))) == [[(0, [A, B])]]


STORED = (
    b'{"version":1,"group":"banks","shard":1,"shards":4,"closes":[["BAC",59000000000,14.25]],'
    b'"complete":60000000000,"idle":false,"presumed":null}'
)


def test_a_stored_message_is_read_and_written_back_unchanged():
    message = BarsMessage.from_json(STORED)
    assert message == BarsMessage("banks", 1, 4, [("BAC", 59 * 10**9, 14.25)], 60 * 10**9)
    assert message.to_json() == STORED


@pytest.mark.parametrize(
    "text",
    [b"", b"[]", b"{}", STORED.replace(b":1,", b":2,", 1), STORED.replace(b"14.25", b'"x"')],
)
def test_a_foreign_message_is_refused(text):
    with pytest.raises(ValueError, match="not a message of bars"):
        BarsMessage.from_json(text)
