"""The ticks that a shard cuts out around an incident."""

import numpy as np
import pytest

from support.tapes import SECOND, START, alerts, merged, shard, tape, walk
from tickwatch.config.loading import load_settings
from tickwatch.console.close_ups import CloseUps
from tickwatch.stream.shard.recent import AFTERWARDS, LATEST, Recent
from tickwatch.stream.shard.shard import Shard
from tickwatch.stream.ticks import labels

AT = 5000


def shown(ticks, batch):
    """The alerts, and the ticks that the console makes of the first incident's bulletins."""
    monitor, recent, kept, records = shard(), Recent(), CloseUps(lambda _: None, 10), []
    monitor.recent = recent
    for start in range(0, len(ticks), batch):
        records += (found := monitor.process(ticks[start : start + batch]).alerts)
        for number, bulletin in enumerate(recent.take(found)):
            kept.add(*bulletin.name[1:], 100 * start + number, bulletin.value)
    return records, kept.ticks(records[0].incident)


@pytest.mark.parametrize("batch", [7, 2 * AT + 1, 100_000])
def test_every_tick_near_an_alert_is_shown_with_the_reports_band(batch):
    prices = walk(AT + 600)
    prices[AT] += 1
    ticks = merged(tape(prices), tape(walk(len(prices), 1, 50), "B"))
    records, series = shown(ticks, batch)
    assert records == alerts(ticks)
    seconds = ((np.array(series["time"]) - START // 10**6) // 1000).astype(int)
    assert set(range(AT - LATEST, AT + AFTERWARDS + 1)) <= set(seconds)
    assert AT - 600 <= seconds[0] < AT - 500
    assert len(seconds) < 500
    assert series["price"] == prices[seconds].tolist()
    assert series["after_gap"] == (np.diff(seconds, prepend=seconds[0]) > 1).tolist()
    trace = Shard(load_settings(), trace=True).process(ticks).trace
    for edge in "lower", "upper":
        assert series[edge] == pytest.approx(getattr(trace, edge)[trace.slot == 0][seconds])


def test_a_venue_that_the_consensus_leaves_out_is_shown_beside_the_others():
    prices = walk(AT + 600)
    apart = prices + 0.6 * (np.arange(len(prices)) >= AT)
    times = np.repeat(START + np.arange(len(prices)) * SECOND, 3)
    venues = labels(["north", "south", "east"] * len(prices))
    ticks = tape(np.stack([prices, prices, apart], 1).ravel(), time=times, venue=venues)
    _, series = shown(ticks, 1000)
    away = {
        (venue, round(own - price, 1))
        for time, venue, own, price in zip(
            *(series[name] for name in ("time", "venue", "own_price", "price")), strict=True
        )
        if time >= (START + AT * SECOND) / 1e6
    }
    assert away == {("north", 0), ("south", 0), ("east", 0.6)}


def test_a_symbol_that_takes_over_a_slot_gets_none_of_its_ticks():
    monitor = shard()
    monitor.recent = recent = Recent()
    monitor.process(tape(walk(100, start=7.0), "GONE"))
    monitor.keep_only(lambda _: False)
    found = monitor.process(
        tape(np.array([100.0, 100.0, 150.0]), start=START + 100 * SECOND)
    ).alerts
    (bulletin,) = recent.take(found)
    assert b'"price":[100.0,100.0,150.0]' in bulletin.value
