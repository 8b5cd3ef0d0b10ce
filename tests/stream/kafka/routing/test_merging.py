import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as some

from tickwatch.stream.kafka.routing.merging import STALLED, Lane, Merger
from tickwatch.stream.ticks import SECOND, Ticks

START = 10**18


class Inputs:
    """Lanes named "a", "b" and so on, a clock, and what has gone on as (lane, offset)."""

    def __init__(self, names="ab", wait=2.0, exact=False):
        self.merger, self.now, self.out = Merger(wait, exact), 100.0, []
        self.lanes = {name: Lane((name, 0), 0, self.now) for name in names}
        self.merger.open(list(self.lanes.values()))
        self.ends = dict.fromkeys(names, 0)

    def read(self, name, messages):
        """Each message is a number of seconds, or a list of them."""
        lane, each = self.lanes[name], [np.atleast_1d(message) for message in messages]
        times = START + (np.concatenate(each) * SECOND).astype(np.int64)
        offsets = np.repeat(lane.read + np.arange(len(each)), list(map(len, each)))
        ticks = Ticks.of(name, times, position=offsets)
        self.merger.add(lane, ticks, lane.read + len(each), self.now)

    def step(self, seconds=0.0, answering=None):
        """Let time pass, hear from the broker, and return what goes on."""
        self.now += seconds
        for name in self.lanes if answering is None else answering:
            lane = self.lanes[name]
            self.merger.confirm(lane, max(self.ends[name], lane.read), self.now)
        ticks = self.merger.release(self.now)
        gone = (
            list(zip(ticks.symbol.tolist(), ticks.position.tolist(), strict=True)) if ticks else []
        )
        self.out += gone
        return gone


def naive_order(feeds):
    """Heads compared one at a time, a stamp being doubted by the sixteen that follow."""

    def due(name, offset):
        own, *after = (max(message) for message in feeds[name][offset : offset + 17])
        median = sorted(after)[len(after) // 2] if len(after) > 1 else own
        return median if median < own - 1 else own

    heads, order = dict.fromkeys(feeds, 0), []
    while left := [name for name in feeds if heads[name] < len(feeds[name])]:
        name = min(left, key=lambda each: (due(each, heads[each]), each))
        order += [(name, heads[name])] * len(feeds[name][heads[name]])
        heads[name] += 1
    return order


@pytest.mark.parametrize("exact", [False, True])
@settings(max_examples=60)
@given(seed=some.integers(0, 10**6))
def test_a_backlog_has_one_order_however_it_is_read(exact, seed):
    chance, feeds = np.random.default_rng(seed), {}
    for name in "abc":
        count = chance.integers(1, 120)
        times = chance.integers(0, chance.integers(2, 9), count).cumsum()
        times += chance.choice([0, 5000, -5000, -3], count, p=[0.88, 0.04, 0.04, 0.04])
        feeds[name] = [[int(each)] * chance.integers(1, 3) for each in times]
    inputs = Inputs("abc", exact=exact, wait=60)
    if not exact:  # an exact merge need not know that more is coming
        inputs.ends = {name: len(feed) for name, feed in feeds.items()}
    while left := [name for name in feeds if inputs.lanes[name].read < len(feeds[name])]:
        name = chance.choice(left)
        inputs.read(name, feeds[name][inputs.lanes[name].read :][: chance.integers(1, 40)])
        inputs.step(0.01)
    inputs.step(60)
    assert inputs.out == naive_order(feeds)
    assert [lane.offset for lane in inputs.lanes.values()] == list(map(len, feeds.values()))


def test_an_empty_input_is_waited_for_once():
    inputs = Inputs()
    inputs.read("a", [0, 1])
    assert inputs.step(1.9) == []
    assert inputs.lanes["a"].offset == 0
    assert len(inputs.step(0.2)) == 2
    inputs.read("a", [2])
    assert inputs.step() == [("a", 2)]


def test_a_slow_market_delays_no_live_tick():
    inputs = Inputs()
    for step in range(100):
        if step % 15 == 0:
            inputs.read("b", [step / 10 - 0.2])
        inputs.read("a", [step / 10])
        assert ("a", step) in inputs.step()
        inputs.now += 0.1


def test_a_delayed_feed_holds_the_others_back_only_at_first():
    inputs, prompt = Inputs(), []
    for step in range(100):
        inputs.read("a", [step / 10])
        inputs.read("b", [step / 10 - 900])
        prompt.append(("a", step) in inputs.step(0.1))
    assert not any(prompt[:19])
    assert all(prompt[22:])


def test_a_feed_that_is_being_filled_in_is_waited_for():
    inputs = Inputs()
    inputs.read("a", [1000])
    for step in range(90):
        inputs.read("b", [step * 10])
        assert inputs.step(0.1) == [("b", step)]


def test_unread_messages_are_waited_for_longer_but_not_for_ever():
    inputs = Inputs()
    inputs.ends["b"] = 5
    inputs.read("a", [0])
    assert not any(inputs.step(1) for _ in range(int(STALLED) - 2))
    assert any(inputs.step(1) for _ in range(4))
    assert inputs.merger.is_stalled(inputs.lanes["b"])


def test_an_outage_makes_no_input_idle():
    inputs = Inputs()
    inputs.read("a", [0, 600])
    assert not any(inputs.step(60, answering="") for _ in range(10))
    assert inputs.step(1, answering="a") == []
    inputs.read("b", [300])
    inputs.step(3)
    assert inputs.out == [("a", 0), ("b", 0), ("a", 1)]
