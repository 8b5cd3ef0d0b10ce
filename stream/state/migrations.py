"""Brings the state of earlier formats up to the present one.

A migration works on names and arrays alone, since the classes that wrote them have moved on.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...detectors.series.lstm import starting_weights
from ...detectors.state import Arrays
from ...sinks.alert import Alert, nanoseconds_of
from .parts import State

VERSION = 2

Details = dict[str, Any]


def migrated(state: State, version: int) -> State:
    """Changes `state`, which must be freshly read."""
    if version < 2:
        _narrow_calibrations(state.arrays)
        for details in _nested(state.details):
            if {"watches", "incidents", "calendars"} <= details.keys():
                details["incidents"] |= {"strays": [], "routine": [], "desk": {}}
                _widen_tables(state.arrays)
                for name, identity in details["watches"].items():
                    if identity["detector"] == "lstm":
                        _widen_lstm(state.arrays, f"watches/{name}/detector/")
            if details.get("kind") == "training" and details["identity"]["detector"] == "lstm":
                _widen_lstm_weights(state.arrays, "")
            if {"block_days", "incidents"} <= details.keys():
                details["incidents"] = [_group_incident(*each) for each in details["incidents"]]
    return state


def _nested(details: Details) -> Iterator[Details]:
    yield details
    for value in details.values():
        if isinstance(value, dict):
            yield from _nested(value)


def _narrow_calibrations(arrays: Arrays) -> None:
    narrowed = dict.fromkeys(("references/anchor_share", "references/tail"), "f4")
    narrowed |= {"references/highest": "i4", "symbols/episode_peak": "f4", "symbols/level": "f4"}
    for name, array in arrays.items():
        if dtype := narrowed.get(name.rpartition("/calibration/")[2]):
            with np.errstate(over="ignore"):
                arrays[name] = array.astype(dtype)


def _widen_tables(arrays: Arrays) -> None:
    for name, array in list(arrays.items()):
        table, _, field = name.rpartition("/")
        if table in ("intake/silence", "intake/feed_silence") and field == "longest":
            arrays[f"{table}/gap"] = array / 4  # about the mean of pauses with this longest
        if name == "intake/quotes/bid":
            arrays["intake/quotes/price"] = np.zeros_like(array)
            arrays["intake/quotes/crossed_at"] = np.zeros(len(array), np.int64)
        if table.startswith("bars/") and field == "allowance":
            arrays[f"{table}/day_move"], arrays[f"{table}/wait"] = np.zeros((2, len(array)))


def _widen_lstm(arrays: Arrays, prefix: str) -> None:
    """The network gained three inputs. Trained weights serve on, and give those no weight."""
    deviation = np.sqrt(arrays[f"{prefix}symbols/variance"]).astype(np.float32)
    added = {"last": 0 * deviation, "fast": 0.7 * deviation, "slow": 0.7 * deviation}
    added |= {"gap": np.ones_like(deviation), "time": np.zeros(len(deviation), np.int64)}
    arrays |= {f"{prefix}symbols/{name}": array for name, array in added.items()}
    for place in (f"{prefix}shared/", f"{prefix}training/inputs/"):
        if f"{place}runs" in arrays:
            _widen_lstm_weights(arrays, place)
            # The sample that waited for training lacks the new inputs, and is gathered anew.
            arrays[f"{place}runs"] = np.zeros((*arrays[f"{place}runs"].shape[:2], 7), np.float32)
            arrays[f"{place}run_lengths"][:] = 0
    arrays[f"{prefix}symbols/run_start"][:] = 0
    del arrays[f"{prefix}symbols/mean"], arrays[f"{prefix}symbols/spread"]  # of one tick only


def _widen_lstm_weights(arrays: Arrays, prefix: str) -> None:
    gates = arrays[f"{prefix}gate_weights"]
    if gates.any():
        arrays[f"{prefix}gate_weights"] = np.insert(gates, [3, 3, 3], 0.0, axis=0)
    else:  # it had never been trained
        arrays |= {prefix + name: array.copy() for name, array in starting_weights().items()}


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
