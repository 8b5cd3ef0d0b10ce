"""Measures against known events. An event counts once, however many alerts it raises."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from ...sinks.alert import WHOLE_FEED, Alert, nanoseconds_of
from ...stream.ticks import SECOND


class Event(Protocol):
    """A planted fault or a labelled stretch of time."""

    @property
    def kind(self) -> str: ...
    @property
    def symbol(self) -> str: ...
    @property
    def start(self) -> int: ...
    @property
    def end(self) -> int: ...


@dataclass(frozen=True)
class Detection:
    """Shares are NaN where there is nothing to divide by."""

    events: int
    caught: int
    false_incidents: int
    precision: float
    recall: float
    f_beta: float
    median_delay_seconds: float
    false_per_symbol_day: float
    by_kind: dict[str, dict[str, int]]  # kind to {"events": ..., "caught": ...}


def alert_time(alert: Alert) -> int:
    return nanoseconds_of(alert.ts)


def concerns(alert: Alert, time: int, event: Event, grace: float) -> bool:
    """Whether an alert raised at `time` is news of the event."""
    # A tick with a wrong time is reported at the last good one, which is before the fault.
    early = grace * SECOND if alert.kind == event.kind == "clock" else 0
    return (
        event.start - early <= time <= event.end + grace * SECOND
        and alert.status != "resolved"
        and (event.symbol in (alert.symbol, WHOLE_FEED) or alert.symbol == WHOLE_FEED)
    )


def measure_detection(
    alerts: Sequence[Alert],
    events: Sequence[Event],
    *,
    period: tuple[int, int],
    symbol_days: float,
    grace: float,
    beta: float = 1.0,
    with_faults: Sequence[Alert] | None = None,
    events_per_day: float | None = None,
    hidden_kinds: Sequence[str] = (),
    false_alarms: Sequence[Event] | None = None,
) -> Detection:
    """Judge the events that start, and the incidents that open, within the period.

    For planted events, `with_faults` has the alerts that they brought about, and every incident
    in `alerts` is false. Their number is arbitrary, so with `events_per_day` precision is what it
    would be if they came at that rate in each symbol. Events of `hidden_kinds` count neither way.
    With `false_alarms`, only an incident that meets one is false: nobody has judged the rest.
    """
    delays, explained = _matches(alerts if with_faults is None else with_faults, events, grace)
    opened = {
        alert.incident
        for alert in alerts
        if alert.status == "open" and period[0] <= alert_time(alert) < period[1]
    }
    if false_alarms is not None:
        opened &= _matches(alerts, false_alarms, grace)[1]
    false = len(opened - explained if with_faults is None else opened)
    due = [event for event in events if period[0] <= event.start < period[1]]
    due = [event for event in due if event.kind not in hidden_kinds]
    seconds = [max(delays[event], 0) / SECOND for event in due if event in delays]
    by_kind: dict[str, dict[str, int]] = {}
    for event in due:
        counts = by_kind.setdefault(event.kind, {"events": 0, "caught": 0})
        counts["events"] += 1
        counts["caught"] += event in delays
    caught, weight = len(seconds), beta**2
    against = false * len(due) / (events_per_day * symbol_days) if events_per_day else false
    return Detection(
        events=len(due),
        caught=caught,
        false_incidents=false,
        precision=_share(caught, caught + against),
        recall=_share(caught, len(due)),
        f_beta=_share((1 + weight) * caught, weight * len(due) + caught + against),
        median_delay_seconds=statistics.median(seconds) if seconds else math.nan,
        false_per_symbol_day=_share(false, symbol_days),
        by_kind=by_kind,
    )


def _matches(
    alerts: Sequence[Alert], events: Sequence[Event], grace: float
) -> tuple[dict[Event, int], set[str]]:
    """Nanoseconds to each caught event's first alert, and the incidents that caught any."""
    by_symbol: dict[str, list[Event]] = {WHOLE_FEED: []}
    for event in events:
        by_symbol.setdefault(event.symbol, []).append(event)
    delays: dict[Event, int] = {}
    explained = set()
    for alert in alerts:
        time = alert_time(alert)
        own = [*by_symbol.get(alert.symbol, ()), *by_symbol[WHOLE_FEED]]
        for event in events if alert.symbol == WHOLE_FEED else own:
            if concerns(alert, time, event, grace):
                explained.add(alert.incident)
                delays[event] = min(time - event.start, delays.get(event, time - event.start))
    return delays, explained


def _share(part: float, whole: float) -> float:
    return part / whole if whole else math.nan
