"""What a stage of the monitor hands over to be stored, and one state made of several."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ...detectors.state import Arrays, prefixed, within


@dataclass(frozen=True)
class State:
    """Plain arrays and JSON values. They are copies: the stage can go on while they are written."""

    arrays: Arrays
    details: dict[str, Any]


def with_parts(whole: State, parts: Mapping[str, State]) -> State:
    arrays, details = dict(whole.arrays), dict(whole.details)
    for name, state in parts.items():
        arrays |= prefixed(name, state.arrays)
        details[name] = state.details
    return State(arrays, details)


def part(whole: State, name: str) -> State:
    return State(within(name, whole.arrays), whole.details[name])
