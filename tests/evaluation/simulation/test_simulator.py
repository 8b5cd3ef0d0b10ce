import itertools

import numpy as np
import pytest

from tickwatch.config.errors import InputError
from tickwatch.evaluation.simulation.faults import KINDS
from tickwatch.evaluation.simulation.simulator import Market
from tickwatch.evaluation.simulation.tape import rows_by_symbol
from tickwatch.stream.ticks import SECOND, concatenate


def assert_same(first, second):
    np.testing.assert_array_equal(first.symbol.codes, second.symbol.codes)
    for column in ("time", "price", "bid", "ask", "size", "side", "seq", "position"):
        np.testing.assert_array_equal(getattr(first, column), getattr(second, column))


def returns(ticks, market, seconds, every):
    grid = market.start + np.arange(every, seconds, every) * SECOND
    return {
        symbol: np.diff(np.log(ticks.price[rows][np.searchsorted(ticks.time[rows], grid) - 1]))
        for symbol, rows in rows_by_symbol(ticks).items()
    }


def test_a_seed_gives_the_same_ticks_for_any_batch_size_and_end():
    def batches(**limits):
        market = Market(7, seed=3, quotes=True)
        return market.ticks(faults=market.faults(after=100, every=200), **limits)

    whole = concatenate(batches(count=90_000))
    assert len(whole) == 90_000
    assert_same(concatenate(batches(count=90_000, batch=777)), whole)
    for part in (concatenate(batches(seconds=3000)), concatenate(itertools.islice(batches(), 6))):
        assert len(part) > 30_000
        assert_same(part, whole[: len(part)])


def test_another_seed_gives_another_market():
    assert not np.array_equal(*(Market(seed=seed).tape(count=100).price for seed in (0, 1)))


@pytest.mark.parametrize(
    ("symbols", "rate"), [(1, 50_000), (1, 2), (5, 1 / 86_400), (500, 2), (50_000, 0.01)]
)
def test_any_size_and_rate(symbols, rate):
    start, seconds = 1_000_000_000 * SECOND, max(50_000 / symbols, 8) / rate
    market = Market(symbols, rate=rate, start=start)
    ticks = market.tape(seconds=seconds)
    assert len(set(market.symbols)) == symbols
    assert len(ticks) == pytest.approx(symbols * rate * seconds, rel=0.4)
    assert start <= ticks.time[0] <= ticks.time[-1] < start + seconds * SECOND
    assert (np.diff(ticks.time) >= 0).all()
    assert (ticks.price > 0).all()


def test_trades_look_like_a_real_tape():
    ticks = Market(8).tape(seconds=20_000)
    np.testing.assert_array_equal(ticks.price, np.round(ticks.price, 2))
    assert set(ticks.side) == {-1, 1}
    assert np.median(ticks.size) == 100 < ticks.size.max() / 50
    for rows in rows_by_symbol(ticks).values():
        changes = np.diff(ticks.price[rows])
        assert 0.45 < (changes == 0).mean() < 0.89
        assert 0.22 < (np.diff(ticks.time[rows]) == 0).mean() < 0.54
        assert np.corrcoef(changes[1:], changes[:-1])[0, 1] < -0.03  # bid-ask bounce
        np.testing.assert_array_equal(ticks.seq[rows], np.arange(len(rows)) + 1)


def test_volatility_clusters_and_sectors_move_together():
    market = Market(8, rate=0.5)
    moves = returns(market.tape(seconds=200_000), market, 200_000, every=60)
    for each in moves.values():
        assert np.corrcoef(np.abs(each[1:]), np.abs(each[:-1]))[0, 1] > 0.06
    (first, peer, *_), (stranger, *_) = market.sectors.values()
    within, across = np.corrcoef([moves[first], moves[peer], moves[stranger]])[0, 1:]
    assert within > across + 0.1 > 0.15


def test_quotes_are_rows_of_their_own_and_never_crossed():
    ticks = Market(quotes=True).tape(count=20_000)
    quotes = ticks[np.isnan(ticks.price)]
    assert 0.3 < len(quotes) / len(ticks) < 0.7
    assert (quotes.bid < quotes.ask).all()


def test_planned_faults_take_every_kind_and_do_not_overlap_in_a_symbol():
    market = Market(2, quotes=True, two_venues=1, bars_and_book=True)
    faults = list(market.faults(after=500, every=30, until=9000))
    assert {fault.kind for fault in faults} == set(KINDS)
    assert faults[0].start == market.start + 500 * SECOND
    assert max(fault.end for fault in faults) <= market.start + 9000 * SECOND
    for symbol in market.symbols:
        own = [fault for fault in faults if fault.symbol == symbol]
        assert all(one.end < other.start for one, other in itertools.pairwise(own))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Market(0), "a symbol or more"),
        (lambda: Market(rate=0), "rate above 0"),
        (lambda: Market().tape(), "needs an end"),
        (lambda: Market().fault("price_jumps", 1), "did you mean 'price_jump'"),
        (lambda: Market().fault("crossed_quote", 1), "quotes=True"),
        (lambda: Market().fault("stale", 1, "SPY"), "no symbol 'SPY'"),
    ],
)
def test_wrong_arguments_are_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
