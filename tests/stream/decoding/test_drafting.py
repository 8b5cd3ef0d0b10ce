"""Drafted mappings, on exchanges' message shapes with values of our own."""

# ruff: noqa: E501

import json
import tomllib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.feeds import decode, spelled, written
from tickwatch.config.errors import InputError
from tickwatch.config.mapping import FeedMapping
from tickwatch.stream.decoding.drafting.draft import draft_mapping

# In each shape %S is the symbol, %P the price, %Q the size, %I an id, and %T or %Z the time.
TRADE, QUOTE = "10.5 size=3", "bid=10.4 ask=10.6"
SHAPES = {
    "ascendex": ('{"m":"trades","symbol":"%S","data":[{"p":"%P","q":"%Q","ts":%T,"bm":true,"seqnum":%I}]}', f"{TRADE} sell id"),
    "bitflyer": ('{"method":"channelMessage","params":{"channel":"lightning_executions_%S","message":[{"id":%I,"side":"BUY","price":%P,"size":%Q,"exec_date":"%Z"}]}}', f"{TRADE} buy id"),
    "bitget": ('{"action":"update","arg":{"channel":"trade","instId":"%S"},"data":[["%T","%P","%Q","sell"]]}', f"{TRADE} sell"),
    "bithumb": ('{"type":"transaction","content":{"list":[{"symbol":"%S","buySellGb":"1","contPrice":"%P","contQty":"%Q","contAmt":"31.5","contDtm":"%Z"}]}}', TRADE),
    "bitmex": ('{"table":"quote","action":"insert","data":[{"timestamp":"%Z","symbol":"%S","bidSize":%Q,"bidPrice":10.4,"askPrice":10.6,"askSize":%Q}]}', QUOTE),
    "bit.com": ('{"channel":"trade","timestamp":1,"data":[{"trade_id":"%I","instrument_id":"%S","price":"%P","qty":"%Q","side":"sell","is_block_trade":true,"created_at":%T}]}', f"{TRADE} sell id unjudged"),
    "crypto.com": ('{"method":"subscribe","result":{"instrument_name":"%S","channel":"trade","data":[{"d":%I,"s":"BUY","p":%P,"q":%Q,"t":%T,"i":"%S"}]}}', f"{TRADE} buy id"),
    "deribit": ('{"method":"subscription","params":{"channel":"trades.%S.raw","data":[{"trade_id":"%I","timestamp":%T,"tick_direction":3,"price":%P,"mark_price":9,"instrument_name":"%S","direction":"sell","amount":%Q}]}}', f"{TRADE} sell id"),
    "dydx": ('{"type":"channel_data","id":"%S","channel":"v3_trades","contents":{"trades":[{"size":"%Q","side":"SELL","price":"%P","createdAt":"%Z"}]}}', f"{TRADE} sell"),
    "gate": ('{"time":1710408600,"channel":"spot.trades","event":"update","result":{"id":%I,"create_time_ms":"%T.0","side":"sell","currency_pair":"%S","amount":"%Q","price":"%P"}}', f"{TRADE} sell id"),
    "gate ticker": ('{"time_ms":%T,"channel":"spot.tickers","result":{"currency_pair":"%S","last":"%P","lowest_ask":"10.6","highest_bid":"10.4","base_volume":"99","high_24h":"12"}}', f"10.5 {QUOTE} ticker"),
    "gate quote": ('{"channel":"futures.book_ticker","result":{"t":%T,"u":%I,"s":"%S","b":"10.4","B":%Q,"a":"10.6","A":%Q}}', QUOTE),
    "gemini": ('{"type":"l2_updates","symbol":"%S","changes":[["buy","9","1"]],"trades":[{"type":"trade","timestamp":%T,"price":"%P","quantity":"%Q","side":"buy"}]}', f"{TRADE} buy"),
    "hitbtc": ('{"ch":"trades","update":{"%S":[{"t":%T,"i":%I,"p":"%P","q":"%Q","s":"buy"}]}}', f"{TRADE} buy id"),
    "huobi": ('{"ch":"market.%S.trade.detail","ts":1710408609000,"tick":{"id":5,"data":[{"ts":%T,"tradeId":%I,"amount":%Q,"price":%P,"direction":"sell"}]}}', f"{TRADE} sell id"),
    "independent reserve": ('{"Channel":"ticker-%S","Event":"Trade","Data":{"TradeGuid":"a%I","Pair":"%S","TradeDate":"%Z","Price":%P,"Volume":%Q,"BidGuid":"b","Side":"Sell"}}', f"{TRADE} sell id"),
    "kraken": ('[12,[["%P","%Q","%T","b","m",""]],"trade","%S"]', f"{TRADE} buy"),
    "kucoin": ('{"type":"message","topic":"/market/ticker:%S","subject":"trade.ticker","data":{"sequence":"1612844051653","bestAsk":"10.6","size":"%Q","bestBidSize":"1","price":"%P","time":%T,"bestBid":"10.4"}}', f"10.5 {QUOTE} ticker"),
    "phemex": ('{"sequence":%I,"symbol":"%S","trades":[[%T000000,"Buy",%P,%Q]],"type":"incremental"}', f"{TRADE} buy"),
    "poloniex": ('{"channel":"trades","data":[{"symbol":"%S","amount":"31.5","quantity":"%Q","takerSide":"sell","price":"%P","id":"%I","ts":%T}]}', f"{TRADE} sell id"),
    "probit": ('{"channel":"marketdata","market_id":"%S","status":"ok","recent_trades":[{"id":"a:%I","price":"%P","quantity":"%Q","time":"%Z","side":"buy"}]}', f"{TRADE} buy id"),
    "upbit": ('{"ty":"trade","cd":"%S","tp":%P,"tv":%Q,"ttms":%T,"ab":"BID","cp":64,"pcp":9,"sid":%I,"st":"REALTIME"}', f"{TRADE} buy id"),
    "whitebit": ('{"method":"trades_update","params":["%S",[{"id":%I,"time":%T,"price":"%P","amount":"%Q","type":"buy"}]]}', f"{TRADE} buy id"),
}  # fmt: skip


def sample(shape, symbols=("ABC_USD", "XYZ_USD")):
    messages = []
    for number, (price, size) in enumerate([(10.5, 3), (10.51, 0.2), (10.5, 41), (10.49, 7)] * 2):
        time = {"%T": 1710408600125 + number, "%Z": f"2024-03-14T09:30:00.{125 + number}Z"}
        values = {"%S": symbols[number // 4], "%P": price, "%Q": size, "%I": 90 + number, **time}
        text = shape
        for mark, value in values.items():
            text = text.replace(mark, str(value))
        messages.append(json.loads(text))
    return messages


def drafted(folder, messages):
    return decode(*messages, mapping=str(written(folder, draft_mapping(messages), "feed.toml")))


def first_tick(decoded):
    return " ".join(
        word.partition("=")[0] if word.startswith("id=") else word
        for word in spelled(decoded.ticks)[0].split()
    )


@pytest.mark.parametrize("name", SHAPES)
def test_a_draft_reads_its_sample(tmp_path, name):
    shape, expected = SHAPES[name]
    symbols = ("abcusdt", "xyzbtc") if name == "huobi" else ("ABC_USD", "XYZ_USD")
    decoded = drafted(tmp_path, sample(shape, symbols))
    assert (len(decoded.ticks), decoded.rejects) == (8, [])
    assert first_tick(decoded) == f"{symbols[0]} 2024-03-14T09:30:00.125Z {expected}"
    assert decoded.ticks.symbol.at(7) == symbols[1]


def test_books_bars_and_replies_are_skipped_and_a_snapshot_is_marked(tmp_path):
    shape = '{"table":"%s","action":"%s","data":[{"timestamp":"%%Z","symbol":"%%S","size":%%Q,"price":%%P}]}'
    streams = [
        ("trade", "partial"),
        ("trade", "insert"),
        ("orderBookL2", "insert"),
        ("candle", "insert"),
    ]
    messages = [message for stream in streams for message in sample(shape % stream)]
    decoded = drafted(tmp_path, [{"info": "Welcome", "limit": 39}, *messages])
    assert decoded.skipped_by_reason == {"reply": 1, "book": 8, "open_bar": 8}
    assert ["snapshot" in tick for tick in spelled(decoded.ticks)] == [True] * 8 + [False] * 8


def test_a_channels_number_takes_the_symbol_of_its_reply(tmp_path):
    reply = {"event": "subscribed", "channel": "trades", "chanId": 17, "symbol": "tABCUSD"}
    trades, past = sample('[17,"te",[%I,%T,%Q,%P]]'), sample("[17,[[%I,%T,%Q,%P]]]")
    decoded = drafted(tmp_path, [reply, [17, "hb"], *past, *trades])
    assert (len(decoded.ticks), decoded.rejects) == (16, [])
    assert first_tick(decoded) == f"tABCUSD 2024-03-14T09:30:00.125Z {TRADE} id"


def test_doubts_are_comments_and_what_is_not_understood_is_not_skipped(tmp_path):
    messages = [*sample(SHAPES["upbit"][0]), {"ty": "odd", "data": {"x": 1, "y": 2, "z": 3}}]
    text = draft_mapping(messages)
    assert 'price = "tp"  # a guess' in text
    assert "# Unsure" in text
    assert [reject.position for reject in drafted(tmp_path, messages).rejects] == [8]


def test_a_refusal_is_not_skipped_with_the_stream_that_it_names(tmp_path):
    books = sample('{"arg":{"channel":"books"},"data":[{"bids":[["%P","%Q"]]}]}')
    refusal = {"event": "error", "arg": {"channel": "books"}, "msg": "no way"}
    reply = {"event": "subscribe", "arg": {"channel": "trade"}}
    decoded = drafted(tmp_path, [reply, *sample(SHAPES["bitget"][0]), *books, refusal])
    assert decoded.skipped_by_reason == {"reply": 1, "book": 8}
    assert [reject.reason for reject in decoded.rejects] == ["feed_error"]


def test_a_sample_without_prices_is_refused():
    with pytest.raises(InputError, match="no trades or quotes in 2 messages"):
        draft_mapping([{"type": "heartbeat"}, {"news": "none"}])


TEXTS = st.text(max_size=6) | st.sampled_from(["type", "trades", "price", "bids", "ts", "A_USD"])
VALUES = st.recursive(
    st.none() | st.booleans() | st.floats() | st.just(1710408600) | TEXTS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(TEXTS, inner, max_size=4),
    max_leaves=8,
)


@settings(max_examples=100)
@given(st.lists(VALUES, max_size=4), TEXTS)
def test_any_sample_gives_a_valid_mapping(others, text):
    messages = [
        *sample(SHAPES["poloniex"][0]),
        *others,
        {"type": text, text: {"price": 1, "ts": 1e9}},
    ]
    assert FeedMapping.model_validate(tomllib.loads(draft_mapping(messages))).ticks
