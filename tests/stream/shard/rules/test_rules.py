import numpy as np
import pytest

from support.tapes import SECOND, START, alerts, at, merged, quotes, rule_story, story, tape, walk
from tickwatch.stream.ticks import labels


def one_incident(kind):
    return [(kind, "open"), (kind, "resolved")]


@pytest.mark.parametrize("bad", [0.0, -5.0, np.nan, np.inf])
def test_an_invalid_price_alerts_and_leaves_the_series_alone(bad):
    prices = walk(600)
    prices[1] = bad
    records = alerts(tape(prices))
    assert story(records) == one_incident("invalid_price")
    assert records[0].severity == "critical"


def test_a_feed_of_invalid_prices_is_one_incident():
    records = alerts(tape(np.zeros(50_000), gap=0.01))
    assert len({alert.incident for alert in records}) == 1
    assert len(records) < 15


@pytest.mark.parametrize("factor", [100, 0.01, 1.15])
def test_a_fat_finger_alerts_on_the_second_tick_and_reverts(factor):
    prices = walk(600)
    prices[1] *= factor
    opened, resolved = alerts(tape(prices))
    assert (opened.kind, opened.severity, opened.p_value) == ("price_band", "critical", None)
    assert (opened.observed, opened.expected) == (pytest.approx(prices[1]), prices[0])
    assert resolved.outcome == "reverted"


@pytest.mark.parametrize("factor", [0.5, 0.1, 100])
def test_a_split_is_one_incident_and_the_symbol_carries_on(factor):
    prices = walk(6000)
    prices[3000:] *= factor
    prices[5000] *= 1.01
    records = alerts(tape(prices))
    assert story(records) == one_incident("price_band") + one_incident("price_jump")
    assert [records[1].outcome, records[3].outcome] == ["held", "reverted"]


def test_a_step_that_is_a_large_share_of_the_price_is_no_fat_finger():
    satoshis = np.random.default_rng(0).choice([5, 5, 5, 6], 3000)
    assert alerts(tape(satoshis * 1e-8)) == []


def test_a_crossed_quote_alerts_on_a_clean_feed():
    bid = walk(1000)
    ask = bid + 0.02
    ask[500] = bid[500] - 0.01
    records = alerts(quotes(bid, ask))
    assert story(records) == one_incident("crossed_quote")
    assert records[0].observed > records[0].expected


def test_on_a_feed_that_often_crosses_only_a_deep_cross_alerts():
    bid = walk(8000)
    ask = bid + np.random.default_rng(1).choice([-0.01, 0, 0.01, 0.02], len(bid))
    ask[6000] = bid[6000] - 0.3
    crossed = [each for each in alerts(quotes(bid, ask)) if each.kind == "crossed_quote"]
    assert [at(each.ts) for each in crossed if each.status == "open"][1:] == [START + 6000 * SECOND]


def test_one_sided_quotes_keep_the_other_side():
    bid = walk(3000)
    ask = bid + 0.05
    bid[1::2], ask[::2] = 0, 0
    assert alerts(quotes(bid, ask)) == []
    ask[2001] += 2
    assert alerts(quotes(bid, ask))[0].kind == "price_jump"


def test_rare_trades_at_a_wide_spread_are_no_jumps_among_quotes():
    mid = walk(20_000)
    price = np.full(len(mid), np.nan)
    price[5::400] = mid[5::400] + np.resize([-0.25, 0.25], 50)
    traded = ~np.isnan(price)
    bid, ask = (np.where(traded, np.nan, mid + side) for side in (-0.25, 0.25))
    assert alerts(tape(price, bid=bid, ask=ask, gap=0.1)) == []


def test_a_frozen_price_alerts_until_it_moves():
    prices = walk(3000)
    prices[1000:1500] = prices[1000]
    prices[1500:] += prices[1000] - prices[1500]
    opened, resolved = alerts(tape(prices.round(2)))
    assert opened.kind == "frozen"
    assert at(opened.ts) < START + 1200 * SECOND < START + 1500 * SECOND < at(resolved.ts)


def test_a_flat_series_does_not_page_even_when_it_takes_a_step():
    assert alerts(tape(np.r_[np.full(5000, 100.0), np.full(500, 100.01)])) == []


def test_a_sequence_gap_says_how_much_is_missing():
    seq = np.arange(1000) + 7 * (np.arange(1000) >= 500)
    records = alerts(tape(walk(1000), seq=seq))
    assert story(records) == one_incident("sequence_gap")
    assert (records[0].observed, records[0].expected) == (507, 500)
    assert "7 messages missing" in records[0].summary


def test_a_restart_a_repeat_and_numbers_per_venue_are_no_gaps():
    restarted = np.r_[np.arange(300), 299, np.arange(299)]
    assert alerts(tape(walk(600), seq=restarted)) == []
    per_venue = np.arange(600) // 2 + np.resize([0, 5000], 600)
    assert alerts(tape(walk(600), seq=per_venue, venue=labels(["X", "Y"] * 300))) == []


def two_symbols():
    return merged(tape(walk(2000)), tape(walk(2000, 1), "B"))


@pytest.mark.parametrize("symbols", [1, 2])
@pytest.mark.parametrize(("seconds", "words"), [(-3600, "before"), (3e8, "ahead")])
def test_one_bad_timestamp_is_one_alert_and_moves_no_clock(symbols, seconds, words):
    ticks = two_symbols() if symbols == 2 else tape(walk(4000))
    ticks.time[2000] += int(seconds * SECOND)
    records = alerts(ticks)
    assert story(records) == one_incident("clock")
    assert words in records[0].summary
    assert at(records[-1].ts) < ticks.time[-1]


def test_a_symbol_that_falls_behind_the_feed_is_late():
    ticks = merged(tape(walk(6000)), tape(walk(20, 1), "B", gap=300))
    ticks.time[np.flatnonzero(ticks.symbol.codes)[10]] -= 200 * SECOND
    opened, _ = alerts(ticks)
    assert (opened.symbol, opened.kind) == ("B", "clock")
    assert "behind" in opened.summary


def test_small_disorder_is_ordinary():
    ticks = two_symbols()
    ticks.time[:] += np.random.default_rng(0).integers(0, 3 * SECOND // 2, len(ticks))
    assert rule_story(ticks) == []


def test_a_file_sorted_by_symbol_raises_no_clock_or_stale_alert():
    ticks = merged(*(tape(walk(900, seed), f"S{seed}", gap=60) for seed in range(3)))
    assert rule_story(ticks[np.argsort(ticks.symbol.codes, kind="stable")]) == []


def test_ignored_conditions_are_not_judged():
    prices, conditions = walk(3000), [None] * 3000
    prices[2000], conditions[2000] = 90.0, "T Z"
    ticks = tape(prices, condition=labels(conditions))
    assert alerts(ticks)
    assert alerts(ticks, ignore_conditions=["Z"]) == []


def test_a_rule_can_be_switched_off_by_pattern():
    ticks = two_symbols()
    ticks.price[1000:1002] = 0
    records = alerts(ticks, symbols=[{"match": "B*", "rules": []}])
    assert {alert.symbol for alert in records} == {"A"}
