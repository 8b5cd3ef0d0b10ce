from dataclasses import replace

import numpy as np
import pytest

from support.tapes import SECOND, START, alerts, restarted, shard
from tickwatch.config.errors import InputError
from tickwatch.stream.ticks import Ticks, concatenate, labels

COUNT, AT, UNTIL = 9000, 7000, 7400  # seconds, with a tick for each venue in each


def path(seed=0):
    return 100 + np.random.default_rng(seed).normal(0, 0.004, COUNT).cumsum()


def feed(symbol="A", quotes=True, **venues):
    """Each venue's mids, in which NaN is no tick, as one feed."""
    parts = []
    for number, (name, mids) in enumerate(venues.items()):
        seconds = np.flatnonzero(~np.isnan(mids))
        mids = mids[seconds].round(3)
        prices = {"bid": mids - 0.005, "ask": mids + 0.005} if quotes else {"price": mids}
        time = START + seconds * SECOND + number * SECOND // 5
        parts.append(Ticks.of(symbol, time, venue=labels([name] * len(time)), **prices))
    return in_order(*parts)


def in_order(*parts):
    ticks = concatenate(parts)
    return replace(ticks[np.argsort(ticks.time, kind="stable")], position=np.arange(len(ticks)))


def told(ticks, **settings):
    return [(each.kind, each.status, each.venue) for each in alerts(ticks, **settings)]


def episode(kind, venue):
    return [(kind, "open", venue), (kind, "resolved", venue)]


def shifted(by, start=AT, stop=UNTIL):
    mids = path()
    mids[start:stop] += by
    return mids


def test_venues_that_keep_their_distance_raise_nothing():
    assert told(feed(north=path(), south=path() + 2.0, east=path() - 0.3)) == []


@pytest.mark.parametrize("quotes", [True, False])
@pytest.mark.parametrize("wrong", ["A", "B"])
def test_of_two_venues_the_one_that_left_its_path_is_blamed(wrong, quotes):
    venues = {"A": path(), "B": path() + 0.5}
    venues[wrong][AT:UNTIL] += 0.5
    opened, resolved = alerts(feed(quotes=quotes, **venues))
    assert (opened.kind, opened.venue, resolved.status) == ("venue_divergence", wrong, "resolved")
    assert opened.summary.startswith(f"A at {wrong} has stood apart for")
    assert opened.started < opened.ts < "2026-01-05T16:56:50"


def test_when_both_of_two_have_moved_neither_is_blamed():
    apart = np.clip(np.arange(COUNT) - AT, 0, 100) * 0.003
    *_, opened = alerts(feed(north=path() + apart, south=path() - apart))
    assert (opened.kind, opened.venue) == ("venue_divergence", None)
    assert "cannot be told" in opened.summary


def test_among_three_the_one_that_stays_behind_is_blamed():
    moved = shifted(0.6, stop=COUNT)
    records = told(feed(north=moved, south=path(), east=moved))
    assert ("venue_divergence", "open", "south") in records
    assert {venue for kind, _, venue in records if kind == "price_jump"} == {None}


def test_a_move_of_all_venues_is_one_incident_with_no_venue():
    moved = shifted(0.6, stop=COUNT)
    opened, resolved = alerts(feed(north=moved, south=moved + 0.2))
    assert (opened.kind, opened.venue, resolved.outcome) == ("price_jump", None, "held")


@pytest.mark.parametrize(("by", "kind"), [(0.6, "price_jump"), (9900, "price_band")])
def test_a_bad_print_names_its_venue(by, kind):
    opened, resolved = alerts(feed(quotes=False, north=path(), south=shifted(by, stop=AT + 1)))
    assert (opened.kind, opened.venue, resolved.outcome) == (kind, "south", "reverted")
    assert opened.observed == pytest.approx(path()[AT] + by, abs=0.001)
    assert (opened.severity == "critical") == (kind == "price_band")


def test_a_venue_that_shows_old_prices_lags():
    late = path()
    late[AT:UNTIL] = late[AT - 17 : UNTIL - 17].copy()
    assert told(feed(north=late, south=path())) == episode("venue_lag", "north")
    assert "about 17 s earlier" in alerts(feed(north=late, south=path()))[0].summary


def test_a_venue_whose_ticks_arrive_late_lags_and_is_no_fault_of_the_clock():
    ticks = feed(north=path(), south=path())
    south = np.array(ticks.venue.tolist()) == "south"
    delay = np.interp(
        ticks.time, START + np.array([0, 40, 300, 340]) * SECOND + AT * SECOND, [0, 20, 20, 0]
    )
    arrival = np.argsort(ticks.time + south * delay * SECOND, kind="stable")
    assert told(ticks[arrival]) == episode("venue_lag", "south")


def test_a_venue_that_alone_stands_still_is_frozen():
    stuck = path()
    stuck[AT:UNTIL] = stuck[AT]
    assert told(feed(north=path(), south=stuck)) == episode("frozen", "south")


def test_a_venue_that_alone_stops_is_stale():
    assert told(feed(north=shifted(np.nan), south=path())) == episode("stale", "north")


def test_when_all_stop_no_venue_is_blamed():
    assert told(feed(north=shifted(np.nan), south=shifted(np.nan))) == episode("stale", None)


def test_a_venue_that_stops_for_all_its_symbols_is_one_incident():
    ticks = in_order(*(feed(name, north=path(), south=shifted(np.nan)) for name in "ABC"))
    opened, resolved = alerts(ticks)
    assert (opened.symbol, opened.kind, opened.venue) == ("*", "stale", "south")
    assert "any of its 3 symbols" in opened.summary
    assert resolved.summary.startswith("south ticks again")


def test_a_rule_that_is_off_says_nothing():
    assert told(feed(north=path(), south=shifted(0.5)), rules=["stale"]) == []


def on_tape(**changed):
    return feed(quotes=False, **({code: path() for code in "NPQZ"} | changed))


def test_the_venues_of_a_tape_may_come_and_go():
    assert told(on_tape(Q=shifted(np.nan))) == []
    assert told(on_tape(Q=shifted(np.nan)), venues="separate") == episode("stale", "Q")


def test_a_venue_of_a_tape_that_keeps_printing_away_diverges():
    records = told(on_tape(Q=shifted(0.6)))
    assert [each for each in records if each[2]] == episode("venue_divergence", "Q")


def test_aliases_join_spellings_which_stand_in_for_missing_venues():
    time = START + np.arange(COUNT) * SECOND
    spelled = {"BTC-USD": path(), "XBT/USD": shifted(0.5), "ETH-USD": path(1)}
    ticks = in_order(*(Ticks.of(name, time, price=mids.round(3)) for name, mids in spelled.items()))
    monitor = shard(aliases={"BTC-USD": ["XBT/USD"]})
    opened, _ = monitor.process(ticks).alerts
    assert (opened.symbol, opened.venue) == ("BTC-USD", "XBT/USD")
    assert monitor.symbols == ["BTC-USD", "ETH-USD"]


def test_a_spelling_cannot_stand_for_two_symbols():
    with pytest.raises(InputError, match="'X' stands for both 'A' and 'B'"):
        shard(aliases={"A": ["X"], "B": ["X"]})


def test_the_status_shows_each_venue():
    monitor = shard()
    monitor.process(feed(north=path(), south=shifted(1.0, stop=COUNT)))
    north, south = monitor.status().venues
    assert (north.venue, north.fault, south.fault) == ("north", None, "venue_divergence")
    assert (north.offset, south.offset) == pytest.approx((0, 0.01), abs=0.0005)


def test_venues_beyond_the_limit_are_judged_as_if_they_named_none():
    monitor = shard(limits__venues_per_symbol=2)
    monitor.process(feed(north=path(), south=path(), east=path()))
    assert [each.venue for each in monitor.status().venues] == ["north", "south"]


def test_a_forgotten_symbol_makes_room_for_the_next():
    monitor = shard()
    monitor.process(feed("A", north=path(), south=path() + 3)[:2000])
    monitor.keep_only(lambda name: False)
    later = feed("B", south=path(), north=shifted(0.5))[2000:]
    assert [each.venue for each in monitor.process(later).alerts] == ["north", "north"]
    assert len(monitor.save().arrays["sources/listings/slot"]) == 3


@pytest.mark.parametrize("size", [61, 5003])
def test_neither_batches_nor_restarts_change_the_alerts(size):
    south = shifted(0.5, 1500, 1600)
    south[1900:2200], south[2400] = np.nan, 150.0
    south[2600:2900] = south[2580:2880].copy()
    south[:300] = np.nan
    ticks = feed(north=path(), south=south)[:6000]
    wanted = alerts(ticks)
    assert len({each.kind for each in wanted}) == 4
    assert restarted(ticks, size) == wanted
