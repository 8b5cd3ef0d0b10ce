import numpy as np
import pytest

from support.tapes import SECOND, START, alerts, at, merged, shard, story, tape, walk
from tickwatch.config.errors import InputError

STALE = [("stale", "open"), ("stale", "resolved")]


def without(ticks, first, last, code=None):
    gone = (ticks.time >= START + first * SECOND) & (ticks.time < START + last * SECOND)
    return ticks[~(gone if code is None else gone & (ticks.symbol.codes == code))]


def feed(symbols=3):
    return merged(*(tape(np.full(3000, 50.0), f"S{number}") for number in range(symbols)))


def stale(ticks, **settings):
    return [alert for alert in alerts(ticks, **settings) if alert.kind == "stale"]


def sessions(days, opens="14:30", hours=6.5):
    starts = [at(f"{day}T{opens}") for day in days]
    return np.concatenate(
        [start + np.arange(hours * 360, dtype=int) * 10 * SECOND for start in starts]
    )


def test_a_silent_symbol_alerts_during_its_silence():
    opened, resolved = alerts(without(feed(), 1000, 2000, code=1))
    assert (opened.symbol, opened.kind) == ("S1", "stale")
    assert START + 1058 * SECOND < at(opened.ts) < START + 1067 * SECOND
    assert at(resolved.ts) == START + 2000 * SECOND


def test_a_sparse_symbol_is_judged_by_its_own_rhythm():
    times = START + (np.random.default_rng(0).exponential(200, 200).cumsum() * SECOND).astype(int)
    ticks = merged(tape(np.full(6000, 50.0), gap=10), tape(np.full(200, 9.0), "B", time=times))
    assert alerts(ticks[ticks.time <= times[-1]]) == []


def test_a_whole_feed_going_quiet_is_one_alert():
    records = alerts(without(feed(40), 1000, 2000))
    assert story(records) == STALE
    assert (records[0].symbol, at(records[0].ts)) == ("*", START + 1059 * SECOND)


def test_the_wall_clock_raises_the_same_alert_before_the_feed_returns():
    ticks, live = without(feed(), 1000, 2000), shard()
    live.process(ticks[:3000])
    assert live.notice_silence(30 * SECOND) == []
    early = live.notice_silence(61 * SECOND)
    assert live.notice_silence(90 * SECOND) == []
    records = early + live.process(ticks[3000:]).alerts
    assert [(each.id, each.ts) for each in records] == [
        (each.id, each.ts) for each in alerts(ticks)
    ]


def test_a_new_owner_repeats_a_silence_that_only_the_wall_clock_saw():
    ticks, first, second = feed(), shard(), shard()
    first.process(ticks[:3000])
    assert story(first.notice_silence(100 * SECOND)) == STALE[:1]
    second.recall(first.take_decisions())
    assert second.process(ticks).alerts == first.process(ticks[3000:]).alerts != []


def test_a_first_night_and_weekend_in_a_known_markets_hours_are_no_outage():
    times = sessions(np.busday_offset("2026-02-02", np.arange(12)))
    assert stale(tape(np.full(len(times), 50.0), time=times)) == []


def test_a_first_night_that_goes_on_past_the_open_is_an_outage():
    times = sessions(["2026-02-02", "2026-02-04"])
    opened, _ = stale(tape(np.full(len(times), 50.0), time=times))
    assert opened.ts.startswith("2026-02-03T1")


def test_an_outage_at_noon_is_not_excused_by_a_slow_morning():
    gaps = np.r_[np.full(20, 600.0), np.full(1500, 1.0), 240, np.ones(10)]
    opened, _ = stale(tape(walk(len(gaps)), time=START + (gaps.cumsum() * SECOND).astype(int)))
    assert at(opened.ts) - at(opened.started) < 150 * SECOND


def test_in_hours_that_no_market_has_the_night_and_the_weekend_alert_once_each():
    times = sessions(np.busday_offset("2026-02-02", np.arange(12))) - 9000 * SECOND
    records = stale(tape(np.full(len(times), 50.0), time=times))
    assert [each.started[:10] for each in records[::2]] == ["2026-02-02", "2026-02-06"]


def test_with_a_calendar_nights_weekends_and_holidays_are_not_silence():
    times = sessions(["2026-01-15", "2026-01-16", "2026-01-20"])
    assert alerts(tape(np.full(len(times), 50.0), time=times), calendar="XNYS") == []


def test_with_a_calendar_a_late_open_is_silence():
    times = np.r_[sessions(["2026-01-16"]), sessions(["2026-01-20"], "15:30", 1)]
    opened, _ = alerts(tape(np.full(len(times), 50.0), time=times), calendar="XNYS")
    assert opened.ts.startswith("2026-01-20T14:3")


def test_a_closed_market_is_not_stale_beside_one_that_never_closes():
    times = sessions(["2026-01-15", "2026-01-16"])
    coin = tape(np.full(12_000, 9.0), "COIN", gap=10, start=times[0])
    ticks = merged(coin, tape(np.full(len(times), 50.0), "IBM", time=times))
    assert stale(ticks) == []
    assert stale(merged(coin, tape(np.full(len(times), 50.0), "IBM", time=times - 9000 * SECOND)))
    (gone,) = stale(
        merged(coin, tape(np.full(2000, 50.0), "IBM", time=times[len(times) // 2 - 2000 :][:2000]))
    )
    assert (gone.symbol, gone.ts[:12]) == ("IBM", "2026-01-16T1")
    assert stale(ticks, symbols=[{"match": "IBM", "calendar": "XNYS"}]) == []


def test_an_opening_gap_is_no_jump():
    times = sessions(["2026-01-14", "2026-01-15"])
    prices = walk(len(times))
    prices[len(times) // 2 :] += 0.6
    overnight = alerts(tape(prices.round(2), time=times), calendar="XNYS")
    assert [alert for alert in overnight if alert.ts.startswith("2026-01-15T14:3")] == []
    unbroken = tape(prices.round(2), gap=10)
    assert unbroken.time[len(times) // 2] in [at(alert.ts) for alert in alerts(unbroken)]


def test_an_unknown_calendar_suggests_the_nearest():
    with pytest.raises(InputError, match="did you mean 'XNYS'"):
        shard(calendar="XNYSE")
