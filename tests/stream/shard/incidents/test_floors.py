"""What a verdict changes, and what it cannot."""

import numpy as np
import pytest

from support.records import alert, verdict
from support.tapes import SECOND, START, alerts, at, merged, shard, tape, walk
from tickwatch.stream.shard.incidents.screening.floors import HIGHEST, Floors
from tickwatch.stream.ticks import DAY, labels

EVERY = 1500


def spiked(*sizes):
    """A bad print of each size, each at another price, and an equal tape of another symbol."""
    prices = walk(5000 + EVERY * len(sizes))
    prices[5000::EVERY] += np.array(sizes) * (-1) ** np.arange(len(sizes))
    return merged(tape(prices), tape(prices, "B"))


def taught(ticks, verdicts):
    monitor = shard()
    monitor.teach(verdicts)
    return monitor.process(ticks).alerts


def spikes(records, symbol="A"):
    told = [each for each in records if each.symbol == symbol and each.status != "resolved"]
    return [(at(each.ts) - START - 5000 * SECOND) // (EVERY * SECOND) for each in told]


def on(records, number, word="false_alarm"):
    own = [each for each in records if each.symbol == "A"]
    return verdict(own[[spikes([each]) for each in own].index([number]) :], word)


def test_a_false_alarm_hides_its_like_on_that_symbol_but_not_a_larger_event():
    ticks = spiked(0.8, 0.85, 0.7, 1.6)
    plain = alerts(ticks)
    assert spikes(plain) == [0, 1, 2, 3]
    after = taught(ticks, [on(plain, 0)])
    assert (spikes(after), spikes(after, "B")) == ([0, 3], [0, 1, 2, 3])


def test_a_real_event_protects_its_like_from_a_larger_false_alarm():
    ticks = spiked(1.2, 1.6, 1.25, 0.7)
    plain = alerts(ticks)
    assert spikes(taught(ticks, [on(plain, 1)])) == [0, 1]
    assert spikes(taught(ticks, [on(plain, 1), on(plain, 0, "real")])) == [0, 1, 2]


@pytest.mark.parametrize(("size", "kind"), [(30, "price_band"), (-200, "invalid_price")])
def test_a_rule_that_is_always_critical_cannot_be_taught_away(size, kind):
    prices = walk(9000)
    prices[[5000, 7000]] += size, size * 0.9
    plain = alerts(tape(prices))
    after = taught(tape(prices), [verdict(plain)])
    assert [each.kind for each in after if each.status == "open"] == [kind, kind]


def test_a_floor_is_bounded_and_fades():
    huge, small = alert(materiality=500.0), alert(symbol="IBM", materiality=2.0)
    floors = Floors([verdict([huge]), verdict([small])])

    def level(symbol, days):
        return floors.level(symbol, "price_jump", "materiality", at(huge.ts) + int(days * DAY))

    assert level("SPY", 1) == HIGHEST["materiality"]
    assert [level("IBM", days) for days in (-1, 1, 7, 17.5, 28)] == [0, 2.5, 2.5, 1.25, 0]


@pytest.mark.parametrize("others", [0, 1])
def test_a_harmless_silence_hides_only_those_that_are_not_much_longer(others):
    times = START + np.arange(12_000) * SECOND
    kept = np.ones(len(times), bool)
    kept[5000:5300] = kept[7000:7330] = kept[9000:11_000] = False
    tapes = [tape(walk(12_000)[kept], time=times[kept]), tape(walk(12_000, 1), "B")]
    ticks = merged(*tapes[: 1 + others])

    def stale(records):
        return [each for each in records if each.kind == "stale" and each.status == "open"]

    plain = alerts(ticks, budget=0.001)
    assert len(stale(plain)) == 3
    first = [each for each in plain if each.incident == stale(plain)[0].incident]
    _, long = stale(taught(ticks, [verdict(first)]))
    assert at(long.started) == times[8999]
    assert (at(long.ts) - at(long.started)) / SECOND >= 375


def test_a_price_that_stands_longer_than_a_harmless_one_is_still_told():
    prices = walk(14_000)
    for start, stop in (5000, 5200), (8000, 8230), (11_000, 12_500):
        prices[start:stop] = prices[start]
    plain = [each for each in alerts(tape(prices)) if each.kind == "frozen"]
    assert len(plain) == 6
    after = [each for each in taught(tape(prices), [verdict(plain)]) if each.kind == "frozen"]
    assert [each.started for each in after] == [each.started for each in plain[:2] + plain[4:]]


def test_the_resolution_holds_the_most_that_each_detector_saw():
    first, *_, last = [each for each in alerts(spiked(1.6)) if each.symbol == "A"]
    assert {each["detector"] for each in last.evidence} == set(last.detectors)
    assert max(each["materiality"] for each in last.evidence) >= first.materiality > 1


def test_a_small_divergence_that_outlasts_the_harmless_one_is_still_told():
    prices = walk(14_000)
    apart = prices.copy()
    for start, stop in (5000, 5200), (8000, 8200), (11_000, 11_800):
        apart[start:stop] += 0.6 if start == 5000 else 0.5
    times = np.repeat(START + np.arange(len(prices)) * SECOND, 3)
    venues = labels(["north", "south", "east"] * len(prices))
    ticks = tape(np.stack([prices, prices, apart], 1).ravel(), time=times, venue=venues)
    plain = alerts(ticks)
    assert [each.kind for each in plain] == ["venue_divergence"] * 6
    after = taught(ticks, [verdict(plain)])
    assert [each.started for each in after] == [each.started for each in plain[:2] + plain[4:]]
