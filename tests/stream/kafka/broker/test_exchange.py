"""ccxt's own Coinbase client, against a server on loopback."""

import sys
import threading
from contextlib import closing, contextmanager
from itertools import pairwise

import pytest

from support.exchange import Coinbase
from support.services import eventually
from tickwatch.config.errors import InputError, RunError
from tickwatch.stream.kafka.broker import exchange as module
from tickwatch.stream.kafka.broker.exchange import Exchange
from tickwatch.stream.kafka.broker.trades import NewTrades, ticks_of


@pytest.fixture
def coinbase(tmp_path, monkeypatch):
    monkeypatch.setattr(module, "FIRST_BACKOFF", 0.01)
    monkeypatch.setattr(module, "SNAPSHOTS_WITHIN", 0.3)
    with Coinbase(tmp_path) as server:
        server.config.write_text("timeout_on_exit = 0\n" + server.config.read_text())
        yield server


@contextmanager
def following(coinbase, *symbols):
    """Gives a function that waits for a condition, and returns the prices that came meanwhile."""
    exchange = Exchange("coinbase", symbols, coinbase.config)
    with closing(exchange.batches(threading.Event())) as batches:

        def until(condition):
            prices = []
            eventually(
                lambda: prices.extend(next(batches).price) or condition(prices), "trades", 30
            )
            return prices

        until.exchange = exchange
        yield until


def count(number):
    return lambda prices: len(prices) >= number


@pytest.mark.parametrize(
    ("failure", "logged"),
    [
        (Coinbase.close, "closed by remote server"),
        (Coinbase.cut, "NetworkError"),
        (lambda server: server.send({"type": "error", "message": "slow down"}), "slow down"),
        (lambda server: server.send({"channel": "market_trades", "events": []}), "Error"),
    ],
    ids=["closed", "cut", "error", "malformed"],
)
def test_every_trade_comes_once_and_in_order_over_a_failure(coinbase, failure, logged, caplog):
    for price in range(1, 7):
        coinbase.record("BTC-USD" if price % 2 else "ETH-USD", price, ago=600 - price)
    with following(coinbase, "BTC/USD", "eth-usd", "btc/usd") as until:
        assert until(count(6)) == [1, 2, 3, 4, 5, 6]
        assert until.exchange.symbols == ["BTC/USD", "ETH/USD"]
        coinbase.wait_for("heartbeats")
        coinbase.trade("BTC-USD", 7, 8)
        assert until(count(2)) == [7, 8]
        coinbase.record("ETH-USD", 9, ago=-1)
        coinbase.record("BTC-USD", 10, ago=-2)
        failure(coinbase)
        assert until(count(2)) == [9, 10]
        coinbase.trade("ETH-USD", 11)
        assert until(count(1)) == [11]
    assert len(coinbase.connections) == 2
    assert logged in caplog.text


def test_a_quiet_symbol_holds_up_no_other_and_a_burst_arrives_whole(coinbase):
    coinbase.record("BTC-USD", 1)
    with following(coinbase) as until:
        assert until(count(1)) == [1]
        assert until.exchange.symbols == ["BTC/USD", "ETH/USD"]
        coinbase.trade("BTC-USD", *range(2, 1502))
        assert until(count(1500)) == list(range(2, 1502))


def test_an_exchanges_own_name_may_be_in_lower_case(coinbase):
    with following(coinbase, "low-usd") as until:
        until(lambda _: "low-usd" in coinbase.subscribed)
    assert until.exchange.symbols == ["LOW/USD"]


def test_the_waits_between_attempts_double(coinbase, monkeypatch):
    monkeypatch.setattr(module, "FIRST_BACKOFF", 0.1)
    coinbase.socket_status = 503
    coinbase.record("BTC-USD", 1)
    with following(coinbase, "BTC/USD") as until:
        until(lambda _: len(coinbase.connections) >= 4)
        coinbase.socket_status = 200
        assert until(count(1)) == [1]
    waits = [after - before for before, after in pairwise(coinbase.connections)]
    assert all(wait >= 0.075 * 2**number for number, wait in enumerate(waits))


@pytest.mark.parametrize(
    ("symbol", "status", "error", "message"),
    [
        ("ETH/UDS", 200, InputError, "no market 'ETH/UDS'; did you mean 'ETH/USD'"),
        ("OLD/USD", 200, InputError, "OLD/USD is not trading"),
        ("BTC/USD", 451, RunError, r"cannot load the markets of coinbase: .*451[ -~]*$"),
        ("BTC/USD", 401, RunError, "refuses access"),
    ],
)
def test_a_start_that_cannot_succeed_ends_with_the_cause(coinbase, symbol, status, error, message):
    coinbase.http_status = status
    with following(coinbase, symbol) as until, pytest.raises(error, match=message):
        until(count(1))
    assert not coinbase.connections


@pytest.mark.parametrize(
    ("name", "config", "message"),
    [
        ("coinbsae", "", "did you mean 'coinbase'"),
        ("coinbase", "[url.api]", "no property 'url'; did you mean 'urls'"),
        ("coinbase", "urls = 'x'", "must be a table"),
        ("coinbase", "timeout = '5'", "without quotes"),
        ("coinbase", "urls =", "not valid TOML"),
    ],
)
def test_a_wrong_name_or_property_is_refused_before_connecting(name, config, message, tmp_path):
    (tmp_path / "exchange.toml").write_text(config)
    with pytest.raises(InputError, match=message):
        Exchange(name, ["BTC/USD"], tmp_path / "exchange.toml")


def test_without_ccxt_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "ccxt.pro", None)
    with pytest.raises(InputError, match=r"tickwatch\[live\]"):
        Exchange("coinbase", ["BTC/USD"])


def test_trades_without_ids_may_look_alike_unless_a_new_connection_repeats_them():
    fill = {"id": None, "timestamp": 1_700_000_000_000, "price": 5.0, "amount": 1.0, "side": None}
    new = NewTrades(remembered=10)
    assert len(new.among("A/B", [fill, fill, fill | {"price": 0.0, "amount": 0.0}])) == 2
    new.reconnect()
    bare = dict.fromkeys(fill)
    ticks = ticks_of(new.among("A/B", [fill, bare]), "venue")
    assert len(ticks) == 1
    assert ticks.time[0] > fill["timestamp"] * 10**6  # when it arrived
