import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tickwatch.sinks.report import prices as prices_module
from tickwatch.sinks.report.prices import CLOSE_UP_TICKS, Prices
from tickwatch.sinks.report.thinning import POINT, in_order, outline
from tickwatch.sinks.status import Trace

SECOND = 10**9


def trace(time, price, slot=0, symbols=("A",), reach=1.0):
    price = np.asarray(price, float)
    slots = np.full(len(price), slot, np.int32)
    return Trace(symbols, slots, np.asarray(time, np.int64), price, price - reach, price + reach)


@pytest.fixture
def small(monkeypatch):
    """The same code with a hundredth of the memory, so that it thins many times."""
    monkeypatch.setattr(prices_module, "POINTS_BETWEEN_THINNINGS", 5000)
    monkeypatch.setattr(prices_module, "POINTS_IN_MEMORY", 10_000)
    monkeypatch.setattr(prices_module, "POINTS_ON_PAGE", 2500)


def fed(time, price, moments=(), batch=1000):
    prices = Prices()
    for first in range(0, len(time), batch):
        prices.add(trace(time[first : first + batch], price[first : first + batch]))
        if prices.needs_thinning:
            prices.thin([each for each in moments if each[1] <= time[first : first + batch][-1]])
    prices.thin(moments)
    (points,) = prices.for_page(["A"], moments)
    return points


@given(
    st.lists(
        st.tuples(st.integers(0, 2), st.integers(-(2**63), 2**63 - 1), st.floats(-1e9, 1e9)),
        max_size=200,
    ),
    st.integers(5, 40),
)
def test_any_points_fit_the_quota_and_keep_their_extremes(rows, quota):
    points = in_order(np.array([(*row, np.nan, np.nan, False) for row in rows], POINT))
    kept = points[outline(points, quota)]
    for symbol in set(points["symbol"]):
        before, after = (each[each["symbol"] == symbol] for each in (points, kept))
        assert len(after) <= quota
        assert len(after) == len(before) or len(before) > quota
        for column in "time", "price":
            assert after[column].min() == before[column].min()
            assert after[column].max() == before[column].max()


def test_every_lone_spike_survives_repeated_thinning(small):
    random = np.random.default_rng(1)
    count = 400_000
    time = np.cumsum(random.integers(0, SECOND, count))
    price = 100 + np.cumsum(random.normal(0, 0.001, count))
    spikes = np.arange(1234, count, 4999)
    price[spikes] += random.choice([-0.5, 0.5], len(spikes))
    points = fed(time, price)
    assert 500 < len(points) <= 2500
    assert set(zip(time[spikes], price[spikes], strict=True)) <= set(
        points[["time", "price"]].tolist()
    )


def test_a_print_outside_its_band_survives_inside_a_steep_move():
    points = np.zeros(1000, POINT)
    points["time"] = points["price"] = np.arange(1000)
    points["lower"], points["upper"] = points["price"] - 1, points["price"] + 1
    points["price"][300] += 20
    assert np.flatnonzero(outline(points, 5)).tolist() == [0, 300, 999]


def test_a_stray_timestamp_costs_no_detail(small):
    time, price = np.arange(100_000) * SECOND, np.random.default_rng(2).normal(100, 1, 100_000)
    plain = len(fed(time, price))
    time[500] = 2**62
    assert len(fed(time, price)) >= plain


@pytest.mark.parametrize("row", [30_000, 30_003, 29_995])
def test_every_tick_around_an_incident_is_kept_even_across_a_thinning(small, row):
    time, price = np.arange(100_000) * SECOND, np.random.default_rng(3).normal(100, 1, 100_000)
    points = fed(time, price, [("A", time[row], CLOSE_UP_TICKS)])
    assert set(time[row - CLOSE_UP_TICKS : row + CLOSE_UP_TICKS]) <= set(points["time"])
    assert (points["after_gap"][1:] == (np.diff(points["time"]) > SECOND)).all()


def test_a_reused_slot_is_another_symbol_and_unusable_prices_are_left_out():
    prices, names = Prices(), ["A"]
    prices.add(trace([1, 2], [10, np.inf], symbols=names))
    names[0] = "B"
    prices.add(trace([3], [20], symbols=names))
    prices.thin(())
    assert [each["price"].tolist() for each in prices.for_page(["A", "B"], ())] == [[10], [20]]
