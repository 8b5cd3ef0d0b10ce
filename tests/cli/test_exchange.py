"""`publish --exchange` and `demo --exchange`, as processes, against a server on loopback."""

import json
import re
import signal
import subprocess
import time

import pytest

from support.exchange import Coinbase
from support.kafka import unique
from support.receivers import running
from support.services import TICKWATCH, eventually


@pytest.fixture
def coinbase(tmp_path):
    with Coinbase(tmp_path) as server:
        server.record("ETH-USD", 3000.5, ago=2, side="SELL")
        server.record("BTC-USD", 90_000, ago=1)
        yield server


def test_publish_writes_our_ticks_with_the_venue_until_it_is_stopped(coinbase, kafka, tmp_path):
    topic, log = unique("ticks"), tmp_path / "log"
    command = [TICKWATCH, "publish", *coinbase.flags, "--broker", kafka.address, "--topic", topic]
    wrong = subprocess.run([*command, "BTC/UDS"], capture_output=True, text=True)
    assert (wrong.returncode, wrong.stderr.count("\n"), kafka.partitions(topic)) == (2, 1, 0)

    with running([*command, "BTC/USD", "ETH/USD"], log) as process:
        coinbase.wait_for("BTC-USD", "ETH-USD")
        coinbase.record("BTC-USD", 90_001)
        coinbase.close()
        eventually(lambda: "created" in log.read_text() and len(kafka.read(topic)) >= 3, "ticks")
        process.terminate()
        assert process.wait(60) == 0
    messages = kafka.read(topic)
    assert [each.key() for each in messages] == [b"ETH/USD", b"BTC/USD", b"BTC/USD"]
    first = json.loads(messages[0].value())
    assert 0 < time.time() - first.pop("ts") / 1000 < 300
    trade = {"symbol": "ETH/USD", "price": 3000.5, "size": 0.5, "side": "sell"}
    assert first == trade | {"venue": "coinbase"}
    assert log.read_text().endswith(f"published 3 ticks to {topic}\n")
    assert "Traceback" not in log.read_text()


def test_the_demo_alerts_on_a_live_print_with_no_broker(coinbase, tmp_path):
    log = tmp_path / "log"
    with running([TICKWATCH, "demo", *coinbase.flags, "--metrics-port", "0"], log) as process:
        coinbase.wait_for("BTC-USD", "ETH-USD")
        coinbase.trade("BTC-USD", 90_001, -5, 90_002)
        eventually(lambda: "invalid_price" in log.read_text(), "the alert")
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 0
    shown = log.read_text()
    assert re.search(r"BTC/USD +90,002 +4 .* learning", shown)
    assert "trades on coinbase, with 1 incident" in shown
    assert "Traceback" not in shown
    assert "\x1b" not in shown


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("publish", "name the markets"),
        ("publish BTC/USD --speed 2", "takes no"),
        ("demo --seed 3", "for the simulated market"),
    ],
)
def test_flags_that_do_not_fit_an_exchange_are_refused(coinbase, arguments, message):
    command = [TICKWATCH, *arguments.split(), *coinbase.flags]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert message in done.stderr
