import os
import re
import signal
import socket
import subprocess
from contextlib import ExitStack

import pytest

from support.monitor import Deployment, comparable, scrape
from support.services import TICKWATCH, eventually, free_port
from tickwatch.evaluation.simulation.simulator import Market


def run(*flags, **variables):
    command = [TICKWATCH, "run", "--metrics-port", "0", *flags]
    return subprocess.run(command, env=os.environ | variables, capture_output=True, text=True)


def free_ports(count):
    """The first of several neighbouring ports."""
    while True:
        first = free_port()
        with ExitStack() as stack:
            try:
                for port in range(first, first + count):
                    stack.enter_context(socket.socket()).bind(("127.0.0.1", port))
                return first
            except (OSError, OverflowError):
                continue


def test_an_unreachable_broker_gets_one_message():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{closed.getsockname()[1]}"
        result = run("--broker", address, TICKWATCH_KAFKA__CONNECT_TIMEOUT="1s")
    (message,) = result.stderr.splitlines()
    assert (result.returncode, f"cannot reach Kafka at {address}" in message) == (1, True)


@pytest.mark.parametrize("workers", ["1", "2"])
def test_a_missing_topic_gets_one_message_and_is_not_created(kafka, workers):
    topic = kafka.topic("prices")
    result = run("--broker", kafka.address, "--topic", topic + "s", "--workers", workers)
    (message,) = result.stderr.splitlines()
    assert (result.returncode, f"did you mean {topic!r}" in message) == (2, True)
    assert kafka.partitions(topic + "s") == 0


def test_history_dead_letters_metrics_and_a_clean_stop(kafka, tmp_path):
    history = tmp_path / "history.csv"
    rows = (f"X,{1_700_000_000 + step},{100 + step * 7 % 3 / 100}\n" for step in range(5000))
    history.write_text("symbol,ts,price\n" + "".join(rows))
    with Deployment(kafka, tmp_path) as deployment:
        jump = b'{"symbol": "X", "ts": 1700005000, "price": 103}'
        kafka.produce(deployment.topic, [(b"X", b"{broken"), (b"X", jump)])
        monitor = deployment.start("--history", history).wait_until_ready()
        eventually(lambda: monitor.metric("alerts_total", kind="price_jump"), "the alert")
        assert (monitor.metric("ticks_total"), monitor.metric("rejects_total")) == (1, 1)
        assert monitor.metric("latency_seconds_count") >= 1
        eventually(lambda: monitor.metric("symbols") == 1, "the symbol to be counted")
        monitor.stop()
    assert deployment.alerts()[0]["source"] == {
        "topic": deployment.topic,
        "partition": 0,
        "offset": 1,
    }
    (letter,) = kafka.read(deployment.dead_letters)
    assert letter.value() == b"{broken"


def test_one_two_and_three_workers_give_the_same_alerts(kafka, tmp_path):
    market = Market(18, seed=3)
    tape = market.tape(count=45_000, faults=list(market.faults(after=300, every=30, until=1200)))
    found = []
    for count in (1, 2, 3):
        with Deployment(kafka, tmp_path, partitions=3, settings={"budget": 100}) as deployment:
            ports = range(first := free_ports(count), first + count)
            monitor = deployment.start("--workers", str(count), port=first)

            def ticks(ports=ports):
                return [scrape(port, "ticks_total") for port in ports]

            eventually(lambda ports=ports: all(map(owns_partitions, ports)), "every worker", 300)
            deployment.publish(tape)
            eventually(lambda: sum(ticks()) == len(tape) and all(ticks()), "shared work", 300)
            monitor.stop()
            found.append([each | {"source": None} for each in comparable(deployment.alerts())])
    assert len(found[0]) > 20
    assert found[0] == found[1] == found[2]


def owns_partitions(port):
    return scrape(port, "restores_total") and scrape(port, "ready")


def test_a_killed_worker_is_replaced_and_none_outlives_its_parent(kafka, tmp_path):
    with Deployment(kafka, tmp_path, partitions=2) as deployment:
        port = free_ports(2)
        monitor = deployment.start("--workers", "2", port=port)
        started = eventually(lambda: re.search(r"worker 1: process (\d+)", monitor.log), "a worker")
        os.kill(int(started[1]), signal.SIGKILL)
        eventually(lambda: monitor.log.count("worker 1: process") == 2, "another worker")
        monitor.kill()
        eventually(
            lambda: not any(scrape(each, "build_info") for each in (port, port + 1)), "exits"
        )
