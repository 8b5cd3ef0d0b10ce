"""Kafka, the monitor, `tickwatch alerts`, Prometheus and Alertmanager, all real and all at once."""

import json
import re
import subprocess
import time
from contextlib import ExitStack

import yaml

from support.monitor import Deployment
from support.receivers import DEPLOY, Receiver, alertmanager, ask, get, prometheus, running
from support.services import TICKWATCH, eventually, free_port, require_program
from tickwatch.evaluation.simulation.simulator import Market

# What Grafana would fill in.
VARIABLES = {"$__rate_interval": "10m", "$__interval": "10m", "$__range": "1h", "$job": "tickwatch"}


def dashboard_queries():
    for path in sorted((DEPLOY / "grafana/dashboards").glob("*.json")):
        board = json.loads(path.read_text())
        targets = [target for panel in board["panels"] for target in panel["targets"]]
        yield from ((each["expr"], each.get("instant", False)) for each in targets)
        yield from ((each["expr"], False) for each in board["annotations"].get("list", ()))


def filled(expression, symbol=""):
    for name, value in (VARIABLES | {"$symbol": symbol}).items():
        expression = expression.replace(name, value)
    return expression


def options_of(url, name):
    """The choices that Grafana would offer for a variable."""
    board = json.loads((DEPLOY / "grafana/dashboards/symbol.json").read_text())
    (variable,) = (each for each in board["templating"]["list"] if each["name"] == name)
    selector, label = re.fullmatch(r"label_values\((.*), (\w+)\)", variable["query"]).groups()
    return ask(url, f"label/{label}/values", **{"match[]": filled(selector)})


def numbers(url, expression, instant=True):
    if instant:
        samples = [each["value"] for each in ask(url, "query", query=expression)["result"]]
    else:
        period = {"start": time.time() - 300, "end": time.time(), "step": 1}
        series = ask(url, "query_range", query=expression, **period)["result"]
        samples = [sample for each in series for sample in each["values"]]
    return [float(value) for _, value in samples if value != "NaN"]


def check_dashboards(url, symbols):
    assert options_of(url, "job") == ["tickwatch"]
    assert options_of(url, "symbol") == sorted(symbols)
    for expression, instant in dashboard_queries():
        choices = {filled(expression, symbol) for symbol in symbols}
        eventually(
            lambda: any(numbers(url, each, instant) for each in choices),  # noqa: B023
            f"data from {expression}",
        )


def check_rules(url):
    groups = yaml.safe_load((DEPLOY / "prometheus/rules.yml").read_text())["groups"]
    rules = [rule for group in groups for rule in group["rules"]]
    for name in filter(None, (rule.get("record") for rule in rules)):
        eventually(lambda: numbers(url, name), f"data from {name}")  # noqa: B023
    used = {name for rule in rules for name in re.findall(r"[\w:]*tickwatch_[\w:]+", rule["expr"])}
    assert used - set(ask(url, "label/__name__/values")) == {"tickwatch_failed_watches"}  # none has
    loaded = [rule for group in ask(url, "rules")["groups"] for rule in group["rules"]]
    assert len(loaded) == len(rules)
    assert not any(rule.get("lastError") for rule in loaded)


def test_a_planted_fault_reaches_a_receiver_and_the_dashboards_and_resolves(kafka, tmp_path):
    market = Market(4, rate=1, seed=4, two_venues=1)
    planted = market.fault("price_jump", at=2400, scale=3)
    diverging = market.fault("venue_divergence", at=2340)
    single = [each for each in market.symbols if each not in (planted.symbol, diverging.symbol)]
    others = zip(("price_band", "sequence_gap"), single, strict=True)
    faults = [planted, diverging, *(market.fault(kind, 2400, symbol) for kind, symbol in others)]
    ticks = market.tape(seconds=4000, faults=faults)
    early = ticks.time < planted.start + 20 * 10**9
    ours = {"symbol": planted.symbol, "kind": "price_jump"}

    with ExitStack() as stack:
        start = stack.enter_context
        settings = {"kafka.snapshot_interval": 1, "metrics.scrape_interval": 2}
        deployment = start(Deployment(kafka, tmp_path, 2, settings))
        monitor, delivery_port = deployment.start(), free_port()
        receiver = start(Receiver())
        manager = start(alertmanager(tmp_path, receiver))
        ports = {"tickwatch": monitor.port, "tickwatch-alerts": delivery_port}
        url = start(prometheus(tmp_path, ports, manager))
        monitor.wait_until_ready()

        example = (DEPLOY / "subscriptions.toml").read_text()
        subscriptions = tmp_path / "subscriptions.toml"
        subscriptions.write_text(example.replace("http://alertmanager:9093", manager) + "hold = 5")
        command = [TICKWATCH, "alerts", "--broker", kafka.address, "--group", deployment.group]
        command += ["--alerts-topic", deployment.alerts_topic, "--subscriptions", subscriptions]
        start(running([*command, "--metrics-port", str(delivery_port)], tmp_path / "alerts.log"))
        eventually(lambda: numbers(url, "up") == [1, 1], "a scrape of both before any tick")

        kafka.produce(deployment.topic, [("bad", b"{")])
        deployment.publish(ticks[early])
        deployment.wait()
        raised = [each for each in deployment.alerts() if ours.items() <= each.items()][-1]
        ours = {"incident": raised["incident"]}  # its kind may change as it develops
        assert raised["status"] != "resolved"
        eventually(lambda: receiver.notified("firing", **ours), "the notification")
        shown = f'tickwatch_symbol_open_incidents{{symbol="{planted.symbol}"}}'
        eventually(lambda: numbers(url, shown), "the incident in Prometheus")
        check_dashboards(url, market.symbols)
        check_rules(url)
        promtool = [require_program("promtool", "prometheus"), "check", "metrics"]
        scrape = get(f"http://127.0.0.1:{monitor.port}/metrics")[1]
        subprocess.run(promtool, input=scrape, text=True, check=True)

        deployment.publish(ticks[~early])
        eventually(
            lambda: any(
                each["annotations"].get("outcome") for each in receiver.notified("resolved", **ours)
            ),
            "the resolution",
            180,
        )
        for name, count in ("ticks", len(ticks)), ("messages", len(ticks) + 1), ("rejects", 1):
            total = f"sum(tickwatch_{name}_total)"
            eventually(lambda: numbers(url, total) == [count], f"{total} = {count}")  # noqa: B023

        monitor.stop()
        eventually(lambda: numbers(url, 'ALERTS{alertname="TickwatchDown"}'), "the outage")
        assert not numbers(url, "tickwatch_symbol_price")
