"""Filters, silences, limits, retries and restarts, on a clock of the test's own."""

from datetime import UTC, datetime
from itertools import pairwise

import pytest
from confluent_kafka import TopicPartition
from hypothesis import given
from hypothesis import strategies as st

from support.records import START, Clock, alert, control, entry
from tickwatch.config.subscriptions import Silence, Subscription
from tickwatch.sinks.control.board import Board
from tickwatch.sinks.subscribers.bookmark import Bookmark
from tickwatch.sinks.subscribers.destinations.destination import DeliveryError, Destination
from tickwatch.sinks.subscribers.entry import Entry
from tickwatch.sinks.subscribers.outbox import Outbox
from tickwatch.sinks.subscribers.subscriber import Subscriber

DAY = 86_400


class Bench(Destination):
    """A topic of two partitions, a subscriber that reads it as a courier does, and its far end."""

    def __init__(self, silences=(), **keys):
        self.subscription = Subscription(type="file", path="unused", **keys)
        self.silences, self.clock, self.failure = silences, Clock(), None
        self.topic = {0: [], 1: []}
        self.got, self.digests, self.attempts, self.recalled = [], [], [], []
        self.committed = dict.fromkeys(self.topic, Bookmark(0, 0))
        self.tended = None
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

    def tend(self, now):
        self.tended = now - START

    def restart(self):
        limit, max_age = self.subscription.rate_limit, self.subscription.max_age
        self.outbox = Outbox("test", self, limit, self.clock, max_age)
        self.subscriber = Subscriber(self.subscription, self.silences, self.outbox, self.committed)
        self.read = {number: mark.recall_from for number, mark in self.committed.items()}

    def write(self, *alerts, partition=0):
        self.topic[partition] += [(each, self.clock.now) for each in alerts]
        return self

    def turn(self, seconds=0, partitions=(0, 1), most=None):
        self.clock.now += seconds
        for number in partitions:
            records = self.topic[number][:most]
            for offset in range(self.read[number], len(records)):
                (record, raised), done = records[offset], self.subscriber.is_done(number, offset)
                self.subscriber.take(
                    entry(record, offset, raised=raised, partition=number, recalled=done)
                )
            self.read[number] = len(records)
            if records == self.topic[number]:
                self.subscriber.reach_end(number, len(records))
        self.subscriber.advance(self.clock.now)
        self.outbox.work(self.subscriber.read_until(self.clock.now))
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


def test_a_receivers_pace_holds_for_alerts_digests_and_retries():
    bench = Bench(rate_limit={"alerts": 3, "per": 5}).write(*(alert(str(n)) for n in range(5)))
    bench.pause = 1.0
    for step in range(100):
        bench.failure = DeliveryError("HTTP 500") if 5 < step < 15 else None
        if step == 55:
            bench.write(alert("0", "resolved"), alert("1", "resolved"))
        bench.turn(0.125)
    assert (len(bench.got), len(bench.digests), len(bench.attempts)) == (5, 1, 7)
    assert min(after - before for before, after in pairwise(bench.attempts)) >= 1


def test_what_ended_long_ago_is_summed_up_and_what_is_still_open_is_delivered():
    bench = Bench(max_age="1h").write(alert("over"), alert("open"), alert("just"), *life("brief"))
    bench.write(alert("over", "update"), alert("over", "resolved"), alert("unseen", "resolved"))
    bench.clock.now += 3 * DAY
    bench.write(alert("just", "resolved", at=3 * DAY)).restart()
    assert bench.turn(most=5) == []  # the ends have not been read yet
    assert bench.committed[0].offset == 0
    bench.restart()
    assert bench.turn() == ["open-open", "just-open", "just-resolved"]
    (digest,) = bench.digests
    assert digest.summary.startswith("Passed over 6 alerts of incidents that ended")
    assert bench.committed[0] == Bookmark(9, recall_from=1)
    assert bench.write(alert("open", "resolved")).turn()[3:] == ["open-resolved"]


def test_event_time_ages_what_was_found_waiting_but_not_a_feed_that_lags():
    bench = Bench(max_age="1h").write(*life("found", at=-DAY))
    bench.clock.now += 1
    bench.restart()
    assert bench.write(*life("live", at=-DAY)).turn() == ["live-open", "live-resolved"]


def test_without_max_age_every_record_arrives_however_old():
    assert Bench().write(*life("a")).turn(30 * DAY) == ["a-open", "a-resolved"]


def test_a_receiver_that_comes_back_hears_only_what_is_news_and_the_ends_that_it_awaits():
    bench = Bench(max_age="1h").write(alert("known"))
    bench.turn()
    bench.failure = DeliveryError("down")
    bench.write(alert("missed"), alert("open"))
    for hour in range(48):
        if hour == 5:
            bench.write(alert("missed", "resolved"), alert("known", "resolved"))
        bench.turn(3600)
        assert bench.outbox.failing_since == START + 3600
    bench.failure = None
    assert bench.turn(60) == ["known-open", "known-resolved", "open-open"]


def test_an_end_of_the_topic_seen_before_a_pause_is_not_trusted_after_it():
    bench = Bench(max_age="1h").write(alert("a"))
    bench.failure = DeliveryError("down")
    bench.turn()
    bench.subscriber.pause(bench.clock.now)
    bench.write(alert("a", "resolved")).failure = None
    assert bench.turn(DAY, partitions=()) == []
    bench.subscriber.resume(bench.clock.now)
    assert bench.turn(1, partitions=()) == []
    assert (bench.turn(5), len(bench.digests)) == ([], 1)


def test_recalled_incidents_fire_again_only_once_the_backlog_is_read_or_has_stalled():
    bench = Bench(max_age="1h").write(alert("a"))
    bench.turn()
    bench.clock.now += DAY
    bench.restart()
    bench.turn(partitions=[0])
    bench.turn(59, partitions=[0])
    assert (bench.recalled, bench.tended) == (["a-open"], 0)
    bench.turn(2, partitions=[0])
    assert bench.tended == DAY + 61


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


@given(
    st.lists(st.sampled_from(["open", "resolve", "wait", "fail", "mend", "crash"]), max_size=60),
    st.sampled_from([None, 50]),
)
def test_no_mix_of_failures_and_crashes_loses_an_alert(steps, max_age):
    bench = Bench(rate_limit={"alerts": 2, "per": 100}, prefer_market_moves=30, max_age=max_age)
    names, unresolved = [], []
    for number, step in enumerate([*steps, "mend", *["wait"] * 8]):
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


def supervised(*records, **keys):
    bench = Bench(**keys)
    bench.outbox.follow(Board(records))
    return bench


def test_an_acknowledged_incident_sends_only_its_turn_to_critical_and_its_end():
    bench = supervised()
    bench.write(alert()).turn()
    bench.board.add(control("acknowledge", incident="one"))
    bench.write(alert(status="update"), alert(status="update", id="grave", severity="critical"))
    bench.write(alert(status="resolved", severity="critical"))
    assert bench.turn(1) == ["one-open", "grave", "one-resolved"]
    assert bench.outbox.counts["hushed"] == 1


@pytest.mark.parametrize("restarts", [False, True])
def test_a_mute_hides_whole_incidents_but_not_one_that_outlasts_it(restarts):
    bench = supervised(control("mute", symbol="SPY", until=60))
    bench.write(*life("short"), alert("long"), alert("cut"), alert("other", symbol="IBM"))
    assert bench.turn(1) == ["other-open"]
    if restarts:
        bench.restart()
    assert bench.write(alert("cut", "resolved")).turn(30) == ["other-open"]
    assert bench.turn(30)[1:] == ["long-open"]
    assert bench.write(alert("long", "resolved")).turn(1)[1:] == ["long-open", "long-resolved"]


def test_a_mute_stops_alerts_that_already_wait_and_an_undo_lets_them_go():
    bench = supervised()
    bench.failure = DeliveryError("away")
    bench.write(alert("one"), *life("two")).turn()
    bench.board.add(mute := control("mute", at=1, kind="price_jump", until=3600))
    bench.failure = None
    assert bench.turn(10) == []
    bench.board.add(control("undo", at=15, record=mute.id))
    assert bench.turn(10) == ["one-open"]
