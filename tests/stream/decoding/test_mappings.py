"""Vendors' message shapes, with values of our own, and users' mappings."""

import json
import re
from pathlib import Path

import ccxt
import pytest

from support.feeds import PARTITION, decode, feed_settings, read, records, spelled, written
from tickwatch.config.errors import InputError
from tickwatch.config.mapping import built_in_names, load_mapping
from tickwatch.stream.decoding.decoder import Decoder

NOW = "2024-03-14T09:30:00Z"
RECORD_TIME = 1710408607000
LINES = Path(__file__).with_name("vendor_messages.jsonl").read_text().splitlines()
CASES = [json.loads(line.replace(" @ ", f" {NOW} ")) for line in LINES]


@pytest.mark.parametrize(("vendor", "message", "expected"), CASES, ids=[case[0] for case in CASES])
def test_vendor_message_is_read_with_or_without_naming_its_mapping(vendor, message, expected):
    for mapping in (None, vendor):
        decoded = decode(message, milliseconds=RECORD_TIME, mapping=mapping)
        ticks, reasons = ([], {expected: 1}) if isinstance(expected, str) else (expected, {})
        assert (spelled(decoded.ticks), decoded.rejects) == (ticks, [])
        assert (decoded.skipped, decoded.skipped_by_reason) == (len(reasons), reasons)


def test_every_built_in_bar_is_read_whole():
    whole = {
        vendor
        for vendor, message, _ in CASES
        if "open=10 high=11 low=9" in "".join(spelled(decode(message).ticks, bars=True))
    }
    declared = {
        name
        for name in built_in_names()
        if any(rule.kind == "bar" for rule in load_mapping(name).ticks)
    }
    assert whole == declared != set()


def test_every_built_in_mapping_has_cases():
    assert {vendor for vendor, _, _ in CASES} == set(built_in_names())


def test_a_file_of_messages_gives_the_ticks_of_the_topic(tmp_path):
    cases = [case for case in CASES if "09:30:07" not in str(case[2])]
    path = written(tmp_path, "".join(json.dumps(message) + "\n" for _, message, _ in cases))
    ticks, files = read(path)
    given = [expected for _, _, expected in cases if isinstance(expected, list)]
    assert spelled(ticks) == [tick for expected in given for tick in expected]
    assert files.skipped.without_ticks == len(cases) - len(given)


@pytest.mark.parametrize(
    ("vendor", "message"),
    [
        ("okx", {"event": "error", "code": "60012", "msg": "no way"}),
        ("bitget", {"event": "error", "arg": {"channel": "trade"}, "code": 30001, "msg": "no way"}),
        ("alpaca", [{"T": "error", "code": 406, "msg": "no way"}]),
        ("polygon", [{"ev": "status", "status": "auth_failed", "message": "no way"}]),
        ("polygon", [{"ev": "status", "status": "max_connections", "message": "no way"}]),
        ("bybit", {"success": False, "ret_msg": "no way", "op": "subscribe"}),
        ("bybit", {"retCode": 10004, "retMsg": "no way", "op": "auth"}),
        ("kraken", {"event": "subscriptionStatus", "status": "error", "errorMessage": "no way"}),
        ("kraken", {"method": "subscribe", "success": False, "error": "no way"}),
        ("kraken", {"event": "subscribed_failed", "feed": "book", "message": "no way"}),
        ("binance", {"code": 2, "msg": "no way", "id": 1}),
        ("binance", {"error": {"code": 2, "msg": "no way"}, "id": 1}),
        ("coinbase", {"type": "error", "message": "Failed to subscribe", "reason": "no way"}),
        ("bitstamp", {"event": "bts:error", "channel": "", "data": {"message": "no way"}}),
        ("databento", {"hd": {"rtype": 21}, "err": "no way"}),
    ],
)
def test_a_refusal_is_rejected_with_the_vendors_words(vendor, message):
    for mapping in (None, vendor):
        (reject,) = decode(message, mapping=mapping).rejects
        assert (reject.reason, "no way" in reject.detail) == ("feed_error", True)


@pytest.mark.parametrize(
    "message",
    [
        {"arg": {"channel": "fills"}, "data": [["1710408600000", "10.5", "3", "buy"]]},
        {"method": "subscribe", "result": {"data": [{"t": 1710408600000, "p": 10.5, "q": 3}]}},
        {"method": "subscription", "params": {"data": {"last_price": 10.5}}},
        {"result": [[1710408600000, 10.5]], "id": 1},
    ],
)
def test_trades_that_resemble_a_reply_are_rejected_and_not_skipped(message):
    (reject,) = decode(message).rejects
    assert (reject.reason, "--draft-mapping" in reject.detail) == ("unknown_message", True)


def test_prints_that_are_no_market_price_can_be_judged_after_all():
    trade = {"e": "trade", "T": 1710408600000, "s": "A", "p": "9", "X": "ADL"}
    assert spelled(decode(trade, judge_all_prints=True).ticks) == [f"A {NOW} 9 condition=ADL"]


def named(number, symbol):
    return {"hd": {"rtype": 22, "instrument_id": number}, "stype_out_symbol": symbol}


def traded(number):
    head = {"rtype": 0, "instrument_id": number, "ts_event": NOW}
    return {"hd": head, "action": "T", "price": "1.5"}


def test_an_instrument_id_means_what_its_latest_symbol_record_says():
    days = [traded(1), named(1, "A"), named(2, "B"), traded(1), traded(2), named(1, "B"), traded(1)]
    assert decode(*days).ticks.symbol.tolist() == ["1", "A", "B", "B"]


def test_stored_names_serve_a_new_decoder_and_are_bounded():
    settings, symbols = feed_settings({"symbols_per_shard": 10}), {}
    Decoder(settings).decode(records(named(n, f"S{n}") for n in range(99)), PARTITION, symbols)
    stored = json.loads(json.dumps(symbols))
    ticks = Decoder(settings).decode(records([traded(98)]), PARTITION, stored).ticks
    assert (ticks.symbol.tolist(), len(stored) <= 20) == (["S98"], True)


def test_what_ccxt_itself_makes_of_a_trade_and_a_ticker_is_read():
    exchange = ccxt.binance()
    market = exchange.safe_market_structure({"id": "ABCUSDT", "symbol": "ABC/USDT", "spot": True})
    trade = {"a": 9, "p": "10.5", "q": "3", "T": 1710408600000, "m": True}
    ticker = {"lastPrice": "10.5", "bidPrice": "10.4", "askPrice": "11", "closeTime": 1710408600000}
    decoded = decode([exchange.parse_trade(trade, market)], exchange.parse_ticker(ticker, market))
    assert spelled(decoded.ticks) == [
        f"ABC/USDT {NOW} 10.5 size=3 sell id=9",
        f"ABC/USDT {NOW} 10.5 bid=10.4 ask=11 ticker",
    ]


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


def test_the_book_rule_in_the_docs_gives_the_message_shown_there(mapped):
    page = (Path(__file__).parents[3] / "docs/how-to/feeds.md").read_text("utf-8")
    section = page.partition("## Order books")[2]
    toml, ours = re.findall(r"```(?:json|toml)\n(.*?)```", section, re.DOTALL)[:2]
    sides = {"buy": [{"px": "167.41", "qty": "0"}], "sell": [{"px": "167.43", "qty": "300"}]}
    message = {"kind": "change", "market": "ACME", "at": 1710408600125, "n": 8, **sides}
    assert spelled(mapped(toml, message).ticks) == spelled(decode(ours).ticks) != []
