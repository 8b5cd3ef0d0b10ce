"""One stored state made of several."""

from collections.abc import Mapping

from ..detectors.state import prefixed, within
from .state import State


def with_parts(whole: State, parts: Mapping[str, State]) -> State:
    arrays, details = dict(whole.arrays), dict(whole.details)
    for name, state in parts.items():
        arrays |= prefixed(name, state.arrays)
        details[name] = state.details
    return State(arrays, details)


def part(whole: State, name: str) -> State:
    return State(within(name, whole.arrays), whole.details[name])
