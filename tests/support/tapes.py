"""Small made-up tapes, and the alerts that a shard raises on them."""

from dataclasses import replace

import numpy as np

from tickwatch.config.loading import load_settings
from tickwatch.stream.shard.shard import Shard
from tickwatch.stream.state.snapshots import Encoded, decode
from tickwatch.stream.ticks import Labels, Ticks

SECOND = 10**9
COLUMNS = ("time", "price", "bid", "ask", "size", "side", "seq")


def at(text):
    return int(np.datetime64(text.removesuffix("Z"), "ns").astype(np.int64))


START = at("2026-01-05T15:00:00")


def walk(count, seed=0, start=100.0):
    """Prices on a one-cent grid."""
    steps = np.random.default_rng(seed).choice([-1, 0, 0, 1], count)
    return np.round(start + 0.01 * steps.cumsum(), 2)


def tape(price, symbol="A", gap=1.0, start=START, time=None, **columns):
    if time is None:
        time = start + (np.arange(len(price)) * gap * SECOND).astype(np.int64)
    return Ticks.of(symbol, time, price=price, **columns)


def quotes(bid, ask, **options):
    return tape(np.full(len(bid), np.nan), bid=bid, ask=ask, **options)


def merged(*tapes):
    """One-symbol tapes as one feed, in time order."""
    columns = {name: np.concatenate([getattr(each, name) for each in tapes]) for name in COLUMNS}
    codes = np.repeat(np.arange(len(tapes)), [len(each) for each in tapes]).astype(np.int32)
    ticks = Ticks.of(Labels(codes, [each.symbol.names[0] for each in tapes]), **columns)
    ordered = ticks[np.argsort(ticks.time, kind="stable")]
    return replace(ordered, position=np.arange(len(ticks)))


def shard(**settings):
    """A shard whose settings are dotted keys, with `__` for each dot."""
    return Shard(load_settings(None, {k.replace("__", "."): v for k, v in settings.items()}))


def alerts(ticks, **settings):
    return shard(**settings).process(ticks).alerts


def restarted(ticks, every, **settings):
    """The alerts of a shard that is saved, and loaded anew, after each batch."""
    monitor, records = shard(**settings), []
    for start in range(0, len(ticks), every):
        records += monitor.process(ticks[start : start + every]).alerts
        state, monitor = (
            decode(b"".join(Encoded(monitor.save()).chunks(1 << 20))),
            shard(**settings),
        )
        assert monitor.load(state) == []
    return records


def story(records):
    return [(alert.kind, alert.status) for alert in records]


def rule_story(ticks, **settings):
    return story(alert for alert in alerts(ticks, **settings) if alert.p_value is None)
