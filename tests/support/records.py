"""Alerts and shard statuses for tests of the places they go."""

import json
import secrets
from dataclasses import replace

import numpy as np

from tickwatch.sinks.alert import Alert, timestamp
from tickwatch.sinks.control.records import Event, Verdict, read_record
from tickwatch.sinks.status import ShardStatus
from tickwatch.sinks.subscribers.entry import Entry

START = 1_767_623_400  # Monday 5 January 2026, 14:30 UTC, in seconds
HOSTILE = (
    "<script>window.broken=1</script>",
    '<img src=x onerror="window.broken=1">',
    "=1+1",
    "<!channel> *&amp;* $data",
    'a"b\\c\nd\x1b[2J[red]',
)


def alert(incident="one", status="open", *, at=0, **fields):
    """A record of an incident, `at` seconds after START."""
    symbol = fields.pop("symbol", "SPY")
    time = timestamp(START * 10**9 + round(at * 10**9))
    plain = Alert(
        id=f"{incident}-{status}",
        incident=incident,
        status=status,
        symbol=symbol,
        kind="price_jump",
        severity="warning",
        ts=time,
        started=time,
        observed=98.0,
        expected=100.0,
        strength=2.0,
        p_value=0.001,
        detectors=("sdar",),
        summary=f"{symbol} printed 98, 2% below the expected 100",
        outcome="reverted" if status == "resolved" else None,
    )
    return replace(plain, **fields)


def entry(record, offset=0, *, raised=START, partition=0, recalled=False):
    return Entry.parse(record.to_json(), partition, offset, raised, recalled)


def control(sort, *, at=0, until=None, **fields):
    """A control record, with its times in seconds after START."""
    times = {"at": at} | ({} if until is None else {"until": until})
    fields |= {name: timestamp((START + seconds) * 10**9) for name, seconds in times.items()}
    own = {"schema": 1, "id": secrets.token_hex(4), "by": "ann", "type": sort}
    return read_record(json.dumps(own | fields))


def verdict(alerts, word="false_alarm"):
    """On the incident of the first of these alerts."""
    own = [each for each in alerts if each.incident == alerts[0].incident]
    return Verdict.new("ann", incident=own[0].incident, verdict=word, event=Event.of(own))


def shard_status(symbols, **fields):
    ones = np.ones(len(symbols))
    plain = ShardStatus(
        symbols=symbols,
        ready=ones > 0,
        price=100 * ones,
        lower=99.5 * ones,
        upper=100.5 * ones,
        budget=5 * ones,
        realised_rate=4 * ones,
        open_alerts=(),
        event_time=START * 10**9,
        detector_seconds={},
        failed_watches={},
    )
    return replace(plain, **fields)


class Clock:
    """Time that moves only when a test says so."""

    def __init__(self, now=float(START)):
        self.now = now

    def __call__(self):
        return self.now
