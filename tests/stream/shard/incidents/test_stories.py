"""What a supervisor reads at the default settings."""

import numpy as np
import pytest

from support.tapes import SECOND, START, alerts, at, merged, restarted, story, tape, walk
from tickwatch.stream.ticks import DAY, HOUR, labels


def opened(records):
    return [each for each in records if each.status == "open"]


def steady(count, seed=0):
    random = np.random.default_rng(seed)
    return (100 + random.normal(0, 0.01, count).cumsum()).round(2), random.integers(1, 200, count)


def test_a_week_of_a_random_walk_raises_nothing():
    prices, sizes = steady(7 * 8640)
    assert alerts(tape(prices, gap=10, size=sizes)) == []


def test_a_rare_but_trivial_jump_is_told_only_at_a_higher_budget():
    prices = walk(6000)
    prices[5000] += 0.1
    assert alerts(tape(prices)) == []
    assert START + 5000 * SECOND in [at(each.ts) for each in alerts(tape(prices), budget=100)]


def test_the_same_jump_matters_in_a_calm_symbol_and_not_in_a_wild_one():
    calm = walk(6000)
    wild = (100 + 10 * (calm - 100)).round(2)
    calm[5000], wild[5000] = calm[5000] + 1, wild[5000] + 1
    assert {each.symbol for each in alerts(merged(tape(calm), tape(wild, "B")))} == {"A"}


def test_one_block_trade_is_no_surge():
    prices, sizes = steady(20_000)
    sizes[19_000] *= 5000
    assert alerts(tape(prices, size=sizes)) == []


def test_a_burst_that_opens_with_a_jump_ends_as_a_volatility_shift():
    moves = np.random.default_rng(3).normal(0, 0.01, 20_000)
    moves[19_000:19_300] *= 15
    moves[19_000] = 0.6
    records = alerts(tape((100 + moves.cumsum()).round(2)))
    assert story(records) == [
        ("price_jump", "open"),
        ("volatility_shift", "update"),
        ("volatility_shift", "resolved"),
    ]


def test_a_surge_at_the_same_time_each_day_stops_alerting_but_a_far_larger_one_does_not():
    prices, sizes = steady(9 * 8640)
    minute = np.arange(len(sizes)) % 8640 // 6
    sizes[minute == 130] *= 60
    sizes[8 * 8640 :][minute[:8640] // 5 == 26] *= 40
    days = [
        (at(each.ts) - START) // DAY for each in opened(alerts(tape(prices, gap=10, size=sizes)))
    ]
    assert days[0] == 0
    assert [day for day in days if day > 3] == [8]


def test_a_nightly_spike_stops_alerting_in_the_metric_profile_and_one_at_noon_does_not():
    values = np.random.default_rng(0).normal(0, 1, 14 * 1440)
    values[600::1440] += 30
    values[13 * 1440 + 1200] += 30
    ticks = tape(values, gap=60)
    records = restarted(ticks, 1440, profile="metric")
    rows = [
        (at(each.ts) - START) // (60 * SECOND) for each in opened(records) if each.observed > 20
    ]
    assert rows[0] == 600
    assert [row for row in rows if row > 4 * 1440] == [13 * 1440 + 1200]


def reported(prices, rows, condition):
    return tape(
        prices, condition=labels([condition if n in rows else "@" for n in range(len(prices))])
    )


@pytest.mark.parametrize("condition", ["Z", "@ W", "@4", "late", "Average Price", "0x2010"])
def test_reports_off_the_market_are_one_warning_with_a_count(condition):
    prices, rows = walk(40_000), range(5000, 15_000, 500)
    prices[rows] = 96.5
    records = restarted(reported(prices, rows, condition), 3001)
    assert len({each.incident for each in records}) == 1
    assert {each.severity for each in records} == {"warning"}
    assert len(records) <= 4
    assert (records[-1].status, records[-1].count) == ("resolved", 20)


def test_a_late_report_beyond_the_price_band_is_a_warning_too():
    prices = walk(4000)
    prices[3000] = 50
    assert [each.severity for each in alerts(reported(prices, [3000], "Z"))] == ["warning"]


def test_a_familiar_condition_is_excused_only_once_its_prints_have_strayed():
    prices, strays = walk(30_000), [10_000, 12_000, 14_000, 16_000, 18_000]
    prices[strays] += 0.5, -0.6, 0.7, -0.8, 0.9
    records = opened(alerts(reported(prices, range(0, 30_000, 100), "odd")))
    assert [(at(each.ts) - START) // SECOND for each in records] == strays[:3]


def test_a_real_move_under_such_a_condition_is_still_told():
    prices = walk(6000)
    prices[5000:] += 0.8
    first, last = alerts(reported(prices, range(5000, 6000), "U"))
    assert (first.p_value is not None, last.outcome) == (True, "held")


@pytest.mark.parametrize("every", [60, 900])
def test_the_same_bad_price_again_and_again_is_one_incident(every):
    prices = walk(40_000)
    prices[5000 : 5000 + 12 * every : every] = 97
    records = restarted(tape(prices), 2500)
    assert len({each.incident for each in records}) == 1
    assert len({each.id for each in records}) == len(records) <= 5
    assert records[-1].count == 12


def test_a_fault_of_the_feed_that_goes_on_is_one_record():
    prices = walk(4000)
    prices[3000:3040] = -1
    assert story(alerts(tape(prices))) == [("invalid_price", "open"), ("invalid_price", "resolved")]


def test_the_desk_budget_is_a_ceiling_and_goes_to_the_largest_jumps():
    random, tapes, sizes = np.random.default_rng(0), [], {}
    for number in range(30):
        prices = walk(3 * 4320, number)
        for row in random.choice(np.arange(500, len(prices), 200), 6, replace=False):
            sizes[f"S{number}", START + int(row) * 20 * SECOND] = size = 0.3 * 10 ** random.random()
            prices[row] += size
        tapes.append(tape(prices.round(2), f"S{number}", gap=20))
    ticks = merged(*tapes)
    assert len(opened(alerts(ticks))) > 150
    records = alerts(ticks, desk_budget=10)
    assert restarted(ticks, 50_001, desk_budget=10) == records
    times = np.array([at(each.ts) for each in opened(records)])
    assert 6 <= max(np.searchsorted(times, times + 24 * HOUR) - np.arange(len(times))) <= 10
    told = [sizes[each.symbol, at(each.ts)] for each in opened(records)]
    assert np.median(told) > np.quantile(list(sizes.values()), 0.8)


def test_some_symbols_may_go_below_zero_beside_ordinary_prices():
    oil = walk(6000) - 100 + np.linspace(3, -3, 6000).round(2)
    oil[5500] -= 2
    ticks = merged(tape(oil, "OIL"), tape(np.where(np.arange(6000) == 100, -1, walk(6000))))
    records = opened(alerts(ticks, symbols=[{"match": "OIL", "series": "levels"}]))
    assert [(each.symbol, each.kind) for each in records] == [
        ("A", "invalid_price"),
        ("OIL", "price_jump"),
    ]
