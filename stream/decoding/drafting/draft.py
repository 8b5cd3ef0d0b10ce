"""Rules for each kind of message in a sample, written out as a mapping file."""

import json
import re
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import Any

from ....config.errors import InputError
from ...fields.names import field_of, plain
from ..control import control_kind, holds_data, refusal
from .choosing import Choice, Chooser
from .shapes import OPENINGS, Conditions, labels_of, leaves, records

MOST_KINDS, MESSAGES_A_KIND, MOST_RECORDS, RULES_A_KIND = 60, 300, 1000, 3
# Tried in order, since a label such as "trade.candles" names the narrower thing last.
STREAMS = {
    "book": "book(?!.?tick)|depth|l2|level2|mbp|board|(?:l3|level3)(?!match)|(?:new|cancel).?order",
    "open_bar": r"candle|kline|ohlc|\bbars?\b",
    "statistics": "mark(?!et)|index|funding|liquidat|interest|settle",
    "ticker": "tick|quote|bbo|spread",
    "trade": r"trade|match|execution|deal|transaction|fill|\bt[eu]\b",
}
SKIPPED = {"book": "Order books", "open_bar": "Bars, open or complete", "statistics": "Statistics"}
ORDER = (
    *("when", "has", "reason", "id", "kind", "each", "symbol", "symbol_prefix", "symbol_suffix"),
    *(
        "ts",
        "price",
        "bid",
        "ask",
        "size",
        "side",
        "buy",
        "sell",
        "trade_id",
        "unjudged",
        "snapshot",
    ),
)


@dataclass
class Kind:
    """Messages with the same labels or, if they have none, the same keys."""

    conditions: Conditions
    count: int = 0
    messages: list[Any] = field(default_factory=list)
    stages: dict[str, dict[str, None]] = field(default_factory=lambda: defaultdict(dict))


@dataclass
class Drafted:
    table: str  # "ticks", "names" or "skip"; empty if there is only the remark
    remark: str
    choice: Choice = field(default_factory=Choice)


def draft_mapping(sample: list[Any]) -> str:
    """The text of a mapping for these parsed messages."""
    messages = [entry for message in sample for entry in _entries(message)]
    kinds = sorted(_kinds(messages), key=lambda kind: -len(kind.conditions))
    rules = [rule for kind in kinds for rule in _rules(kind)]
    if not any(rule.table == "ticks" for rule in rules):
        raise InputError(
            f"found no trades or quotes in {len(sample):,} messages; capture a longer sample, or "
            "write the mapping by hand"
        )
    rules += _name_symbols(rules, messages)
    rules.sort(key=lambda rule: ("ticks", "names", "skip", "").index(rule.table))
    head = (
        f"# Drafted from {len(sample):,} messages. Check it with `tickwatch inspect --mapping`.\n"
    )
    return "\n".join([head, *map(_written, rules)])


def _entries(message: Any) -> list[Any]:
    is_batch = type(message) is list and all(type(entry) is dict for entry in message)
    return list(message) if is_batch else [message] * (type(message) in (dict, list))


def _kinds(messages: list[Any]) -> list[Kind]:
    kinds: dict[Any, Kind] = {}
    for message in messages:
        if control_kind(message) or (refusal(message) is not None and not holds_data(message)):
            continue  # these need no rule
        conditions, stages = labels_of(message)
        shape = tuple(message) if type(message) is dict else tuple(map(type, message[:9]))
        kind = kinds.setdefault(conditions or shape, Kind(conditions))
        kind.count += 1
        # Books can crowd out the few messages of their kind that also hold trades.
        if kind.count <= MESSAGES_A_KIND or (kind.count < 50 * MESSAGES_A_KIND and _is_rare(shape)):
            kind.messages.append(message)
        for path, stage in stages:
            kind.stages[path][stage] = None
    return sorted(kinds.values(), key=lambda kind: -kind.count)[:MOST_KINDS]


def _is_rare(shape: tuple[Any, ...]) -> bool:
    return any(type(key) is str and _stream(key) == "trade" for key in shape)


def _stream(words: str) -> str | None:
    return next((name for name, signs in STREAMS.items() if re.search(signs, words.lower())), None)


def _rules(kind: Kind) -> list[Drafted]:
    stream = _stream(" ".join(pattern for _, pattern in kind.conditions))
    first = kind.messages[0]
    keys = list(filter(None, first)) if type(first) is dict else []
    if not stream and any(re.search("book|^changes$|^bids$|^asks$", key) for key in keys):
        stream = "book"
    when: dict[str, Any] = dict(kind.conditions)
    rules, left = list[Drafted](), kind.messages
    while left and len(rules) < RULES_A_KIND and (best := _best_choice(left, stream)):
        choice, read = best
        left = [message for message in left if id(message) not in read]
        price = next(choice.keys[key] for key in ("price", "bid", "ask") if key in choice.keys)
        there = _witness(choice.keys.get("each", ""), price, kind.messages, read)
        choice.keys["when"] = when | (
            {there: "*"} if left or not when or "each" in choice.keys else {}
        )
        for path, stages in kind.stages.items():
            openings = [stage for stage in stages if plain(stage) in OPENINGS]
            if (
                0 < len(openings) < len(stages)
                and "kind" not in choice.keys
                and "price" in choice.keys
            ):
                choice.keys["snapshot"] = {f"$.{path}": openings}
        if "tu" in when.values():  # Bitfinex follows each "te" with the same trade
            choice.keys["kind"] = "echo"
        what = "Tickers" if choice.keys.get("kind") == "ticker" else "Trades"
        example = next(message for message in kind.messages if id(message) in read)
        rules.append(
            Drafted("ticks", _like(what if "price" in choice.keys else "Quotes", example), choice)
        )
    if not left:
        return rules
    matches = {"when": when} if when else {"has": keys[:6]} if keys else None
    if matches and stream in SKIPPED:
        # A refusal may name the stream too, and must not be skipped with it.
        shared = [key for key in keys if all(type(each) is dict and key in each for each in left)]
        bodies = [key for key in shared if holds_data([left[0][key]])]
        choice = Choice(({"has": bodies[:1]} if bodies else {}) | matches | {"reason": stream})
        return [*rules, Drafted("skip", _like(SKIPPED[stream], left[0]), choice)]
    is_reply = not (rules or stream) or "subscri" in str(when).lower()
    if matches and is_reply and not any(map(holds_data, left)):
        return [Drafted("skip", _like("No prices", left[0]), Choice(matches | {"reason": "reply"}))]
    if not any(map(holds_data, left)):
        return rules
    return [*rules, Drafted("", _like("Unsure of these, which will be rejected", left[0]))]


def _best_choice(messages: list[Any], stream: str | None) -> tuple[Choice, set[int]] | None:
    """The records that give the fullest ticks, and the messages that have them."""
    found: dict[tuple[str, int], list[tuple[Any, Any]]] = defaultdict(list)
    for message in messages:
        for path, record in records(message):
            place = path, len(record) if type(record) is list else 0
            if len(found) < MOST_KINDS or place in found:
                found[place].append((message, record))
    choices = []
    for (path, _), pairs in found.items():
        own = _stream(path)
        kind = "trade" if own == "trade" else stream or own
        if kind not in (None, "trade", "ticker"):
            continue
        choice = Chooser(pairs[:MOST_RECORDS], path).choose(None if not kind else kind == "ticker")
        if choice and (kind or choice.keys["ts"] != "@timestamp"):
            merit = len(choice.keys.keys() & {"symbol", "price", "bid", "ask", "size", "side"})
            choice.keys |= {"each": path} if path else {}
            timed = choice.keys["ts"] != "@timestamp"
            choices.append(((timed, merit, len(path)), choice, {id(each) for each, _ in pairs}))
    return max(choices, key=lambda each: each[0])[1:] if choices else None


def _witness(each: str, price: str, messages: list[Any], read: set[int]) -> str:
    """A path that is there in the messages that a rule is meant for."""
    path = each.partition(".*")[0] or price
    example = next(message for message in messages if id(message) in read)
    if each and type(example) is list:  # without keys, only its length tells a record
        record = next(record for at, record in records(example) if at == each)
        return f"{path}.0.{len(record) - 1}" if type(record) is list else path
    return path


def _name_symbols(rules: list[Drafted], messages: list[Any]) -> list[Drafted]:
    """Arrays that name no symbol start with the number that a reply gave to their channel."""
    unnamed = [r.choice for r in rules if r.table == "ticks" and "symbol" not in r.choice.keys]
    numbers = {each[0] for each in messages if type(each) is list and each and type(each[0]) is int}
    votes = Counter[tuple[str, str]]()
    for message in messages if unnamed and numbers else ():
        values = list(leaves(message)) if type(message) is dict else []
        names = [path for path, _ in values if (field_of(path) or ("",))[0] == "symbol"]
        ids = [path for path, value in values if type(value) is int and value in numbers]
        votes.update((path, names[0]) for path in ids if names)
    for choice in unnamed:
        if votes:
            choice.keys["symbol"] = "$.0"
        else:
            choice.doubts["ts"] = 'no symbol was found; on Kafka, symbol = "@key" may do'
    return [
        Drafted("names", "Replies that number a channel.", Choice(keys))
        for (number, name), _ in votes.most_common(1)
        for keys in [{"when": {number: "*", name: "*"}, "id": number, "symbol": name}]
    ]


def _like(what: str, message: Any) -> str:
    text = json.dumps(message, separators=(",", ":"), default=str)
    return f"{what}, such as\n{text[:95]}{'...' * (len(text) > 95)}"


def _written(rule: Drafted) -> str:
    lines = [f"# {line}" for line in rule.remark.splitlines()]
    lines += [f"[[{rule.table}]]"] * bool(rule.table)
    for key in ORDER:
        if key in rule.choice.keys:
            doubt = json.dumps(rule.choice.doubts.get(key, "").lstrip("; ")[:120])[1:-1]
            doubt = doubt.replace('\\"', '"').replace("\x7f", "")
            lines.append(f"{key} = {_toml(rule.choice.keys[key])}" + f"  # {doubt}" * bool(doubt))
    return "\n".join([*lines, ""])


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        keys = (key if re.fullmatch("[A-Za-z0-9_]+", key) else _toml(key) for key in value)
        pairs = (f"{key} = {_toml(each)}" for key, each in zip(keys, value.values(), strict=True))
        return f"{{ {', '.join(pairs)} }}"
    text = json.dumps(value, ensure_ascii=False)
    return "".join(each if each.isprintable() else f"\\U{ord(each):08x}" for each in text)
