"""Vendors' message shapes, with values of our own, and users' mappings."""

import json
import re
from pathlib import Path

import pytest

from support.feeds import decode, read, spelled, written
from tickwatch.config.errors import InputError
from tickwatch.config.mapping import built_in_names

NOW = "2024-03-14T09:30:00Z"
RECORD_TIME = 1710408607000
LINES = Path(__file__).with_name("vendor_messages.jsonl").read_text().splitlines()
CASES = [json.loads(line.replace(" @ ", f" {NOW} ")) for line in LINES]


@pytest.mark.parametrize(("vendor", "message", "expected"), CASES, ids=[case[0] for case in CASES])
def test_vendor_message_is_read_with_or_without_naming_its_mapping(vendor, message, expected):
    for mapping in (None, vendor):
        decoded = decode(message, milliseconds=RECORD_TIME, mapping=mapping)
        assert (spelled(decoded.ticks), decoded.rejects) == (expected, [])
        assert decoded.skipped == (not expected)


def test_every_built_in_mapping_has_cases():
    assert {vendor for vendor, _, _ in CASES} == set(built_in_names())


def test_a_file_of_messages_gives_the_ticks_of_the_topic(tmp_path):
    cases = [case for case in CASES if "09:30:07" not in str(case[2])]
    path = written(tmp_path, "".join(json.dumps(message) + "\n" for _, message, _ in cases))
    ticks, files = read(path)
    assert spelled(ticks) == [tick for _, _, expected in cases for tick in expected]
    assert files.skipped.without_ticks == sum(not expected for _, _, expected in cases)


def test_a_vendors_error_is_not_passed_over():
    decoded = decode({"event": "error", "code": "60012"}, [{"T": "error", "code": 406}])
    assert [reject.reason for reject in decoded.rejects] == ["unknown_message"] * 2


@pytest.fixture
def mapped(tmp_path):
    def run(toml, *messages, **record):
        return decode(*messages, mapping=str(written(tmp_path, toml, "feed.toml")), **record)

    return run


def test_the_mapping_in_the_docs_gives_the_ticks_shown_there(mapped):
    page = (Path(__file__).parents[3] / "docs/how-to/feeds.md").read_text("utf-8")
    message, toml, shown = re.findall(r"```(?:json|toml)\n(.*?) *```", page, re.DOTALL)[:3]
    assert spelled(mapped(toml, message).ticks) == spelled(decode(*shown.splitlines()).ticks) != []


def test_nested_paths_several_ticks_filters_and_fixed_point(mapped):
    toml = """
        [[ticks]]
        when.head.kind = ["fills", "late*"]
        each = "body.fills"
        where = { state = 1 }
        symbol = "$.head.name"
        ts = "at"
        time_unit = "us"
        price = "px.0"
        price_decimals = 4
        size = "a\\\\.b"
        size_decimals = 2
        side = "taker"
        buy = "L"
        sell = "H"
        [[skip]]
        when.head.kind = "news"
    """
    fills = [
        {"state": 1, "at": 5, "px": ["1674200"], "a.b": 150, "taker": "H"},
        {"state": 2, "at": 6, "px": [1]},
        {"state": 1, "at": "7", "px": [-3]},
    ]
    decoded = mapped(
        toml,
        {"head": {"kind": "late fills", "name": "A"}, "body": {"fills": fills}},
        {"head": {"kind": "news"}},
        {"head": {"kind": "other"}},
        {"head": {"kind": "fills"}},
    )
    assert spelled(decoded.ticks) == [
        "A 1970-01-01T00:00:00.000005Z 167.42 size=1.5 sell",
        "A 1970-01-01T00:00:00.000007Z -0.0003",
    ]
    assert decoded.skipped == 1
    assert [(r.position, r.reason) for r in decoded.rejects] == [
        (2, "unknown_message"),
        (3, "unknown_message"),
    ]


def test_symbol_from_the_key_and_time_from_the_record(mapped):
    toml = '[[ticks]]\nsymbol = "@key"\nts = ["t", "@timestamp"]\ntime_unit = "s"\nprice = "p"'
    decoded = mapped(
        toml,
        {"p": "1.5"},
        {"type": "heartbeat"},
        {"p": 2, "t": 1710408600},
        name=b"K",
        milliseconds=RECORD_TIME,
    )
    assert spelled(decoded.ticks) == ["K 2024-03-14T09:30:07Z 1.5", f"K {NOW} 2"]
    assert (decoded.skipped, decoded.rejects) == (1, [])
    for key in (None, b"\xff"):
        assert mapped(toml, {"p": 1, "t": 1}, name=key).rejects[0].reason == "missing_symbol"


def test_a_mapping_can_index_into_an_array_of_objects(mapped):
    toml = '[[ticks]]\nsymbol = "0.name"\nts = "0.at"\nprice = "1.px"'
    assert spelled(mapped(toml, [{"name": "A", "at": NOW}, {"px": 2}]).ticks) == [f"A {NOW} 2"]


@pytest.mark.parametrize(
    ("toml", "cause"),
    [
        ('[[ticks]]\nts = "t"\nprize = "p"', "did you mean 'price'"),
        ('[[ticks]]\nts = "t"', "give the path of `price`"),
        ('[[ticks]]\nts = "t"\nprice = "data[0].p"', "data.0.price"),
        ("[[ticks", "not valid TOML"),
    ],
)
def test_a_wrong_mapping_is_refused_before_any_message(mapped, toml, cause):
    with pytest.raises(InputError, match=cause):
        mapped(toml)


def test_a_misspelt_built_in_name_gets_a_suggestion():
    with pytest.raises(InputError, match="did you mean 'binance'"):
        decode(mapping="binanse")
