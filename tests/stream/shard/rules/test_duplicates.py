"""What counts as a trade, from vendors' messages to alerts."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.feeds import decode
from support.tapes import SECOND, START, alerts, at, rule_story, shard, story, tape, walk
from tickwatch.config.limits import Limits
from tickwatch.stream.shard.rules.counting import Uncounted
from tickwatch.stream.ticks import BAR, ECHO, SNAPSHOT, TICKER, UNJUDGED, Ticks, concatenate, labels

COUNT, MILLISECONDS = 1500, START // 10**6
PRICES, ROWS = walk(COUNT), np.arange(COUNT)
NUMBERINGS = {
    "seq": {"seq": ROWS},
    "rising ids": {"trade_id": 7 + 3 * ROWS},
    "ids in no order": {"trade_id": np.random.default_rng(0).permutation(COUNT) + 1},
}
numberings = pytest.mark.parametrize("numbers", NUMBERINGS.values(), ids=NUMBERINGS)
DUPLICATE = [("duplicate", "open"), ("duplicate", "resolved")]


def incidents(ticks):
    return [step for step in rule_story(ticks) if step[1] != "update"]


def uncounted(ticks):
    return Uncounted(Limits()).rows(ticks)


def judged(ticks):
    """The prices that reach the watches."""
    monitor = shard()
    monitor._tracing = True
    return monitor.process(ticks).trace.price.tolist()


@numberings
@pytest.mark.parametrize("resent", [1, 5, 300])
@pytest.mark.parametrize("together", [1, 4])
def test_resent_trades_are_one_incident_and_count_once(numbers, resent, together):
    ticks = tape(PRICES, time=START + ROWS // together * SECOND, size=1.0, **numbers)
    feed = concatenate([ticks[:1000], ticks[1000 - resent :]])
    assert uncounted(feed) == list(range(1000, 1000 + resent))
    assert judged(feed) == PRICES.tolist()
    assert incidents(feed) == DUPLICATE
    times = [at(alert.ts) for alert in alerts(feed)]
    assert times == sorted(times)


@numberings
def test_a_feed_that_sends_everything_twice_is_one_incident(numbers):
    feed = tape(PRICES, **numbers)[np.repeat(ROWS, 2)]
    assert (judged(feed), incidents(feed)) == (PRICES.tolist(), DUPLICATE[:1])


@pytest.mark.parametrize("numbers", [*NUMBERINGS.values(), {}], ids=[*NUMBERINGS, "no ids"])
def test_a_snapshot_adds_only_what_was_missed_and_raises_nothing(numbers):
    ticks = tape(PRICES, **numbers)
    first, again = (
        replace(part, marks=part.marks | SNAPSHOT) for part in (ticks[:100], ticks[910:1010])
    )
    feed = concatenate([first, ticks[100:1000], again, ticks[1010:]])
    assert (judged(feed), rule_story(feed)) == (PRICES.tolist(), [])


def test_opening_snapshots_of_different_ages_set_off_no_clock():
    past = [
        tape(walk(50), name, start=START - age * SECOND, marks=SNAPSHOT)
        for name, age in (("A", 3000), ("B", 60), ("C", 2000))
    ]
    live = Ticks.of(["A", "B", "C"] * 100, START + np.arange(300) * SECOND, price=walk(300))
    assert rule_story(concatenate([*past, live])) == []


@numberings
@pytest.mark.parametrize("seconds", [100, 3600])
def test_a_new_trade_with_an_old_time_is_still_a_clock_fault(numbers, seconds):
    ticks = tape(PRICES, **numbers)
    ticks.time[1000] -= seconds * SECOND
    assert incidents(ticks) == [("clock", "open"), ("clock", "resolved")]


@pytest.mark.parametrize(
    "numbers",
    [
        {"seq": ROWS % 500},
        {"seq": ROWS // 3},
        {"seq": np.zeros(COUNT)},
        {"trade_id": ROWS // 2 + 1, "venue": labels(["X", "Y"] * (COUNT // 2))},
        {"trade_id": ROWS // 15 + 1, "venue": labels(list("ABCDEFGHIJKLMNO") * (COUNT // 15))},
        {},
    ],
    ids=["restarts", "one a message", "constant", "two venues", "many venues", "no ids"],
)
def test_equal_trades_at_one_time_are_not_taken_for_repeats(numbers):
    sizes = np.where(ROWS == 1, 2.0, 1.0)
    ticks = tape(PRICES[ROWS // 3], time=START + ROWS // 3 * SECOND, size=sizes, **numbers)
    ticks.time[:] += ROWS // 500 * SECOND
    assert uncounted(ticks) == []


def test_trades_that_fill_a_gap_are_no_repeats():
    order = np.r_[0:500, 600:700, 500:600, 700:COUNT]
    assert uncounted(tape(PRICES, seq=ROWS)[order]) == []


def binance_trade(row):
    time, price = MILLISECONDS + 1000 * row, str(PRICES[row])
    return {"e": "trade", "s": "A", "T": time, "t": 5000 + row, "p": price, "q": "1"}


@pytest.mark.parametrize(("condition", "price"), [("NA", "0"), ("ADL", "50"), ("MARKET", "50")])
def test_a_print_that_is_no_market_price_raises_nothing(condition, price):
    sent = [binance_trade(row) for row in range(300)]
    sent[200] |= {"X": condition, "p": price}
    assert bool(rule_story(decode(*sent).ticks)) == (condition == "MARKET")


def test_a_block_trade_may_be_reported_late():
    ticks = tape(PRICES, marks=np.where(ROWS == 1000, UNJUDGED, 0))
    ticks.time[1000] -= 600 * SECOND
    assert rule_story(ticks) == []


@pytest.mark.parametrize("echo_first", [False, True])
def test_a_trade_on_two_channels_counts_once(echo_first):
    sent = []
    for trade in map(binance_trade, range(300)):
        echo = trade | {"e": "aggTrade", "a": trade["t"] - 4000, "l": trade["t"]}
        sent += [echo, trade] if echo_first else [trade, echo]
    ticks = decode(*sent).ticks
    assert (judged(ticks), rule_story(ticks)) == (PRICES[:300].tolist(), [])


def test_a_ticker_beside_trades_gives_only_its_quote_until_the_trades_stop():
    trades = tape(PRICES[:500], size=1.0, seq=ROWS[:500])
    quotes = {"bid": PRICES - 0.01, "ask": PRICES + 0.01}
    tickers = tape(PRICES, size=1.0, trade_id=ROWS + 1, marks=TICKER, **quotes)
    feed = concatenate([trades, tickers])
    feed = feed[np.argsort(feed.time, kind="stable")]
    assert uncounted(feed) == [*range(1, 1000, 2), *range(1000, 1060)]
    assert rule_story(feed) == []


def test_okx_may_open_each_subscription_with_its_last_trade():
    quotes = tape(np.full(COUNT, np.nan), bid=PRICES, ask=PRICES)
    trade = tape(PRICES[:1], start=START - 20 * SECOND, size=1.0, trade_id=5, marks=ECHO)
    assert rule_story(concatenate([quotes[:1], trade, quotes[1:500], trade, quotes[500:]])) == []


def test_quotes_that_crash_under_a_repeated_last_trade_alert_at_once():
    mid, last = PRICES * np.where(ROWS < 1000, 1, 0.75), PRICES[np.minimum(ROWS, 999)]
    records = alerts(tape(last, bid=mid - 0.01, ask=mid + 0.01, marks=TICKER))
    (crash,) = [each for each in records if each.p_value is None and each.status == "open"]
    assert (crash.kind, at(crash.ts)) == ("price_band", START + 1000 * SECOND)


def test_a_tickers_first_last_trade_may_be_far_from_its_quotes():
    assert alerts(tape(np.full(50, 60.0), bid=PRICES[:50], ask=101.0, marks=TICKER)) == []


def test_a_ticker_without_quotes_can_still_freeze():
    assert ("frozen", "open") in rule_story(tape(PRICES[np.minimum(ROWS, 999)], marks=TICKER))


def with_bars(ticks, length):
    starts = np.arange(0, COUNT - length, length)
    bars = tape(PRICES[starts + length - 1], time=START + starts * SECOND, size=9.0, marks=BAR)
    sent = np.r_[bars.time + length * SECOND, ticks.time + (ticks.marks == BAR) * 60 * SECOND]
    return concatenate([bars, ticks])[np.argsort(sent, kind="stable")]


@pytest.mark.parametrize(
    "others",
    [
        tape(PRICES, seq=ROWS),
        tape(PRICES),
        tape(PRICES[::60], gap=60, marks=BAR),
        tape(np.full(COUNT, np.nan), bid=PRICES, ask=PRICES),
    ],
    ids=["trades", "trades without ids", "shorter bars", "quotes"],
)
def test_bars_beside_other_ticks_are_neither_late_nor_judged(others):
    others = others[others.time < START + 1400 * SECOND]
    feed = with_bars(others, 300)[len(others) < 100 :]
    assert rule_story(feed) == []
    assert len(judged(feed)) <= len(others)


def test_bars_alone_are_judged():
    prices = np.where(ROWS == 200, 50, PRICES)[:300]
    assert rule_story(tape(prices, gap=300, marks=BAR))[0][0] == "price_band"


@pytest.mark.parametrize("bid", [0, None])
def test_a_withdrawn_bid_crosses_nothing(bid):
    quotes = enumerate([(0.05, 0.07), (0.05, 0.06), (bid, 0.06), (bid, 0.04), (bid, None)])
    sent = [
        {"ev": "Q", "sym": "A", "bp": b, "ap": a, "t": MILLISECONDS + n} for n, (b, a) in quotes
    ]
    assert story(alerts(decode(*sent).ticks)) == []


def stored_bytes(ticks):
    monitor = shard()
    monitor.process(ticks)
    arrays = monitor.save().arrays
    return sum(array.nbytes for name, array in arrays.items() if "duplicates" in name)


def test_the_state_is_small_and_absent_for_plain_ticks():
    assert stored_bytes(tape(PRICES)) == 0 < stored_bytes(tape(PRICES, seq=ROWS)) < 300


MARKS = st.sampled_from([0, 0, 0, SNAPSHOT, ECHO, TICKER, BAR, UNJUDGED])
ROW = st.tuples(st.sampled_from("AB"), st.integers(-30, 3), st.booleans(), MARKS)


@settings(max_examples=25)
@given(st.lists(ROW, min_size=2, max_size=120), st.data())
def test_a_restart_at_any_tick_changes_nothing(rows, data):
    symbols, back, numbered, marks = zip(*rows, strict=True)
    places = np.arange(len(rows)) + 30 + np.array(back) * (np.arange(len(rows)) % 5 == 0)
    ids = np.where(numbered, places + 1, 0)
    times = START + places * 9 * SECOND
    ticks = Ticks.of(symbols, times, price=PRICES[places], size=1.0, trade_id=ids, marks=marks)
    cut = data.draw(st.integers(1, len(rows) - 1))
    whole, before, after = shard(), shard(), shard()
    records = before.process(ticks[:cut]).alerts
    after.load(before.save())
    assert repr(records + after.process(ticks[cut:]).alerts) == repr(whole.process(ticks).alerts)
    np.testing.assert_equal(after.save().arrays, whole.save().arrays)
