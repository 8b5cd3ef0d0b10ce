import os
import re
import subprocess
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from prometheus_client import generate_latest

from support.records import HOSTILE, START, Clock, alert, shard_status
from support.services import require_program
from tickwatch.config.metrics import MetricsSettings
from tickwatch.sinks.metrics import Metrics
from tickwatch.sinks.status import VenueStatus

STORED = Path(__file__).with_name("fixtures") / "scrape.txt"
FIRST, SECOND = ("ticks", 0), ("ticks", 1)


def monitor(**settings):
    clock = Clock()
    return Metrics(MetricsSettings(**settings), clock), clock


def values(metrics, name, label="symbol"):
    samples = [each for family in metrics.registry.collect() for each in family.samples]
    found = [each for each in samples if each.name == f"tickwatch_{name}"]
    assert len({tuple(each.labels.items()) for each in found}) == len(found), "a series twice"
    return {each.labels.get(label): each.value for each in found}


def busy_monitor():
    metrics, _ = monitor()
    jump = alert(strength=8.4, severity="critical")
    metrics.restored("latest", 0.3)
    metrics.lost(7)
    metrics.processed(
        FIRST,
        messages=1003,
        ticks=1000,
        skipped=2,
        skipped_by_reason={"heartbeat": 2},
        rejects=["not_json"],
        alerts=[jump],
        strengths={"IBM": 1.25},
    )
    metrics.transaction("committed", 0.02)
    metrics.transaction("aborted")
    status = shard_status(
        ["SPY", "IBM"],
        ready=np.array([True, False]),
        lower=np.array([99.5, np.nan]),
        upper=np.array([100.5, np.nan]),
        realised_rate=np.array([4.5, np.nan]),
        open_alerts=[jump],
        detector_seconds={"sdar": 0.25},
        failed_watches={"shapes": "it broke"},
        venues=[
            VenueStatus("SPY", "north", 100.0, 0.0, 0, None),
            VenueStatus("SPY", "south", 101.0, 0.01, 0, "venue_divergence"),
        ],
    )
    metrics.status(FIRST, status)
    metrics.lag(FIRST, 12)
    metrics.split_symbols(1)
    with mock.patch("time.time", return_value=START + 1):
        metrics.snapshot(FIRST, size=4096, seconds=0.04)
    metrics.beat()
    return metrics


def test_the_scrape_is_the_stored_one():
    """Names and labels are a promise. After adding one, run this with REWRITE_FIXTURES=1."""
    lines = generate_latest(busy_monitor().registry).decode().splitlines(keepends=True)
    ours = "".join(line for line in lines if "tickwatch_" in line)
    ours = re.sub(r'version="[^"]+"', 'version="VERSION"', ours)
    if os.environ.get("REWRITE_FIXTURES"):
        STORED.write_text(ours)
    assert ours == STORED.read_text()


def test_the_manual_lists_every_metric_and_no_other():
    manual = (Path(__file__).parents[2] / "docs/reference/metrics.md").read_text()
    monitors = manual.partition("## `tickwatch alerts`")[0]
    listed = set(re.findall(r"^\| `(tickwatch_\w+)`", monitors, re.MULTILINE))
    assert listed == set(re.findall(r"^# TYPE (\w+)", STORED.read_text(), re.MULTILINE))


def test_promtool_passes_a_scrape_with_hostile_symbols():
    metrics = busy_monitor()
    metrics.status(SECOND, shard_status(HOSTILE))
    command = [require_program("promtool", "prometheus"), "check", "metrics"]
    done = subprocess.run(command, input=generate_latest(metrics.registry), capture_output=True)
    assert (done.returncode, done.stdout + done.stderr) == (0, b"")
    assert values(metrics, "symbol_price").keys() >= set(HOSTILE)


def test_series_vanish_with_their_partition():
    metrics = busy_monitor()
    metrics.status(SECOND, shard_status(["BAC"]))
    metrics.release(FIRST)
    scrape = generate_latest(metrics.registry).decode()
    assert not re.search('SPY|IBM|partition="0"|shapes', scrape)
    assert values(metrics, "symbol_price") == {"BAC": 100}
    assert not any(values(metrics, "open_incidents", "kind").values())


def test_the_watchlist_then_open_incidents_then_the_strongest_fill_the_limit():
    metrics, _ = monitor(watchlist=["S99?"], symbol_limit=13)
    symbols = [f"S{number}" for number in range(5000)]
    metrics.status(FIRST, shard_status(symbols, open_alerts=[alert(symbol="S4000", strength=1)]))
    metrics.processed(FIRST, strengths={f"S{number}": number / 100 for number in range(100, 900)})
    listed = {f"S99{digit}" for digit in range(10)}
    assert values(metrics, "symbol_price").keys() == listed | {"S4000", "S899", "S898"}


@pytest.mark.parametrize("limit", [0, 7])
def test_neither_a_wide_watchlist_nor_a_storm_passes_the_limit(limit):
    metrics, _ = monitor(watchlist="*", symbol_limit=limit)
    symbols = [f"S{number}" for number in range(300)]
    storm = [alert(symbol, symbol=symbol) for symbol in symbols]
    metrics.status(FIRST, shard_status(symbols, open_alerts=storm))
    for name in "symbol_price", "symbol_open_incidents":
        assert len(values(metrics, name)) == limit
    assert metrics.registry.get_sample_value(
        "tickwatch_open_incidents", {"kind": "price_jump", "severity": "warning"}
    ) == len(storm)


def test_a_symbol_keeps_its_series_until_another_is_clearly_more_anomalous():
    metrics, clock = monitor(symbol_limit=1)
    metrics.status(FIRST, shard_status(["A", "B", "C"]))

    def shown_after(seconds, **strengths):
        clock.now += seconds
        metrics.processed(FIRST, strengths=strengths)
        return list(values(metrics, "symbol_price"))

    assert shown_after(0, B=2.0) == ["B"]
    assert shown_after(60, C=2.2) == ["B"]
    assert shown_after(60, C=4.0) == ["C"]
    assert shown_after(7200) == ["C"]
    assert shown_after(60, A=1.1) == ["A"]


@pytest.mark.parametrize("phase", [0, 3, 7.4, 7.5, 14.9])
def test_a_brief_peak_reaches_every_scraper_and_then_goes(phase):
    metrics, clock = monitor(scrape_interval="15s")
    metrics.status(FIRST, shard_status(["SPY"]))
    clock.now += phase
    metrics.processed(FIRST, alerts=[alert(strength=6.0), alert(status="resolved")])
    for wait in 0, 8, 8:
        clock.now += wait
        metrics.processed(FIRST, strengths={"SPY": 1.5})
        assert values(metrics, "symbol_strength") == {"SPY": 6.0}
        assert values(metrics, "symbol_open_incidents") == {"SPY": 1}
    clock.now += 14
    assert values(metrics, "symbol_strength") == {"SPY": 1.5}
    assert values(metrics, "symbol_open_incidents") == {}


def test_incidents_of_a_feed_or_a_group_show_by_name():
    metrics, _ = monitor()
    incidents = [alert("a", symbol="*", kind="stale"), alert("b", symbol="TECH")]
    metrics.status(FIRST, shard_status([], open_alerts=incidents))
    assert values(metrics, "symbol_open_incidents") == {"*": 1, "TECH": 1}


def test_a_symbol_on_two_partitions_has_one_series():
    metrics, _ = monitor()
    for partition in FIRST, SECOND:
        metrics.status(partition, shard_status(["SPY"]))
    assert values(metrics, "symbol_price") == {"SPY": 100}


def test_detector_time_never_falls_when_a_shard_is_rebuilt_or_moves():
    metrics, _ = monitor()
    for seconds in 1.0, 3.0, 0.5:
        metrics.status(FIRST, shard_status([], detector_seconds={"sdar": seconds}))
    metrics.release(FIRST)
    assert values(metrics, "detector_seconds_total", "detector") == {"sdar": 3.5}
