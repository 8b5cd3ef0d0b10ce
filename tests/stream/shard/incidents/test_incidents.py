import copy
import re

import numpy as np
import pytest

from support.tapes import SECOND, START, alerts, at, merged, quotes, story, tape, walk
from tickwatch.config.loading import load_settings
from tickwatch.stream.shard.shard import Shard

JUMP = [("price_jump", "open"), ("price_jump", "resolved")]


def test_a_bad_print_is_one_incident_however_many_detectors_see_it():
    prices = walk(4000)
    prices[3000] -= 2
    opened, resolved = alerts(tape(prices))
    assert opened.detectors == ("lstm", "uq")
    assert (opened.severity, resolved.outcome) == ("critical", "reverted")
    assert at(opened.ts) == START + 3000 * SECOND
    assert opened.expected == pytest.approx(prices[2999], abs=0.02)
    said = f"A printed {prices[3000]:g}, 2% below the expected {opened.expected:g} after 1 s; a day"
    assert opened.summary.startswith(said)
    assert opened.incident == resolved.incident
    assert opened.id != resolved.id


def test_a_level_shift_holds_and_the_alarm_goes_off():
    prices = walk(6000)
    prices[3000:] += 0.5
    records = alerts(tape(prices))
    assert story(records) == JUMP
    assert (records[0].severity, records[1].outcome) == ("warning", "held")
    assert at(records[1].ts) < START + 3200 * SECOND


def test_a_second_smaller_event_is_not_hidden_by_the_first():
    prices = walk(4000)
    prices[[3000, 3030]] += 3, -0.5
    records = alerts(tape(prices))
    assert [alert.status for alert in records] == ["open", "update", "resolved"]
    assert records[1].observed == pytest.approx(prices[3030])


def test_an_incident_resolves_when_its_symbol_stops_ticking():
    prices = walk(3001)
    prices[-1] += 2
    ticks = merged(tape(prices), tape(np.full(6000, 5.0), "B"))
    assert story(each for each in alerts(ticks) if each.kind != "stale") == JUMP


def test_nothing_alerts_below_the_minimum_move():
    prices = walk(4000)
    prices[3000] += 0.5
    ticks = merged(tape(prices), tape(prices, "B"))
    records = alerts(ticks, symbols=[{"match": "B", "minimum_move": 0.01}])
    assert {alert.symbol for alert in records} == {"A"}


def test_a_configured_price_step_floors_every_scale():
    prices = walk(4000)
    prices[3000] += 0.5
    assert alerts(tape(prices), price_step=0.25) == []


def ordinary(count=20_000):
    random = np.random.default_rng(7)
    return random.normal(0, 0.01, count), random.integers(1, 200, count).astype(float)


def kinds_after(ticks, row):
    records = alerts(ticks)
    assert len({each.incident for each in records if at(each.ts) >= ticks.time[row]}) == 1
    return {each.kind for each in records if at(each.ts) >= ticks.time[row]}


def test_a_ramp_of_ordinary_steps_is_a_drift():
    moves, _ = ordinary()
    moves[19_000:19_300] += 0.01
    prices = (100 + moves.cumsum()).round(2)
    opened, resolved = alerts(tape(prices))
    assert (opened.kind, resolved.kind, resolved.outcome) == ("price_drift", "price_drift", "held")
    assert re.match(r"A rose \S+% in \S+ min, from \S+ to", opened.summary)
    assert opened.expected == pytest.approx(prices[19_000], abs=0.3)


def test_larger_moves_are_a_volatility_shift():
    moves, _ = ordinary()
    moves[19_000:19_300] *= 7
    ticks = tape((100 + moves.cumsum()).round(2))
    assert kinds_after(ticks, 19_000) == {"volatility_shift"}
    opened, resolved = alerts(ticks)
    assert re.fullmatch(
        r"A swung \d+ bp a minute for \d+ s, \S+ times the usual \S+ bp", opened.summary
    )
    assert "times the usual" in resolved.summary


def test_a_volume_surge_gives_the_volume_and_the_usual_one():
    moves, sizes = ordinary()
    sizes[19_020:19_080] *= 20
    opened = alerts(tape((100 + moves.cumsum()).round(2), size=sizes))[-2]
    assert opened.kind == "volume_surge"
    assert opened.observed == pytest.approx(sizes[19_020:19_080].sum(), rel=0.15)
    assert opened.expected == pytest.approx(6000, rel=0.15)
    assert 19_040 <= (at(opened.ts) - START) / SECOND <= 19_090


def test_a_wide_spread_is_a_blowout():
    mid, half = (100 + ordinary()[0].cumsum()).round(2), np.full(20_000, 0.01)
    half[19_000:19_100] = 0.2
    assert kinds_after(quotes(mid - half, mid + half), 19_000) == {"spread_blowout"}


@pytest.mark.parametrize("leap", [0, 15])
def test_a_crowd_buying_the_price_up_is_a_pump_even_beyond_the_band(leap):
    moves, sizes = ordinary(5000)
    gaps = np.full(5000, 20.0)
    gaps[4000:4400], moves[4000:4400] = 0.1, 0.02
    moves[4005] += leap
    times = START + (gaps.cumsum() * SECOND).astype(int)
    ticks = tape((100 + moves.cumsum()).round(2), size=sizes, time=times)
    assert "pump" in kinds_after(ticks[:4410], 4000)


def test_daily_bars_get_a_usable_level():
    returns = np.random.default_rng(0).standard_t(6, 2500) * 0.008
    returns[2000] = -0.09
    records = alerts(tape(100 * np.exp(returns.cumsum()), gap=86_400))
    opened = [at(each.ts) for each in records if each.status == "open"]
    assert START + 2000 * 86_400 * SECOND in opened
    assert len(opened) < 0.03 * 2500


def test_the_metric_profile_takes_levels_of_any_sign():
    values = np.random.default_rng(0).normal(0, 1, 3000)
    values[2500] = -14
    records = alerts(tape(values, gap=60), profile="metric")
    strongest = max(records, key=lambda alert: alert.strength)
    assert strongest.observed == -14
    assert all(alert.p_value is not None for alert in records)


def test_a_snapshot_stays_as_it_was_taken_while_the_status_follows_the_incident():
    prices = walk(3100)
    prices[[3000, 3030]] += 0.5, -3
    ticks, shard = tape(prices), Shard(load_settings())
    (opened,) = shard.process(ticks[:3010]).alerts
    assert shard.status().open_alerts == [opened]
    details = shard.save().details
    taken = copy.deepcopy(details)
    (updated,) = shard.process(ticks[3010:]).alerts
    assert shard.status().open_alerts == [updated]
    assert details == taken != shard.save().details
