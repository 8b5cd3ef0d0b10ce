"""As much of Coinbase's API as ccxt needs to stream trades, on loopback."""

import asyncio
import threading
import time
from collections import defaultdict
from datetime import UTC, datetime

import tomli_w
from aiohttp import web

from tickwatch.stream.kafka.broker.exchange import Exchange

from .services import eventually, free_port

PRODUCTS = ("BTC-USD", "ETH-USD", "BTC-USDT", "OLD-USD", "low-usd")


class Coinbase:
    """A new subscriber first gets a product's past trades, newest first, as at Coinbase."""

    def __init__(self, folder):
        self._port = free_port()
        self.past = defaultdict(list)
        self.connections, self.subscribed = [], []  # when each began; the latest one's channels
        self.http_status = self.socket_status = 200
        self._socket = self._transport = None
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)

        self.config = folder / "exchange.toml"
        urls = {"rest": f"http://127.0.0.1:{self._port}", "ws": f"ws://127.0.0.1:{self._port}/ws"}
        self.config.write_text(tomli_w.dumps({"urls": {"api": urls}, "rateLimit": 1}))
        # Before anything connects: the client must have no address but ours.
        assert Exchange("coinbase", [], self.config).new_client().urls["api"] == urls
        self.flags = ["--exchange", "coinbase", "--exchange-config", str(self.config)]

    def __enter__(self):
        app = web.Application()
        app.add_routes([web.get("/ws", self._stream), web.get("/{path:.*}", self._markets)])
        self._runner = web.AppRunner(app, shutdown_timeout=0.1)
        self._thread.start()
        self._run(self._runner.setup())
        self._run(web.TCPSite(self._runner, "127.0.0.1", self._port).start())
        return self

    def __exit__(self, *_):
        self._run(self._runner.cleanup())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def record(self, product, price, ago=0.0, side="BUY"):
        """A trade that is not sent yet."""
        trade = {
            "trade_id": str(len(self.past[product]) + 1),
            "product_id": product,
            "price": str(price),
            "size": "0.5",
            "side": side,
            "time": f"{datetime.fromtimestamp(time.time() - ago, UTC):%Y-%m-%dT%H:%M:%S.%f}Z",
        }
        self.past[product].append(trade)
        return trade

    def trade(self, product, *prices):
        self.send(_message("update", [self.record(product, price) for price in prices]))

    def send(self, message):
        self._run(self._socket.send_json(message))

    def close(self):
        self._run(self._socket.close())

    def cut(self):
        self._loop.call_soon_threadsafe(self._transport.abort)

    def wait_for(self, *products):
        eventually(lambda: set(products) <= set(self.subscribed), "the subscriptions", 240)

    def _run(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(60)

    async def _markets(self, request):
        if self.http_status != 200:
            return web.Response(status=self.http_status, text="Not in your country\n\x1b[2J")
        spot = request.path.endswith("/products") and not request.query
        return web.json_response({"data": [], "products": [*map(_product, PRODUCTS)] * spot})

    async def _stream(self, request):
        self.subscribed = subscribed = []
        self.connections.append(time.monotonic())
        if self.socket_status != 200:
            return web.Response(status=self.socket_status)
        self._socket = socket = web.WebSocketResponse()
        self._transport = request.transport
        await socket.prepare(request)
        async for message in socket:
            asked = message.json()
            for product in asked["product_ids"]:
                if self.past[product]:
                    await socket.send_json(_message("snapshot", self.past[product][-100:]))
            subscribed += asked["product_ids"] or [asked["channel"]]
        return socket


def _product(name):
    base, quote = name.split("-")
    currencies = {"base_currency_id": base, "quote_currency_id": quote}
    steps = {"base_increment": "0.00000001", "quote_increment": "0.01"}
    state = {"product_type": "SPOT", "trading_disabled": base == "OLD"}
    return {"product_id": name} | currencies | steps | state


def _message(kind, trades):
    return {"channel": "market_trades", "events": [{"type": kind, "trades": trades[::-1]}]}
