"""Paths into a JSON message, and conditions on what they lead to."""

import fnmatch
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ...config.errors import InputError
from ..fields.values import UnusableError


@dataclass(slots=True)
class Context:
    """What a rule can reach beside the item that it starts from."""

    message: Any = None
    key: Callable[[], Any] = lambda: None
    timestamp: Callable[[], tuple[int, int]] = lambda: (0, 0)
    headers: Callable[[], Any] = lambda: None
    symbols: dict[str, str] | None = None  # by instrument id, as earlier messages gave them
    keys: dict[int, str] | None = None  # under which `*` found each item, by its identity
    skipped: str = "empty"  # why the message gave no tick, if it gave none


Getter = Callable[[Any, Context], Any]
Test = Callable[[Any, Context], bool]
Step = tuple[str, int | None]  # a key, and the index that it also spells


def steps_of(path: str) -> list[Step]:
    keys = [key.replace("\\.", ".") for key in re.split(r"(?<!\\)\.", path)]
    return [(key, int(key) if re.fullmatch(r"-?[0-9]{1,9}", key) else None) for key in keys]


def follow(value: Any, steps: Sequence[Step]) -> Any:
    for key, index in steps:
        if type(value) is dict:
            value = value.get(key)
        elif type(value) is list and index is not None and -len(value) <= index < len(value):
            value = value[index]
        else:
            return None
    return value


def items_at(context: Context, steps: Sequence[Step]) -> list[Any] | None:
    """The entries of the array at a path, in which `*` is every entry. None if there is none."""
    values = [context.message]
    for step in steps:
        if step[0] == "*":
            values = [entry for value in values for entry in _entries(value, context)]
        else:
            values = [follow(value, [step]) for value in values]
    if None in values:
        return None
    return [entry for value in values for entry in (value if type(value) is list else [value])]


def _entries(value: Any, context: Context) -> list[Any]:
    if type(value) is not dict:
        return value if type(value) is list else []
    context.keys = context.keys or {}
    for key, entry in value.items():
        context.keys |= {id(item): key for item in (entry if type(entry) is list else [entry])}
    return list(value.values())


def _record_key(item: Any, context: Context) -> Any:
    key = context.key()
    try:
        return key.decode() if isinstance(key, bytes) else key
    except UnicodeDecodeError:
        raise UnusableError("missing_symbol", "the record's key is not UTF-8 text") from None


def _record_time(item: Any, context: Context) -> Any:
    kind, milliseconds = context.timestamp()
    return milliseconds if kind and milliseconds > 0 else None


def getter(path: str) -> Getter:
    if path in ("@key", "@timestamp"):
        return _record_key if path == "@key" else _record_time
    if path == "@name":
        return lambda item, context: (context.keys or {}).get(id(item))
    if "[" in path and re.search(r"\[\d*\]", path):
        raise InputError(f"mapping: write an index after a dot, like data.0.price, not {path!r}")
    steps = steps_of(path.removeprefix("$."))
    if path.startswith("$."):
        return lambda item, context: follow(context.message, steps)
    key, index = steps[0]
    if len(steps) == 1 and index is None:
        return lambda item, context: item.get(key) if type(item) is dict else None
    return lambda item, context: follow(item, steps)


def first_of(paths: Sequence[str]) -> Getter:
    """The first value that is there and not empty."""
    getters = [getter(path) for path in paths]
    if not getters:
        return lambda item, context: None
    if len(paths) == 1 and paths[0].isidentifier():  # the usual case, in one call
        key = paths[0]
        return lambda item, context: (
            value if type(item) is dict and (value := item.get(key)) != "" else None
        )

    def first(item: Any, context: Context) -> Any:
        for get in getters:
            value = get(item, context)
            if value is not None and value != "":
                return value
        return None

    return first


def one_of(wanted: Sequence[bool | int | str]) -> Callable[[Any], bool]:
    """A test for some values, of which texts are shell-style patterns and "*" fits anything."""
    if "*" in wanted:
        return lambda value: value is not None
    texts = [fnmatch.translate(value) for value in wanted if isinstance(value, str)]
    fits = re.compile("|".join(texts) or "(?!)").match
    others = [value for value in wanted if not isinstance(value, str)]
    return lambda value: fits(value) is not None if type(value) is str else value in others


def any_holds(conditions: Mapping[str, Sequence[bool | int | str]]) -> Test:
    """Where a path leads to an array, such as a trade's conditions, any entry may fit."""
    tests = [(getter(path), one_of(wanted)) for path, wanted in conditions.items()]

    def holds(item: Any, context: Context) -> bool:
        for get, fits in tests:
            value = get(item, context)
            if any(map(fits, value)) if type(value) is list else fits(value):
                return True
        return False

    return holds


def all_hold(conditions: Mapping[str, Sequence[bool | int | str]]) -> Test:
    tests = [(getter(path), one_of(wanted)) for path, wanted in conditions.items()]

    def holds(item: Any, context: Context) -> bool:
        for get, fits in tests:  # noqa: SIM110 (a generator doubles the cost)
            if not fits(get(item, context)):
                return False
        return True

    return holds
