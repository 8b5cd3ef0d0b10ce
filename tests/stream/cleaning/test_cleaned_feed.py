import json

import numpy as np
import pytest

from support.groups import MODEL, START, walk
from tickwatch.config.loading import load_settings
from tickwatch.stream.cleaning.feed import CleanedFeed
from tickwatch.stream.cleaning.series import read_network
from tickwatch.stream.decoding.encoding import encode_ticks
from tickwatch.stream.state import snapshots
from tickwatch.stream.ticks import Ticks

SECOND = 10**9


def feed():
    return CleanedFeed(read_network(MODEL), load_settings())


def restored(state):
    fresh = feed()
    fresh.load(snapshots.decode(b"".join(snapshots.Encoded(state).chunks(1 << 20))))
    return fresh


def tape():
    prices = np.stack([walk(200), walk(200, seed=1)], axis=1).ravel()
    prices[201], prices[300] = 150.0, 0.0
    return Ticks.of(["A", "B"] * 200, START + np.arange(400) * SECOND, price=prices, size=5.0)


@pytest.mark.parametrize("batch", [1, 7, 400])
def test_every_tick_comes_out_once_in_order_and_only_bad_ones_change(batch):
    ticks, cleaner, cleaned = tape(), feed(), []
    for start in range(0, 400, batch):
        cleaned += cleaner.process(ticks[start : start + batch])
        cleaner = restored(cleaner.save()) if start % 49 == 0 else cleaner
    assert len(cleaned) == 390
    assert cleaner.notice_silence(9 * SECOND) == []
    cleaned += cleaner.notice_silence(10 * SECOND)
    changed = {row: tick.originals for row, tick in enumerate(cleaned) if tick.originals}
    assert changed == {201: {"price": 150.0}, 300: {"price": 0.0}}
    ticks.price[[201, 300]] = ticks.price[[199, 298]]
    assert [tick.message for tick in cleaned] == encode_ticks(ticks)


def test_a_new_owner_does_not_send_again_what_a_silence_let_go():
    ticks, first = tape(), feed()
    first.process(ticks[:100])
    snapshot = first.save()
    first.process(ticks[100:202])
    assert json.loads(first.notice_silence(60 * SECOND)[-1].message)["price"] == 150.0
    first.process(ticks[202:205])
    second = restored(snapshot)
    second.recall(first.take_decisions())
    second.process(ticks[100:205])
    assert second.process(ticks[205:]) == first.process(ticks[205:])


def test_each_side_of_a_quote_is_a_series_and_an_absent_side_is_no_fault():
    bids = walk(200)
    asks = np.where(np.arange(200) % 2, 0.0, bids + 0.01)
    bids[100] = 1.0
    cleaned = feed().process(Ticks.of("A", START + np.arange(200) * SECOND, bid=bids, ask=asks))
    assert [tick.originals for tick in cleaned if tick.originals] == [{"bid": 1.0}]
