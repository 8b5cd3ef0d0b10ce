"""Whole bars: validity, wicks, holes, and splits."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from support.tapes import SECOND, START, alerts, at, restarted, shard, story, tape, walk
from tickwatch.stream.ticks import concatenate

MINUTE, DAY = 60 * SECOND, 86_400 * SECOND
OPEN, HIGH, LOW = range(3)


def bars(time=1500, symbol="A", seed=0):
    time = START + np.arange(time) * MINUTE if np.isscalar(time) else time
    close = walk(len(time), seed)
    opening, wicks = np.r_[100, close[:-1]], np.random.default_rng(seed).poisson(1, (2, len(time)))
    high = (np.maximum(opening, close) + 0.01 * wicks[0]).round(2)
    low = (np.minimum(opening, close) - 0.01 * wicks[1]).round(2)
    return tape(close, symbol, time=time, size=700.0, open=opening, high=high, low=low)


def without(ticks, rows):
    return ticks[np.delete(np.arange(len(ticks)), rows)]


def together(*tapes):
    ticks = concatenate(tapes)
    return ticks[np.argsort(ticks.time, kind="stable")]


def told(ticks, **settings):
    found = alerts(ticks, **settings)
    return [each for each in found if each.p_value is None and each.status != "resolved"]


def sessions(first, last, hours, zone="America/New_York", holidays=(), every="5min"):
    days = pd.bdate_range(first, last).drop(pd.to_datetime(list(holidays)))
    spans = [
        pd.date_range(f"{day:%F} {start}", f"{day:%F} {end}", freq=every, tz=zone)[:-1]
        for day in days
        for start, end in hours
    ]
    return np.concatenate([span.as_unit("ns").asi8 for span in spans])


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        ({HIGH: 99.9, LOW: 100.1}, "high of 99.9 is below its low of 100.1"),
        ({OPEN: 100.2, HIGH: 100.1, LOW: 99.9}, "open of 100.2 is above its high of 100.1"),
        ({OPEN: 100.02, HIGH: 100.1, LOW: 100.01}, "close of 100 is below its low of 100.01"),
        ({LOW: 0.0}, "high or low of 0, which is not a valid price"),
    ],
)
def test_a_bar_whose_prices_contradict_each_other_is_invalid(cells, words):
    ticks = bars(300)
    row = int(np.flatnonzero(ticks.price == 100)[-1])
    for place, value in cells.items():
        ticks.bars[row, place] = value
    (alert,) = [each for each in told(ticks) if each.kind == "invalid_bar"]
    assert row > 0
    assert words in alert.summary


def test_negative_volume_is_invalid_and_the_incident_ends():
    ticks = bars(300)
    ticks.size[100] = -5
    assert story(alerts(ticks)) == [("invalid_bar", "open"), ("invalid_bar", "resolved")]
    assert told(ticks, rules=["stale"]) == []


@pytest.mark.parametrize("factor", [1.00004, 0.9997, 0.8])
def test_a_rounded_or_adjusted_close_is_valid_and_hides_no_wick(factor):
    ticks = bars()
    ticks = replace(ticks, price=(ticks.price * factor).round(6))
    ticks.bars[1200, LOW] -= 5
    assert [each.kind for each in told(ticks)] == ["price_jump"]


@pytest.mark.parametrize(
    ("place", "factor", "expected"),
    [
        (LOW, 0.01, [("price_band", "critical")]),
        (HIGH, 1.03, [("price_jump", "critical")]),
        (HIGH, 1.005, [("price_jump", "warning")]),
        (HIGH, 1.0005, []),
    ],
)
def test_a_wick_is_judged_as_a_print(place, factor, expected):
    ticks = bars()
    ticks.bars[1200, place] *= factor
    assert [(each.kind, each.severity) for each in told(ticks)] == expected
    assert [each.outcome for each in alerts(ticks) if each.outcome] == ["reverted"] * len(expected)


def test_long_wicks_that_are_a_symbols_habit_raise_nothing():
    ticks = bars()
    ticks.bars[::7, HIGH] += 0.8
    assert told(ticks) == []


@pytest.mark.parametrize("lacking", [1, 4, 200])
@pytest.mark.parametrize("others", ["none", "going on", "lacking too"])
def test_a_hole_is_one_incident(lacking, others):
    hole = range(1203, 1203 + lacking)
    tapes = [without(bars(), hole)]
    for symbol in "BC" if others != "none" else "":
        tapes.append(without(bars(symbol=symbol), hole if others == "lacking too" else []))
    (alert,) = told(together(*tapes))
    assert (alert.kind, alert.symbol) == ("missing_bar", "A")
    assert (alert.severity == "critical") == (others == "lacking too" and lacking > 4)
    assert 0 <= START + 1203 * MINUTE - at(alert.started) <= MINUTE


def test_a_hole_is_stale_if_the_wall_clock_saw_it_first_or_its_rule_is_off():
    ticks, monitor = without(bars(), range(1203, 1300)), shard()
    records = monitor.process(ticks[:1203]).alerts + monitor.notice_silence(60 * MINUTE)
    records += monitor.process(ticks[1203:]).alerts
    assert story(records) == [("stale", "open"), ("stale", "resolved")]
    assert [each.kind for each in told(ticks, rules=["stale"])] == ["stale"]


@pytest.mark.parametrize(
    "time",
    [
        sessions("2026-02-09", "2026-04-10", [("9:30", "16:00")], holidays=["2026-02-16"]),
        sessions("2026-01-09", "2026-02-20", [("9:00", "11:30"), ("12:30", "15:30")], "Asia/Tokyo"),
        sessions("2026-01-05", "2026-04-30", [("0:00", "23:59")], "UTC", ["2026-04-03"], "1h"),
        pd.bdate_range("2025-01-01", "2026-01-01")
        .delete([120, *range(195, 201)])
        .as_unit("ns")
        .asi8,
        START + np.flatnonzero(np.random.default_rng(1).random(3000) > 0.1) * MINUTE,
    ],
    ids=["summer time", "lunch", "currencies", "days", "thin"],
)
def test_without_a_calendar_breaks_and_habits_raise_nothing(time):
    assert told(bars(time)) == []


def test_a_hole_within_a_session_is_told_without_a_calendar():
    time = sessions("2026-01-05", "2026-01-16", [("9:30", "16:00")])
    assert "lacks 12 bars" in told(without(bars(time), range(490, 502)))[0].summary


def test_a_calendar_tells_a_holiday_from_a_missing_day():
    span, absent = ("2026-01-05", "2026-02-27"), ["2026-01-19", "2026-02-16", "2026-02-04"]
    intraday = bars(sessions(*span, [("9:30", "16:00")], holidays=absent))
    days = pd.bdate_range(*span).drop(pd.to_datetime(absent)).as_unit("ns").asi8
    for ticks, lacking in ((intraday, 78), (bars(days), 1), (tape(walk(len(days)), time=days), 1)):
        (alert,) = told(ticks, calendar="XNYS")
        assert (alert.ts[:10], f"lacks {lacking} bar" in alert.summary) == ("2026-02-05", True)


@pytest.mark.parametrize(
    ("factor", "gap", "cause"),
    [
        (0.251, 86_400, "a 4-for-1 split"),
        (5.0, 86_400, "a 1-for-5 reverse split"),
        (0.0101, 86_400, "a hundredfold change of unit"),
        (0.41, 86_400, None),
        (0.25, 60, None),
    ],
)
def test_a_jump_between_days_is_named_by_its_ratio(factor, gap, cause):
    price = walk(200)
    price[150:] *= factor
    (alert,) = told(tape(price, gap=gap))
    assert cause in alert.summary if cause else "fits" not in alert.summary


def test_alerts_survive_any_batching_and_restarts_and_trades_store_nothing():
    first, second = bars(400), bars(400, "B", 1)
    first.bars[150, LOW], second.bars[200, HIGH] = 1.0, 50.0
    ticks = together(without(first, range(250, 280)), without(second, [320]), tape(walk(9), "C"))
    whole = alerts(ticks)
    assert {"price_band", "invalid_bar", "missing_bar"} <= {each.kind for each in whole}
    assert restarted(ticks, 37) == whole
    plain = shard()
    plain.process(tape(walk(50)))
    assert not [name for name in plain.save().arrays if name.startswith("whole_bars")]
