from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from tickwatch.evaluation.simulation.faults import (
    BAR_KINDS,
    KINDS,
    STATISTICAL_KINDS,
    VENUE_KINDS,
    Habit,
)
from tickwatch.evaluation.simulation.injection import Injector
from tickwatch.evaluation.simulation.planning import HISTORY, Planner
from tickwatch.evaluation.simulation.simulator import Market
from tickwatch.evaluation.simulation.tape import values
from tickwatch.stream.ticks import SECOND, Ticks, concatenate

MARKET = Market(3, quotes=True)
QUIET = MARKET.tape(seconds=2500)

NEED_MORE = (*VENUE_KINDS, *BAR_KINDS, "liquidity_drop")


def own(ticks):
    return ticks[ticks.symbol.codes == 0]


def planted(kind):
    """The fault, and its symbol's ticks during it: as they were and as they are."""
    fault = MARKET.fault(kind, at=900)
    tapes = own(QUIET), own(MARKET.tape(seconds=2500, faults=[fault]))
    return fault, *(each[(each.time >= fault.start) & (each.time < fault.end)] for each in tapes)


def moved(before, after):
    return np.log(values(after, True) / values(before, True))


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind not in NEED_MORE])
def test_a_fault_touches_nothing_earlier_and_no_other_symbol(kind):
    fault = MARKET.fault(kind, at=900)
    faulty = MARKET.tape(seconds=2500, faults=[fault])
    earlier = np.searchsorted(QUIET.time, fault.start)
    for column in ("time", "price", "bid", "ask", "size", "seq"):
        before, after = getattr(QUIET, column), getattr(faulty, column)
        np.testing.assert_array_equal(before[:earlier], after[:earlier])
        np.testing.assert_array_equal(
            before[QUIET.symbol.codes > 0], after[faulty.symbol.codes > 0]
        )
    steps = np.diff(own(faulty).seq)
    assert sorted(steps[steps != 1]) == ([501] if kind == "sequence_gap" else [])
    assert (np.diff(faulty.time) < 0).sum() == (kind == "clock")
    if kind != "price_band":
        np.testing.assert_array_equal(faulty.price, np.round(faulty.price, 2))


@pytest.mark.parametrize("kind", VENUE_KINDS)
def test_a_fault_of_a_venue_touches_that_venue_alone(kind):
    market = Market(2, quotes=True, two_venues=1)
    fault = market.fault(kind, at=900)
    quiet, faulty = (market.tape(seconds=2500, faults=each) for each in ([], [fault]))
    changed = faulty[values(quiet, True) != values(faulty, True)]
    assert len(changed) > 50
    assert set(changed.venue.tolist()) == {fault.venue} == {"SOUTH"}
    assert fault.start <= changed.time.min() <= changed.time.max() < fault.end


@pytest.mark.parametrize("kind", ["price_drift", "volatility_shift", "frozen", "stale", "clock"])
def test_a_fault_runs_on_across_batches(kind):
    def through(size):
        injector = Injector([MARKET.fault(kind, at=900)], {"TECH.A": Habit(1, 0.01, 0, 0)})
        return concatenate(
            injector.apply(QUIET[at : at + size]) for at in range(0, len(QUIET), size)
        )

    whole, pieces = through(len(QUIET)), through(97)
    for column in ("time", "price", "bid", "seq"):
        np.testing.assert_array_equal(getattr(whole, column), getattr(pieces, column))


def test_a_jump_is_one_print():
    fault, before, after = planted("price_jump")
    assert moved(before, after)[0] == pytest.approx(fault.size, rel=0.05)
    assert not moved(before, after)[1:].any()


def test_a_drift_builds_up_and_holds():
    fault, before, after = planted("price_drift")
    assert np.abs(np.diff(moved(before, after))).max() < fault.size / 10
    end = moved(own(QUIET), own(MARKET.tape(seconds=2500, faults=[fault])))[-1]
    assert end == pytest.approx(fault.size, rel=0.02)


def test_a_volatility_shift_multiplies_the_moves():
    _, before, after = planted("volatility_shift")
    assert np.diff(values(after, True)).std() > 3 * np.diff(values(before, True)).std()


def test_a_pump_lifts_price_volume_and_arrivals_and_falls_back():
    fault, before, after = planted("pump")
    old, new = (len(set(each.time[each.price > 0])) for each in (before, after))
    assert new > 20 * old
    assert np.nansum(after.size) > 20 * np.nansum(before.size)
    assert np.nanmax(after.price) > np.nanmin(before.price) * (1 + 0.9 * fault.size)
    assert values(after, True)[-1] == pytest.approx(values(before, True)[-1], rel=fault.size / 10)


@pytest.mark.parametrize(
    ("kind", "holds"),
    [
        ("volume_surge", lambda old, new: np.nansum(new.size) == 30 * np.nansum(old.size)),
        (
            "spread_blowout",
            lambda old, new: np.nanmin((new.ask - new.bid) / (old.ask - old.bid)) > 14,
        ),
        ("crossed_quote", lambda old, new: np.nanmin(new.bid - new.ask) > 0),
        (
            "unusual_shape",
            lambda old, new: moved(old, new).min() < -1e-3 < 1e-3 < moved(old, new).max(),
        ),
        ("invalid_price", lambda old, new: np.fmax(new.price, new.bid)[0] < 0),
        ("price_band", lambda old, new: moved(old, new)[0] == pytest.approx(np.log(100))),
        ("frozen", lambda old, new: np.nanmin(new.price) == np.nanmax(new.price)),
        ("stale", lambda old, new: len(old) > 50 and not len(new)),
    ],
)
def test_a_fault_does_what_its_name_says(kind, holds):
    _, before, after = planted(kind)
    assert holds(before, after)


def plan(ticks, kinds=STATISTICAL_KINDS, prices=True, each=3):
    planner = Planner(ticks, prices=prices, grace=120, seed=0)
    planner.add(kinds, each, ticks.time[0], ticks.time[-1])
    return planner


def changes(planner, ticks):
    """By how much each price that a fault altered was moved."""
    moves = [each.planted(ticks).price - ticks.price[each.rows] for each in planner.episodes()]
    return np.concatenate(moves)[np.abs(np.concatenate(moves)) > 1e-3 * ticks.price.std()]


def test_planned_faults_suit_the_columns_and_leave_the_input_alone():
    trades = Market(5).tape(seconds=20_000)
    prices = trades.price.copy()
    planner = plan(trades)
    assert sorted(fault.kind for fault in planner.faults) == sorted(
        3 * [kind for kind in STATISTICAL_KINDS if kind != "spread_blowout"]
    )
    episodes = planner.episodes()
    assert {fault for each in episodes for fault in each.faults} == set(planner.faults)
    for each in episodes:
        assert len({fault.symbol for fault in each.faults}) == len(each.faults)
        before, after = trades[each.rows], each.planted(trades)
        assert (before.price @ before.size) != (after.price @ after.size)
        assert after.time[-1] > max(fault.end for fault in each.faults) + 120 * SECOND
    np.testing.assert_array_equal(trades.price, prices)


def test_planned_faults_are_sized_by_the_data_not_by_the_unit_of_price():
    dollars = Market(1).tape(seconds=20_000)
    coins = replace(dollars, price=dollars.price * 1e-6)
    first, second = (plan(ticks, ["price_jump"], each=8) for ticks in (dollars, coins))
    sizes = np.abs([fault.size for fault in first.faults])
    assert np.abs([fault.size for fault in second.faults]) == pytest.approx(sizes, rel=1e-3)
    assert changes(second, coins) * 1e6 == pytest.approx(changes(first, dollars))
    ratios = sizes / np.diff(np.log(dollars.price)).std()
    assert 4 < ratios.min() < ratios.max() < 50


def test_faults_keep_clear_of_the_start_the_close_and_each_other():
    ticks = Market(1).tape(seconds=40_000)
    close, reopening = MARKET.start + 15_000 * SECOND, MARKET.start + 30_000 * SECOND
    ticks = ticks[(ticks.time < close) | (ticks.time > reopening)]
    faults = plan(ticks, ["price_drift"], each=100).faults
    assert 8 < len(faults) < 100
    assert faults[0].start >= ticks.time[HISTORY]
    assert all(one.end < other.start for one, other in pairwise(faults))
    assert not any(close + 100 * SECOND < fault.end < reopening for fault in faults)


def test_a_series_around_zero_gets_faults_in_its_own_units():
    noise = np.random.default_rng(0).normal(0, 2, 5000)
    ticks = Ticks.of("rate", np.arange(5000) * 60 * SECOND, price=noise)
    jumps = np.abs(changes(plan(ticks, ["price_jump", "pump"], prices=False), ticks))
    assert len(jumps) == 3
    assert 15 < jumps.min() < jumps.max() < 100
