"""Filters, silences, limits, retries and restarts, on a clock of the test's own."""

from datetime import UTC, datetime
from itertools import pairwise

import pytest
from confluent_kafka import TopicPartition
from hypothesis import given
from hypothesis import strategies as st

from support.records import START, Clock, alert, entry
from tickwatch.config.subscriptions import Silence, Subscription
from tickwatch.sinks.subscribers.bookmark import Bookmark
from tickwatch.sinks.subscribers.destinations.destination import DeliveryError, Destination
from tickwatch.sinks.subscribers.entry import Entry
from tickwatch.sinks.subscribers.outbox import Outbox
from tickwatch.sinks.subscribers.subscriber import Subscriber


class Bench(Destination):
    """A topic of two partitions, a subscriber that reads it as a courier does, and its far end."""

    def __init__(self, silences=(), **keys):
        self.subscription = Subscription(type="file", path="unused", **keys)
        self.silences, self.clock, self.failure = silences, Clock(), None
        self.topic = {0: [], 1: []}
        self.got, self.digests, self.attempts, self.recalled = [], [], [], []
        self.committed = dict.fromkeys(self.topic, Bookmark(0, 0))
        self.restart()

    def send(self, item, now):
        self.attempts.append(now - START)
        if self.failure:
            raise self.failure
        if isinstance(item, Entry):
            self.got.append(item.alert.id)
        else:
            self.digests.append(item)

    def recall(self, entry, now):
        self.recalled.append(entry.alert.id)

    def restart(self):
        self.outbox = Outbox("test", self, self.subscription.rate_limit, self.clock)
        self.subscriber = Subscriber(self.subscription, self.silences, self.outbox, self.committed)
        self.read = {number: mark.recall_from for number, mark in self.committed.items()}

    def write(self, *alerts, partition=0):
        self.topic[partition] += [(each, self.clock.now) for each in alerts]
        return self

    def turn(self, seconds=0, partitions=(0, 1)):
        self.clock.now += seconds
        for number in partitions:
            records = self.topic[number]
            for offset in range(self.read[number], len(records)):
                (record, raised), done = records[offset], self.subscriber.is_done(number, offset)
                self.subscriber.take(
                    entry(record, offset, raised=raised, partition=number, recalled=done)
                )
            self.read[number] = len(records)
            self.subscriber.reach_end(number, len(records))
        self.subscriber.advance(self.clock.now)
        self.outbox.work()
        self.committed = self.subscriber.bookmarks()
        return self.got


def life(incident, **fields):
    return [alert(incident, status, **fields) for status in ("open", "resolved")]


def silence(seconds, **keys):
    return Silence(end=datetime.fromtimestamp(START + seconds, UTC), **keys)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, "spy tech move feed"),
        ({"symbols": "TECH.*"}, "tech move feed"),
        ({"symbols": "*", "except_symbols": ["SPY"]}, "tech move feed"),
        ({"groups": "tech", "kinds": ["price_jump", "market_move"]}, "tech move"),
        ({"symbols": "SPY", "kinds": "price_jump"}, "spy"),
        ({"severities": "critical"}, "tech"),
    ],
)
def test_filters(keys, expected):
    bench = Bench(**keys).write(
        alert("spy"),
        alert("tech", symbol="TECH.A", group="tech", severity="critical"),
        alert("move", symbol="tech", group="tech", kind="market_move", members=("TECH.A",)),
        alert("feed", symbol="*", kind="stale"),
    )
    assert bench.turn() == [f"{name}-open" for name in expected.split()]


def test_an_incident_is_followed_from_when_it_first_fits_to_its_end_even_over_a_restart():
    bench = Bench(severities="critical")
    bench.write(*life("mild"), alert("a"), alert("a", "update", severity="critical")).turn()
    assert bench.committed[0] == Bookmark(4, recall_from=3)
    bench.restart()
    assert bench.write(alert("a", "resolved")).turn() == ["a-update", "a-resolved"]
    assert bench.recalled == ["a-update"]
    assert bench.committed[0] == Bookmark(5, 5)


def test_a_silence_drops_what_ends_within_it_and_delays_what_outlasts_it():
    bench = Bench([silence(100, symbols="SPY")])
    bench.write(*life("brief"), alert("long"), alert("ibm", symbol="IBM"), alert("all", symbol="*"))
    assert bench.turn(99) == ["ibm-open", "all-open"]
    bench.restart()
    assert bench.turn(1)[2:] == ["long-open"]
    assert bench.write(alert("long", "resolved")).turn()[3:] == ["long-resolved"]


def test_a_backlog_is_silenced_by_when_it_was_raised():
    bench = Bench([silence(100)]).write(*life("brief"), alert("long"))
    bench.clock.now += 200
    assert bench.write(alert("long", "resolved")).turn(500) == ["long-open", "long-resolved"]


def test_a_silence_does_not_swallow_the_end_of_an_incident_already_delivered():
    bench = Bench([silence(100, start=datetime.fromtimestamp(START + 10, UTC))])
    bench.write(alert("a")).turn(50)
    assert bench.write(alert("a", "resolved")).turn() == ["a-open", "a-resolved"]


def test_an_incident_that_never_resolves_is_forgotten_after_a_week():
    bench = Bench().write(alert("a"))
    bench.turn(6 * 86_400)
    assert bench.committed[0] == Bookmark(1, 0)
    bench.turn(2 * 86_400)
    assert bench.committed[0] == Bookmark(1, 1)


def test_the_rate_limit_sums_up_what_it_held_back_and_never_holds_a_resolution():
    bench = Bench(rate_limit={"alerts": 2, "per": "1m"})
    bench.write(alert("a"), alert("b"), *life("c"), alert("a", "resolved"))
    bench.write(alert("d", symbol="IBM", kind="stale", severity="critical", strength=7.0)).turn()
    assert (bench.turn(59), bench.digests) == (["a-open", "b-open", "a-resolved"], [])
    assert bench.committed[0].offset == 2  # until the digest is out, a crash must not lose them
    assert bench.write(alert("e")).turn(1)[3:] == ["e-open"]
    assert [each.summary for each in bench.digests] == [
        "The rate limit held back 2 alerts (1 critical): 1 price_jump, 1 stale, on SPY, IBM. "
        "The strongest: IBM printed 98, 2% below the expected 100"
    ]
    assert bench.committed[0].offset == 7


def test_retries_back_off_up_to_a_minute_and_keep_the_order():
    bench = Bench().write(alert("a"), alert("b"))
    bench.failure = DeliveryError("HTTP 400")
    for _ in range(4000):
        bench.turn(0.1)
    waits = [after - before for before, after in pairwise(bench.attempts)]
    for wait, longest in zip(waits, [1, 2, 4, 8, 16, 32, 60, 60, 60], strict=False):
        assert 0.74 * longest <= wait <= longest + 0.11
    assert len(waits) >= 9
    assert bench.committed[0].offset == 0
    bench.failure = None
    assert bench.turn(60) == ["a-open", "b-open"]


def test_retry_after_outranks_the_backoff():
    bench = Bench().write(alert("a"))
    bench.failure = DeliveryError("HTTP 429", retry_after=600)
    bench.turn()
    bench.failure = None
    assert bench.turn(599) == []
    assert bench.turn(1) == ["a-open"]


def test_a_market_move_stands_in_for_its_members_alerts():
    bench = Bench(prefer_market_moves="90s")
    bench.write(
        alert("member", at=10, symbol="A", group="g"),
        *life("brief", at=10, symbol="B", group="g"),
        alert("earlier", at=-60, symbol="B", group="g"),
        alert("lone", at=10, symbol="C", group="g"),
        alert("rule", at=10, symbol="A", group="g", kind="price_band"),
        alert("ungrouped", at=10),
    )
    assert bench.turn(75) == ["rule-open", "ungrouped-open"]
    move = alert("move", symbol="g", group="g", kind="market_move", members=("A", "B"))
    bench.write(move, partition=1).restart()
    bench.got.clear()
    # The move's partition is read late, and no member's alert is let out meanwhile.
    assert bench.turn(600, partitions=[0]) == ["rule-open", "ungrouped-open"]
    bench.turn()
    bench.write(alert("member", "resolved", at=700, symbol="A", group="g"))
    assert bench.turn(600)[2:] == ["move-open", "earlier-open", "lone-open"]


@given(st.lists(st.sampled_from(["open", "resolve", "wait", "fail", "mend", "crash"]), max_size=60))
def test_no_mix_of_failures_and_crashes_loses_an_alert(steps):
    bench = Bench(rate_limit={"alerts": 2, "per": 100}, prefer_market_moves=30)
    names, unresolved = [], []
    for number, step in enumerate([*steps, "mend", *["wait"] * 6]):
        fields = {"symbol": f"S{number}", "group": "g" if number % 3 else None}
        if step == "open":
            names.append(f"S{number}")
            unresolved.append((number, fields))
            bench.write(alert(names[-1], **fields), partition=number % 2)
        elif step == "resolve" and unresolved:
            opened, fields = unresolved.pop(0)
            bench.write(alert(f"S{opened}", "resolved", **fields), partition=opened % 2)
        elif step in ("fail", "mend"):
            bench.failure = DeliveryError("down") if step == "fail" else None
        elif step == "crash":
            bench.restart()
        bench.turn(70 if step == "wait" else 1)
    summed_up = {symbol for digest in bench.digests for symbol in digest.symbols}
    still_open = {f"S{number}" for number, _ in unresolved}
    for name in names:
        assert f"{name}-open" in bench.got or name in summed_up
        if f"{name}-open" in bench.got and name not in still_open | summed_up:
            assert f"{name}-resolved" in bench.got
    assert [mark.offset for mark in bench.committed.values()] == list(
        map(len, bench.topic.values())
    )


@pytest.mark.parametrize(
    ("note", "recall_from"),
    [
        ('{"version":1,"recall_from":4}', 4),  # the stored format
        ('{"version":2,"recall_from":4}', 9),
        ('{"version":1,"recall_from":40}', 9),
        ("", 9),
        ("[]", 9),
    ],
)
def test_bookmarks_are_read_from_the_groups_offsets(note, recall_from):
    assert Bookmark.of(TopicPartition("alerts", 0, 9, note)) == Bookmark(9, recall_from)
    assert Bookmark.of(Bookmark(9, 4).to_commit("alerts", 0)) == Bookmark(9, 4)
