from functools import cache

import numpy as np
import orjson
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.tapes import SECOND, START, merged, shard, tape, walk
from tickwatch.config.errors import InputError
from tickwatch.detectors.series.sdar import Sdar
from tickwatch.evaluation.simulation.simulator import Market
from tickwatch.stream.state.parts import State
from tickwatch.stream.ticks import Ticks

TRAINING = {"watches__jump_lstm__parameters": {"first_training": 5000}, "budget": 50}


@cache
def faulty_market():
    market = Market(8, seed=2, quotes=True, two_venues=2, bars_and_book=True)
    ticks = market.tape(seconds=4500, faults=list(market.faults(after=900, every=100, until=4000)))
    return ticks, shard(**TRAINING).process(ticks).alerts


def restored(monitor, **changes):
    state, successor = monitor.save(), shard(**changes)
    notes = successor.load(State(state.arrays, orjson.loads(orjson.dumps(state.details))))
    return successor, notes


@pytest.mark.parametrize("size", [7, 997, 30_000])
def test_alerts_do_not_depend_on_the_batch_size(size):
    ticks, wanted = faulty_market()
    monitor = shard(**TRAINING)
    batches = (ticks[start : start + size] for start in range(0, len(ticks), size))
    assert [alert for batch in batches for alert in monitor.process(batch).alerts] == wanted
    assert len({alert.kind for alert in wanted}) >= 10
    assert len({alert.id for alert in wanted}) == len(wanted)


def test_alerts_do_not_depend_on_restarts():
    ticks, wanted = faulty_market()
    monitor, records = shard(**TRAINING), []
    for start in range(0, len(ticks), 4001):
        records += monitor.process(ticks[start : start + 4001]).alerts
        monitor, notes = restored(monitor, **TRAINING)
        assert notes == []
    assert records == wanted


def test_changing_one_watch_rewarms_that_watch_alone():
    monitor = shard()
    monitor.process(tape(walk(2000)))
    changes = {"watches__jump_uq__parameters": {"discount": 0.1}, "watches__swing__share": 0.2}
    successor, notes = restored(monitor, **changes)
    assert notes == ["watch jump_uq has changed, so it warms up afresh"]
    (alert,) = successor.process(tape([105.0], start=START + 2000 * SECOND)).alerts
    assert alert.detectors == ("lstm",)


def test_a_detector_that_raises_is_isolated_and_reported(monkeypatch):
    monkeypatch.setattr(Sdar, "score_into", lambda *_: 1 / 0)
    prices, monitor = walk(4000), shard()
    prices[3000] += 2
    assert monitor.process(tape(prices)).alerts[0].detectors == ("lstm", "uq")
    assert "ZeroDivisionError" in monitor.status().failed_watches["change"]


def test_a_watch_can_be_limited_to_a_pattern():
    prices = walk(4000)
    prices[3000] += 2
    monitor = shard(watches__jump_pca__symbols="B*", watches__jump_uq__except_symbols="B*")
    first, second, *_ = monitor.process(merged(tape(prices), tape(prices, "B"))).alerts
    assert (first.detectors, second.detectors) == (("lstm", "uq"), ("lstm", "pca"))


def test_a_watch_that_sees_nothing_hides_no_material_jump():
    prices = walk(4000)
    prices[3000] += 0.4
    blind = {"signal": "return", "detector": "volatility", "kind": "price_jump"}
    (alone, _), (fused, _) = (
        shard(**more).process(tape(prices)).alerts for more in ({}, {"watches__blind": blind})
    )
    assert fused.ts == alone.ts
    assert alone.strength - 1 < fused.strength < alone.strength


def test_the_symbols_of_a_history_that_never_tick_can_be_dropped():
    monitor = shard()
    monitor.process(merged(*(tape(walk(100), name) for name in "ABC")))
    monitor.end_history()
    monitor.keep_only(lambda symbol: symbol != "A")
    monitor.process(tape(walk(5), "B"))
    assert monitor.slot_names == ["", "B", "C"]
    monitor.drop_unseen()
    assert monitor.slot_names == ["", "B", ""]


def test_a_slow_detector_is_refused_on_ticks():
    with pytest.raises(InputError, match="runs on bars"):
        shard(watches__mine={"signal": "return", "detector": "river", "kind": "price_jump"})


def test_symbols_over_the_limit_are_refused_until_an_idle_one_expires():
    monitor = shard(limits__symbols_per_shard=2, limits__symbol_expiry="1h")
    ticks = merged(tape([7.0], "OLD"), tape(walk(70_000)), tape(np.full(70, 3.0), "NEW", gap=1000))
    rejects = monitor.process(ticks).rejects
    assert [reject.reason for reject in rejects] == ["symbol_limit"] * 66
    assert sorted(monitor.symbols) == ["A", "NEW"]


def test_status_shows_readiness_and_the_expected_band():
    monitor = shard()
    monitor.process(merged(tape(walk(8000)), tape(walk(50), "B", start=START + 7950 * SECOND)))
    status = monitor.status()
    assert (list(status.symbols), status.ready.tolist()) == (["A", "B"], [True, False])
    assert (status.lower < status.price).all()
    assert (status.price < status.upper).all()
    assert status.detector_seconds["sdar"] > 0


def test_a_history_warms_up_without_leaving_incidents_or_silence():
    history, monitor = walk(8000), shard()
    history[-5] += 3
    monitor.process(tape(history))
    monitor.end_history()
    assert monitor.symbols == monitor.notice_silence(10**15) == []
    live = tape(history[-1] + np.array([0, 0.01, 1]), start=START + 86_400 * SECOND)
    assert [(each.kind, each.status) for each in monitor.process(live).alerts] == [
        ("price_jump", "open")
    ]


NUMBERS = st.floats() | st.sampled_from([0.0, 1.0, 100.0, 100.01, 1e-29, 1e29])
ROWS = st.tuples(
    st.sampled_from("AB"),
    st.integers(-(2**63), 2**63 - 1) | st.integers(START, START + 1000 * SECOND),
    *[NUMBERS] * 4,
    st.integers(-1, 2**63 - 1),
)


@settings(max_examples=150)
@given(st.lists(ROWS, min_size=1, max_size=40), st.sampled_from(["market", "metric"]))
def test_no_ticks_can_crash_a_shard(rows, profile):
    monitor = shard(profile=profile)
    monitor.process(tape(walk(200), size=5.0, start=START - 200 * SECOND))
    symbol, time, price, bid, ask, size, seq = zip(*rows, strict=True)
    ticks = Ticks.of(list(symbol), time, price=price, bid=bid, ask=ask, size=size, seq=seq)
    records = monitor.process(ticks).alerts + monitor.notice_silence(10**13)
    records += monitor.process(tape(walk(200), size=5.0, start=START + 2000 * SECOND)).alerts
    assert all(orjson.loads(alert.to_json())["strength"] >= 1 for alert in records)
    assert restored(monitor, profile=profile)[1] == []
    assert monitor.status().failed_watches == {}
