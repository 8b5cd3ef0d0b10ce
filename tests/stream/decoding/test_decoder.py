import json
import unicodedata
from pathlib import Path

import numpy as np
import orjson
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.feeds import (
    PARTITION,
    Record,
    decode,
    feed_settings,
    outcome,
    records,
    spelled,
    without_scan,
)
from tickwatch.stream.decoding.decoder import Decoder
from tickwatch.stream.decoding.encoding import encode_ticks
from tickwatch.stream.fields.values import ID_LIMIT
from tickwatch.stream.ticks import MARK_WORDS, Ticks, labels

NOW = "2024-03-14T09:30:00Z"
GOOD = {"symbol": "A", "ts": 1710408600000, "price": 10.5}
SETTINGS = feed_settings()
DECODER, REFERENCE = Decoder(SETTINGS), without_scan(SETTINGS)


@pytest.mark.parametrize(
    "ts",
    [
        *(1710408600, 1710408600.0, 1710408600000, 1710408600000000, 1710408600000000000),
        *(
            "1710408600000",
            NOW,
            "2024-03-14T15:00:00+05:30",
            "2024-03-14 09:30",
            "14 Mar 2024 4:30 AM EST",
        ),
    ],
)
def test_spellings_of_a_time(ts):
    assert spelled(decode(GOOD | {"ts": ts}).ticks) == [f"A {NOW} 10.5"]


def test_a_time_without_a_zone_takes_the_setting():
    decoded = decode(
        GOOD | {"ts": "2024-03-14T05:30:00"}, GOOD | {"ts": NOW}, timezone="America/New_York"
    )
    assert spelled(decoded.ticks) == [f"A {NOW} 10.5"] * 2


def test_flat_json_with_the_usual_names_needs_no_mapping():
    message = {"Ticker": "A", "timestamp": NOW, "last_price": "10.5", "qty": 3, "seq": 99}
    assert spelled(decode(message).ticks) == [f"A {NOW} 10.5 size=3"]


@pytest.mark.parametrize("price", ["0", "-1.5", "NaN", '"NaN"', "Infinity"])
def test_an_impossible_price_is_passed_on_for_the_rule(price):
    decoded = decode(f'{{"symbol": "NaN", "ts": 1710408600, "price": {price}}}')
    np.testing.assert_equal(decoded.ticks.price, [float(price.strip('"'))])
    assert decoded.ticks.symbol.at(0) == "NaN"


@pytest.mark.parametrize(
    ("message", "reason"),
    [
        (b'{"symbol": "A", "ts": 17104', "invalid_json"),
        (b'{"symbol":"\xff","ts":1,"price":1}', "invalid_json"),
        (b"\0\0\0\0\1avro", "invalid_json"),
        (b"12", "unknown_message"),
        ({"hello": "world", "n": 1}, "unknown_message"),
        (GOOD | {"price": None}, "missing_price"),
        (GOOD | {"price": "cheap"}, "invalid_number"),
        (GOOD | {"price": True}, "invalid_number"),
        (GOOD | {"seq": -2}, "invalid_number"),
        (GOOD | {"symbol": " "}, "missing_symbol"),
        (GOOD | {"symbol": ["A"]}, "missing_symbol"),
        ({"ts": 1, "price": 1}, "missing_symbol"),
        ({"symbol": "A", "price": 1}, "missing_time"),
        (GOOD | {"ts": "03/04/2024"}, "invalid_time"),
        (GOOD | {"ts": "2024-02-30T00:00:00Z"}, "invalid_time"),
        (GOOD | {"ts": 1e300}, "invalid_time"),
        ({"ticker": "A", "date": 20240314, "close": 1}, "invalid_time"),
        (GOOD | {"symbol": "é" * 65}, "name_too_long"),
        (GOOD | {"venue": "x" * 129}, "name_too_long"),
        (GOOD | {"note": "x" * 2**20}, "too_large"),
        (b"[" * 33 + b"]" * 33, "too_deep"),
        (b"[" * 500_000, "too_deep"),
        (b'{"a":' * 5000 + b"1" + b"}" * 5000, "too_deep"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_message_is_rejected_and_its_neighbours_are_read(message, reason):
    decoded = decode(GOOD, message, GOOD)
    assert [(reject.position, reject.reason) for reject in decoded.rejects] == [(1, reason)]
    assert decoded.ticks.position.tolist() == [0, 2]
    assert len(decoded.rejects[0].detail) < 250


def test_a_message_exactly_at_each_limit_is_read():
    nested = json.loads("[" * 3 + "]" * 3)
    message = orjson.dumps(GOOD | {"symbol": "ABCD", "note": nested})
    limits = {"message_bytes": len(message), "json_depth": 4, "symbol_bytes": 4}
    assert len(decode(message, limits=limits).ticks) == 1
    for name, value in limits.items():
        assert name in decode(message, limits=limits | {name: value - 1}).rejects[0].detail


def test_heartbeats_and_tombstones_are_counted():
    decoded = decode(None, b"", b"pong", [], {"type": "Heartbeat"}, {"ping": 17})
    assert (len(decoded.ticks), decoded.rejects, decoded.skipped) == (0, [], 6)


def test_one_bad_entry_does_not_lose_the_others():
    decoded = decode([GOOD, GOOD | {"ts": "soon"}, GOOD])
    assert len(decoded.ticks) == 2
    assert [reject.detail for reject in decoded.rejects] == ["entry 2 of 3: 'soon' is not a time"]


def test_positions_are_the_offsets_also_across_gaps():
    batch = [Record(orjson.dumps(GOOD), offset) for offset in (5, 6, 9)]
    assert DECODER.decode(batch, PARTITION).ticks.source(2) == {**PARTITION.place, "offset": 9}


def test_ever_new_symbols_do_not_fill_the_memory():
    decoder = Decoder(feed_settings({"symbols_per_shard": 100}))
    for start in range(0, 40_000, 2000):
        names = [f"S{number}" for number in (*range(start, start + 2000), 0, 1)]
        ticks = decoder.decode(records(GOOD | {"symbol": name} for name in names), PARTITION).ticks
        assert [ticks.symbol.at(row) for row in range(len(ticks))] == names
        assert len(ticks.symbol.names) <= 12_002


numbers = st.floats() | st.decimals(0, 10**5, places=2).map(float)
names = st.text(st.characters(categories=["Lu", "Nd", "Po", "So"]), min_size=1, max_size=6).filter(
    lambda name: unicodedata.is_normalized("NFC", name)
)
times = st.integers(-(8 * 10**18), 9 * 10**18) | st.integers(0, 4 * 10**12).map(
    lambda ms: ms * 10**6
)
rows = st.tuples(
    names,
    times,
    numbers,
    numbers,
    numbers,
    numbers,
    st.integers(-1, 1),
    st.integers(-1, 2**63 - 1),
    st.none() | names,
    st.none() | names,
    st.integers(0, ID_LIMIT - 1),
    st.integers(0, 127),
)


@given(st.lists(rows, min_size=1, max_size=8))
def test_encoded_ticks_decode_to_themselves(rows):
    symbol, time, price, bid, ask, size, side, seq, venue, condition, ids, marks = zip(
        *rows, strict=True
    )
    ticks = Ticks.of(
        symbol,
        time,
        price=price,
        bid=bid,
        ask=ask,
        size=size,
        side=side,
        seq=seq,
        venue=labels(venue),
        condition=labels(condition),
        trade_id=ids,
        marks=marks,
    )
    decoded = DECODER.decode(records(encode_ticks(ticks)), PARTITION).ticks
    assert (spelled(decoded), decoded.trade_id.tolist()) == (spelled(ticks), list(ids))


@given(
    st.text("0123456789", max_size=21)
    | st.text("09af-", max_size=36)
    | st.integers()
    | st.floats(),
    st.lists(st.sampled_from([*MARK_WORDS, "", "xunjudged", "zzzzzzzzzzbar"])).map(" ".join),
)
def test_the_scan_reads_ids_and_marks_as_orjson_does(trade_id, marks):
    batch = records([json.dumps(GOOD | {"trade_id": trade_id, "marks": marks})])
    assert outcome(DECODER.decode(batch, PARTITION)) == outcome(REFERENCE.decode(batch, PARTITION))


VENDORS = [
    json.loads(line)[1]
    for line in Path(__file__).with_name("vendor_messages.jsonl").read_text().splitlines()
    if '"naming"' not in line  # which is meant to bear on later ones
]
scalars = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=12)
values = st.recursive(
    scalars,
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=2), inner, max_size=3)
    ),
    max_leaves=4,
)


@st.composite
def damaged_messages(draw):
    """A sound message with one part, at any depth, replaced."""
    message = parent = json.loads(json.dumps(draw(st.sampled_from([GOOD, *VENDORS]))))
    while True:
        key = draw(
            st.sampled_from(list(parent) if isinstance(parent, dict) else range(len(parent)))
        )
        if not (isinstance(parent[key], dict | list) and parent[key] and draw(st.booleans())):
            parent[key] = draw(values)
            return json.dumps(message).encode()
        parent = parent[key]


@settings(max_examples=300)
@given(st.lists(damaged_messages() | st.binary(max_size=30), min_size=1, max_size=6))
def test_no_message_raises_or_bears_on_another(messages):
    batch = records([*messages, GOOD], milliseconds=1710408600000)
    together = DECODER.decode(batch, PARTITION)
    alone = [REFERENCE.decode([record], PARTITION) for record in batch]
    assert spelled(together.ticks) == [tick for one in alone for tick in spelled(one.ticks)]
    assert together.rejects == [reject for one in alone for reject in one.rejects]
    answered = {*together.ticks.position.tolist(), *(r.position for r in together.rejects)}
    assert len(answered) + together.skipped == len(batch)
    assert outcome(alone[-1])[0] == [f"A {NOW} 10.5"]


FULL = 2**20 - 100


@pytest.mark.timeout(120)  # each takes under a second; quadratic work would take hours
@pytest.mark.parametrize(
    "message",
    [
        lambda: b'{"price": NaN, "a": "' + b'\\"' * (FULL // 2),
        lambda: orjson.dumps(GOOD | {"price": "1" * FULL + "x"}),
        lambda: orjson.dumps(GOOD | {"ts": "1 " * (FULL // 2)}),
        lambda: orjson.dumps(GOOD | {"symbol": "a" + "\u0301\u0316" * (FULL // 4)}),
        lambda: orjson.dumps({"stream": "@" * FULL, "data": 1}),
        lambda: orjson.dumps({f"k{number}": 0 for number in range(80_000)}),
        lambda: orjson.dumps([{f"k{number}": 0} for number in range(60_000)]),
    ],
)
def test_no_message_of_the_largest_size_stalls_a_partition(message):
    decoded = decode(message(), GOOD)
    assert (len(decoded.rejects), decoded.ticks.position.tolist()) == (1, [1])
