"""What kind of message this is, and which of its parts could be ticks."""

import re
from collections.abc import Iterator
from typing import Any

from ...fields.names import plain
from ..control import is_numeric

Conditions = tuple[tuple[str, str], ...]  # paths, and patterns for their values

DEEPEST, WIDEST = 4, 100
KIND_NAMES = {
    *("type", "event", "channel", "table", "topic", "subject", "method", "action", "feed", "op"),
    *("stream", "ch", "m", "e", "ev", "t", "ty", "kind", "datatype", "msgtype", "messagetype"),
    *("eventtype", "channelname", "streamtype", "st"),
}
# These tell a stream's first message from its later ones, and not one stream from another.
OPENINGS = {"snapshot", "partial", "subscribed"}
STAGES = {*OPENINGS, "update", "updated", "insert", "delete", "incremental", "delta"}
STAGES |= {"realtime", "channeldata", "channelbatchdata"}
_MONEY = "usdt|usdc|busd|usd|btc|xbt|eth|eur|gbp|jpy|krw|aud|try|brl"
PAIR = re.compile(rf"[a-z0-9]{{1,15}}[-_/]?(?:{_MONEY})(?![a-z])", re.IGNORECASE)
_INSTRUMENT = re.compile(
    r"(?<![A-Za-z0-9])(?:[st]?[A-Z0-9]{0,6}[A-Z]{2}[A-Z0-9]{0,20}(?:[-_/][A-Z0-9]{1,20}){0,5}(?![a-z])"
    rf"|[a-z0-9]{{1,15}}[-/]?(?:{_MONEY})(?![a-z])|[a-z0-9]{{2,6}}_(?:{_MONEY})(?![a-z]))"
)


def instrument_in(text: str) -> re.Match[str] | None:
    """The last stretch of a channel's name that looks like a symbol, such as BTC-USD or ethbtc."""
    found = list(_INSTRUMENT.finditer(text[:200]))
    return max(reversed(found), key=lambda match: bool(PAIR.search(match[0])), default=None)


def joined(path: str, key: object) -> str:
    step = str(key).replace(".", "\\.")
    return f"{path}.{step}" if path else step


def _entries(value: Any) -> list[tuple[Any, Any]]:
    entries = value.items() if type(value) is dict else enumerate(value[:WIDEST])
    return [(key, each) for key, each in entries if not re.search(r"^$|^[@$*]|[\[\\]", str(key))]


def _is_table(value: Any) -> bool:
    """Whether this is an array of like records, as opposed to one record in an array."""
    return type(value) is list and {type(each) for each in value[:WIDEST]} in ({dict}, {list})


def _is_by_symbol(value: Any) -> bool:
    return (
        type(value) is dict
        and all(type(each) in (dict, list) for each in value.values())
        and any(PAIR.match(key) for key in value)
    )


def leaves(value: Any, path: str = "", depth: int = 0) -> Iterator[tuple[str, Any]]:
    """The single values outside a message's tables, and the top of a side of its book."""
    if type(value) not in (dict, list):
        yield path, value
    elif _is_table(value):
        if re.search("(?i)bid|ask", path) and type(value[0]) is list and value[0]:
            yield f"{path}.0.0", value[0][0]
    elif depth < DEEPEST and not _is_by_symbol(value):
        for key, each in _entries(value)[:WIDEST]:
            yield from leaves(each, joined(path, key), depth + 1)


def records(value: Any, path: str = "", depth: int = 0) -> Iterator[tuple[str, Any]]:
    """Each object or array that could be a tick, with the path that `each` would take to it."""
    if depth > DEEPEST or type(value) not in (dict, list):
        return
    if _is_table(value):
        for entry in value[:WIDEST]:
            yield path or "*", entry
            for key, inner in _entries(entry) if type(entry) is dict else ():
                if _is_table(inner):
                    yield from records(inner, joined(joined(path, "*"), key), depth + 1)
    elif _is_by_symbol(value):
        for each in list(value.values())[:WIDEST]:
            yield from records(each, joined(path, "*"), depth + 1)
    else:
        if type(value) is dict or not path:
            yield path, value
        for key, each in _entries(value)[:WIDEST]:
            yield from records(each, joined(path, key), depth + 1)


def labels_of(message: Any) -> tuple[Conditions, Conditions]:
    """The values that say which stream a message belongs to, and those that give its stage."""
    kinds, stages = [], []
    for path, value in leaves(message):
        if type(value) is not str or not 0 < len(value) < 100 or is_numeric(value):
            continue
        if not (path.isdigit() or plain(path.rpartition(".")[2]) in KIND_NAMES):
            continue
        if plain(value) in STAGES:
            stages.append((path, value))
        elif plain(value) not in ("buy", "sell", "bid", "ask") and not re.search(r"\d:\d", value):
            match = instrument_in(value)
            if not match or (match[0] == value and not PAIR.match(value)):
                kinds.append((path, _literal(value)))
            elif match[0] != value:
                around = value[: match.start()], value[match.end() :]
                kinds.append((path, "*".join(map(_literal, around))))
    # What an inner part calls its type is more likely the order's or the trade's.
    outer = [kind for kind in kinds if not re.search(r"(?i)\..*type$|\.t$", kind[0])]
    return tuple(outer or kinds), tuple(stages)


def _literal(text: str) -> str:
    return re.sub(r"[*?[]", r"[\g<0>]", text)
