"""The kernel against the recogniser, for built-in mappings and generated ones."""

import json
import os
from pathlib import Path
from random import Random

import numpy as np
import pytest

from support.feeds import PARTITION, Record, bits, feed_settings, records, spelled, without_scan
from tickwatch.stream.decoding.decoder import Decoder

SEEDS = int(os.environ.get("DECODING_SEEDS", "15"))
LINES = Path(__file__).with_name("vendor_messages.jsonl").read_text().splitlines()
VENDORS = [json.loads(line)[:2] for line in LINES]
MOMENT = 1_710_408_600_000


class Pair:
    """Decodes both ways, and keeps what the kernel left."""

    def __init__(self, limits=None, **feed):
        settings = feed_settings(limits, **feed)
        self.decoder, self.reference = Decoder(settings), without_scan(settings)
        self.symbols, self.left, parse = ({}, {}), [], self.decoder._parse

        def noting(chosen, *rest):
            self.left += chosen
            return parse(chosen, *rest)

        self.decoder._parse = noting

    def decode(self, batch):
        found = self.decoder.decode(batch, PARTITION, self.symbols[0])
        assert bits(found) == bits(self.reference.decode(batch, PARTITION, self.symbols[1]))
        assert list(self.symbols[0].items()) == list(self.symbols[1].items())
        return found


class Raw(str):
    """Text that goes into a message as it is."""


def written(value, gap=""):
    if isinstance(value, dict):
        parts = (f"{json.dumps(key)}:{gap}{written(each, gap)}" for key, each in value.items())
        return "{" + gap + f",{gap}".join(parts) + "}"
    if isinstance(value, list):
        return "[" + f"{gap},".join(written(each, gap) for each in value) + gap + "]"
    return value if isinstance(value, Raw) else json.dumps(value)


NUMERALS = """0 -0 0.0 -1 1 2 1.0 01 1. .5 1e3 1E-2 1e400 -2.5 +1 1.2.3 9199999999 9200000000 9.2e15
9199999999999999 9200000000000000 9007199254740993 -9007199254740993 9223372036854775807 NaN
9100000000000000000 18446744073709551617 0.00000000000000000000001 0.000123456789012345678
4294967296 -2147483648 1710408600000 1710408600.0000005 10.5000000000000000000000 86400""".split()  # noqa: SIM905
STAMPS = [
    f"{day}{rest}"
    for day in ("2024-02-29T09:30:00", "2023-02-29T09:30:00", "2024-03-14 23:59:60")
    for rest in ("", "Z", "z", ".5+05:30", ".1234567891Z", ".Z", "-0500", "+24:00", " EST")
]
WORDS = ["", " ", " A", "buy", "SELL", "x/y", 'q"', "é", "\t", "ping", "snapshot", "bar no_bid"]
ODDITIES = [
    *(None, True, False, [], {}, [None], [1, "A"], [[]], {"1": 1}, "L" * 300, Raw(r'"a\/b"')),
    *(*map(Raw, NUMERALS), *NUMERALS, *STAMPS, *WORDS * 3),
]


def changed(value, random):
    """With one part somewhere replaced, dropped, repeated or moved."""
    if not (value and isinstance(value, dict | list)):
        return random.choice(ODDITIES)
    value, way = value.copy(), random.random()
    place = random.choice(list(value) if isinstance(value, dict) else range(len(value)))
    if way < 0.7:
        value[place] = changed(value[place], random)
    elif way < 0.8:
        value[place] = random.choice([*ODDITIES, [value[place]], {"k": value[place]}])
    elif way < 0.88:
        del value[place]
    elif isinstance(value, list):
        value.insert(random.randrange(len(value) + 1), changed(value[place], random))
    else:
        value[random.choice([place, "1", "type", "book"])] = value.pop(place)
    return value


def mutated(messages, random):
    batch = []
    for number, message in enumerate(messages):
        for _ in range(random.choice([0, 0, 1, 1, 2])):
            message = changed(message, random)
        text = bytearray(written(message, random.choice(["", "", "", " ", "\r\n\t"])).encode())
        if random.random() < 0.1:
            at = random.randrange(len(text))
            text[at : at + random.randrange(3)] = random.choices(b'"\\,:{}[]09-.e \n\0\xff', k=1)
        key = random.choice([None, b"", b"K", b"A", b"\xff", "é".encode()])
        batch.append(Record(bytes(text), number, key, random.choice([None, 0, MOMENT, MOMENT])))
    return batch


@pytest.mark.parametrize("seed", range(SEEDS))
def test_the_kernel_agrees_on_mutated_messages_of_the_built_in_feeds(seed):
    random = Random(seed)
    feed = random.choice(
        [{}, {}, {"time_unit": "ms"}, {"timezone": "Asia/Tokyo"}, {"judge_all_prints": True}]
    )
    pair = Pair({"json_depth": random.choice([3, 32]), "symbol_bytes": 12}, **feed)
    own = {"symbol": "A", "ts": MOMENT, "price": 1.5, "marks": "bar", "high": 2, "trade_id": "x"}
    plain = {"ticker": "A", "time": MOMENT, "last": "1.5", "side": "buy"}
    kinds = [*(each for _, each in VENDORS), *[own, plain] * 5]
    # A message that names an instrument can send its whole batch to the recogniser.
    nameless = [each for each in kinds if "_symbol" not in str(each)]
    for some in (kinds, nameless, nameless):
        pair.left.clear()
        messages = random.choices(some, k=150)
        lists = [random.choices(messages, k=random.randrange(4)) for _ in range(15)]
        pair.decode(mutated(messages + lists, random))
    assert len(pair.left) < 150


FIELDS = {
    "symbol": lambda random: random.choice(["A", "B", "x.A-USD", 7]),
    "ts": lambda random: random.choice([MOMENT, MOMENT + 1, "1710408600", 1710408600.5, STAMPS[1]]),
    "side": lambda random: random.choice(["buy", "s", 1, True, "A"]),
    "venue": lambda random: random.choice(["V", 4]),
    "seq": lambda random: random.randrange(9),
    "flag": lambda random: random.choice(["A", "AB", 1, True, ["A", 2], None]),
}
FIELDS |= {"condition": FIELDS["flag"], "previous_seq": FIELDS["seq"], "first_seq": FIELDS["seq"]}
FIELDS |= {"trade_id": lambda random: random.choice([3, "4", "a-b"])}
FIELDS |= {"marks": lambda random: random.choice(WORDS)}
PRICES = [0, 105, "105", "10.50", 10.5, "0.0"]
FITS = ["A", "A*", "*", "[!A]", 1, True, ["B", 2], "?"]


def generated(random, name):
    """A rule of ticks or of books, and a function that makes messages for it."""
    section = random.choice(["ticks", "ticks", "books"])
    fields = ["symbol", "ts", "flag", *random.sample(["venue", "seq"], random.randrange(3))]
    if section == "ticks":
        optional = ["bid", "ask", "size", "side", "condition", "trade_id", "marks", "open", "low"]
        fields += [random.choice(["price", "price", "bid"]), *random.sample(optional, 4)]
    else:
        fields += random.choice([["bids", "asks"], ["changes"]])
        fields += random.sample(["previous_seq", "first_seq"], random.randrange(3))
    fields = list(dict.fromkeys(fields))
    listed, nested = random.random() < 0.25, random.random() < 0.3
    places = [random.choice([n, n - len(fields)]) for n in range(len(fields))] if listed else fields
    paths = {field: "in." * nested + str(at) for field, at in zip(fields, places, strict=True)}
    flag, each = paths.pop("flag"), random.choice([None, None, "d", "$.d", "d.*", "e.*.d"])
    others = ["absent", "@key", "@timestamp", "$.kind", "@name", *["absent.0"] * 20]
    rule = {field: random.sample([path, random.choice(others)], 2) for field, path in paths.items()}
    options = {
        "when": {random.choice(["kind", "$.kind", "kind", "@key"]): random.choice([name, "*"])},
        "has": "kind",
        "where": {flag: random.choice(FITS)},
        "snapshot": {flag: random.choice(FITS)},
        "symbol_prefix": "*.",
        "symbol_suffix": "-USD",
        "time_unit": random.choice(["s", "ms", "us", "ns"]),
    }
    if section == "ticks":
        options |= {
            "kind": random.choice(["echo", "ticker", "bar"]),
            "empty_side": random.choice(["zero", "missing"]),
            "price_decimals": random.choice([2, 18]),
            "size_decimals": 1,
            "buy": random.choice(FITS),
            "unjudged": {flag: random.choice(FITS)},
        }
    else:
        options["unless"] = {"kind": random.choice(FITS)}
        rule |= {"side": "2"} if "changes" in fields else {}
    rule |= {key: value for key, value in options.items() if random.random() < 0.35}
    rule |= {"each": each} if each else {}

    def value(field):
        if field in ("bids", "asks", "changes"):
            return [[*random.choices(PRICES, k=2), "buy"] for _ in range(random.randrange(3))]
        return FIELDS[field](random) if field in FIELDS else random.choice(PRICES)

    def item():
        values = list(map(value, fields))
        entry = values if listed else dict(zip(fields, values, strict=True))
        return {"in": entry} if nested else entry

    def message():
        items = [item() for _ in range(random.randrange(4))]
        if each:
            inner = {"d": {"X": items, "Y": [item()]} if each == "d.*" else items}
            return {"kind": name, **({"e": [inner, {"d": [item()]}]} if "e" in each else inner)}
        return {"kind": name, **whole} if isinstance(whole := item(), dict) else whole

    return section, rule, message


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f'"{key}" = {toml(each)}' for key, each in value.items()) + "}"
    return f"[{', '.join(map(toml, value))}]" if isinstance(value, list) else json.dumps(value)


def test_the_kernel_agrees_on_generated_mappings(tmp_path):
    read = left = ticks = 0
    for seed in range(3 * SEEDS):
        random = Random(seed)
        sections = {"unwrap": [{"has": "wrapped", "path": "wrapped"}], "ticks": [], "books": []}
        makers = []
        for name in "AB"[: random.choice([1, 1, 2])]:
            section, rule, make = generated(random, name)
            sections[section].append(rule)
            makers += [make] * 20 + [lambda make=make: {"wrapped": make()}]
        if random.random() < 0.2:
            sections["names"] = [{"has": "id", "id": "id", "symbol": "is"}]
            makers.append(lambda random=random: {"id": 7, "is": random.choice("CD")})
        sections["skip"] = [{"reason": "status"}] * random.randrange(2)
        path = tmp_path / f"{seed}.toml"
        path.write_text("\n".join(f"{key} = {toml(rules)}" for key, rules in sections.items()))
        pair = Pair(mapping=str(path))
        for _ in range(3):
            batch = mutated([random.choice(makers)() for _ in range(30)], random)
            read, ticks = read + len(batch), ticks + len(pair.decode(batch).ticks)
        left += len(pair.left)
    print(read, left, ticks)
    assert left < 0.75 * read
    assert ticks > 0.3 * read


@pytest.mark.parametrize("feed", sorted({feed for feed, _ in VENDORS}))
def test_no_trade_quote_or_bar_of_a_built_in_feed_is_left(feed):
    pair, read = Pair(), 0
    for message in (message for name, message in VENDORS if name == feed):
        pair.left.clear()
        ticks = pair.decode(records([message], milliseconds=MOMENT)).ticks
        if len(ticks) and ticks.books is None and "9223372036854775807" not in str(message):
            read += 1
            assert not pair.left, message
    assert read


def test_an_instrument_has_each_name_from_the_message_that_gives_it():
    header = {"instrument_id": 7, "ts_event": MOMENT}
    trade = {"hd": header | {"rtype": 0}, "action": "T", "price": "1.5"}
    first, second = ({"hd": header | {"rtype": 22}, "stype_out_symbol": name} for name in "AB")
    pair = Pair()
    batches = [trade, first, trade, second, trade], [trade], [trade, first], [trade]
    named = [pair.decode(records(batch)).ticks.symbol.tolist() for batch in batches]
    assert named == [["7", "A", "B"], ["B"], ["B"], ["A"]]


def test_ever_new_names_keys_and_shapes_leave_the_tables_bounded():
    pair, random = Pair({"symbols_per_shard": 10}), Random(0)
    for number in range(5):
        messages = [
            {"symbol": f"{'S' * (n % 90)}{number}-{n}", "ts": 1, "price": 1} for n in range(3000)
        ]
        keys = [f"k{n}" for n in range(600 if number == 1 else 50)]
        for message in messages[: 1500 * (number in (1, 2))]:
            message |= dict.fromkeys(random.sample(keys, 5))
        pair.left.clear()
        assert len(pair.decode(records(messages)).ticks) == 3000
        assert bool(pair.left) == (number in (1, 2))
    assert len(pair.decoder._scanner._answers) == 4096


@pytest.mark.parametrize("count", [4094, 4095, 4096, 9000])
def test_messages_of_very_many_parts_are_read_whole(count):
    trades = [{"ev": "T", "sym": f"S{n}", "t": MOMENT, "p": 1} for n in range(count)]
    padded = {"symbol": "A", "ts": 1, "price": 1, "rest": [0] * (2**16 - 4103 + count)}
    delta = {"e": "depthUpdate", "s": "A", "E": MOMENT, "b": [["1", "2"]] * count}
    same = [trade | {"sym": "A"} for trade in trades]
    assert len(Pair().decode(records([trades, padded, delta, same])).ticks) == 2 * count + 2


def test_lines_of_a_file_keep_their_order_where_they_share_a_position():
    lines = [b'{"symbol":"%s","ts":1,"price":1}\n' % name.encode() for name in "AéB" * 3000]
    decoder = Decoder(feed_settings())
    ticks = decoder.decode_lines(b"".join(lines), np.ones(9000, np.int64), PARTITION).ticks
    assert "_scanner" in vars(decoder)
    assert [line[0] for line in spelled(ticks)] == list("AéB" * 3000)
