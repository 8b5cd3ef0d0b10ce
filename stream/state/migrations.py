"""Brings the state of earlier formats up to the present one.

A migration works on names and arrays alone, since the classes that wrote them have moved on.
"""

from collections.abc import Iterator
from typing import Any

from ...sinks.alert import Alert, nanoseconds_of
from .parts import State

VERSION = 2

Details = dict[str, Any]


def migrated(state: State, version: int) -> State:
    """Changes `state`, which must be freshly read."""
    if version < 2:
        for details in _nested(state.details):
            if {"block_days", "incidents"} <= details.keys():
                details["incidents"] = [_group_incident(*each) for each in details["incidents"]]
    return state


def _nested(details: Details) -> Iterator[Details]:
    yield details
    for value in details.values():
        if isinstance(value, dict):
            yield from _nested(value)


def _group_incident(slot: int, old: Details) -> list[Any]:
    """Format 1 kept a group's incident as its latest record."""
    alert = Alert.from_json(old.pop("told"))
    started = nanoseconds_of(alert.started)
    same = ("kind", "severity", "observed", "expected", "strength", "p_value", "detectors")
    told = {name: getattr(alert, name) for name in (*same, "summary")}
    incident = {
        "symbol": alert.symbol,
        "id": alert.incident,
        "started": started,
        "told": told | {"time": nanoseconds_of(alert.ts), "started": started},
        "source": {},
        "detectors": list(alert.detectors),
        "records": old.pop("records"),
        "critical": alert.severity == "critical",
        "group": alert.group,
        "members": None if alert.members is None else list(alert.members),
    }
    return [slot, incident, old]
