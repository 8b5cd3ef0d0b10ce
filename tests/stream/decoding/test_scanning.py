"""The compiled readers of numbers and times against orjson, in our own messages."""

import json
from datetime import datetime, timedelta, timezone

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.feeds import PARTITION, feed_settings, outcome, records, without_scan
from tickwatch.stream.decoding.decoder import Decoder

SETTINGS = feed_settings({"symbol_bytes": 6})
DECODER, REFERENCE = Decoder(SETTINGS), without_scan(SETTINGS)


def scanned_only(messages):
    """Decode, and fail if any message is left to orjson."""
    decoder = Decoder(SETTINGS)
    decoder._parse = None
    return decoder.decode(records(messages), PARTITION)


@pytest.mark.parametrize(
    "message",
    [
        '{"symbol":"SPY","ts":1381152600123,"price":167.42,"size":100.0}',
        '{"symbol": "SPY", "ts": 1381152600.1234567, "price": 167.42000000000002, "id": 7}\n',
        '{"bid":"1.5e-7","ask":2E3,"ts":"2024-02-29T09:30:00.5-05:00","symbol":"A/B","ok":true}',
        '{"symbol":"A","ts":1381152600123456789,"price":-0.5,"side":"SELL","seq":4,"venue":"X","condition":null}',
        '{"symbol":"A","ts":1,"open":"1.5","high":2,"low":null,"price":1.75,"marks":"bar"}',
    ],
)
def test_the_usual_messages_never_reach_orjson(message):
    decoded = scanned_only([message])
    assert len(decoded.ticks) == 1
    assert outcome(decoded) == outcome(REFERENCE.decode(records([message]), PARTITION))


def test_floats_are_exact_to_the_last_bit():
    random = np.random.default_rng(1)
    prices = 10 ** random.uniform(-4, 12, 60_000)
    texts = [repr(price) for price in prices.tolist()]
    texts += [f"{price:.{random.integers(1, 18)}g}" for price in prices.tolist()]
    decoded = scanned_only(f'{{"symbol":"A","ts":1,"price":{text}}}' for text in texts)
    assert decoded.ticks.price.tolist() == [float(text) for text in texts]


def test_numbers_half_way_between_two_floats_round_to_even():
    texts = [f"{2**52 + step}.5" for step in range(50)] + [
        f"{2**53 + step}.0" for step in range(50)
    ]
    batch = records(f'{{"symbol":"A","ts":1,"price":{text}}}' for text in texts)
    assert DECODER.decode(batch, PARTITION).ticks.price.tolist() == [float(text) for text in texts]


def quoted(texts):
    return texts.map(json.dumps)


def digits(most):
    return st.integers(0, 10**most).map(str)


numbers = st.one_of(
    st.floats(allow_nan=False).map(repr),
    st.builds(
        "{}{}.{}{}".format,
        st.sampled_from(["", "-", "0"]),
        digits(12),
        digits(12),
        st.sampled_from(["", "e5", "E-21", "e+400", "e"]),
    ),
    digits(21),
    st.sampled_from(
        [
            "-0",
            "-0.0",
            "1.",
            ".5",
            "9199999999",
            "9200000000",
            "9199999999999999",
            "9.2e15",
            "9223372036854775807",
        ]
    ),
)
zones = st.integers(-1439, 1439).map(lambda minutes: timezone(timedelta(minutes=minutes)))
stamps = st.datetimes(datetime(1960, 1, 1), datetime(2110, 1, 1), timezones=zones).map(
    datetime.isoformat
)
words = quoted(st.sampled_from(["A", "buy", "S", "Sell", "", " A", "A ", "seven77", "é", 'q"']))
oddities = st.sampled_from(["null", "true", "nul", "falsey", "[1]", "{}", "NaN"])
KINDS = {
    "symbol": words,
    "ts": numbers | quoted(stamps) | quoted(stamps.map(lambda text: text[:-6] + "Z")),
    "price": numbers,
    **dict.fromkeys(("bid", "ask", "size", "seq"), numbers | quoted(numbers)),
    **dict.fromkeys(("side", "venue", "condition"), words),
    **dict.fromkeys(("other", "conditions", "pri\\u0063e"), numbers | words | oddities),
}


@st.composite
def messages(draw):
    keys = ["symbol", "ts", "price", *draw(st.lists(st.sampled_from(list(KINDS)), max_size=2))]
    space = draw(st.sampled_from(["", "", " ", "\n"]))
    pairs = [f'"{key}":{space}{draw(KINDS[key])}' for key in draw(st.permutations(keys))]
    text = bytearray(("{" + f",{space}".join(pairs) + "}").encode())
    if draw(st.booleans()):
        at = draw(st.integers(0, len(text)))
        text[at : at + draw(st.integers(0, 2))] = draw(
            st.sampled_from([b"", *(bytes([c]) for c in b'"\\,:{}09-.e \n\0')])
        )
    return bytes(text)


@settings(max_examples=400)
@given(st.lists(messages(), min_size=1, max_size=5))
def test_the_scan_agrees_with_orjson(messages):
    batch = records(messages)
    assert outcome(DECODER.decode(batch, PARTITION)) == outcome(REFERENCE.decode(batch, PARTITION))
