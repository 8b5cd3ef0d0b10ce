"""The console with a long history, in Chromium against Apache Kafka; and its cost to a shard."""

import argparse
import statistics
import tempfile
import threading
import time
from dataclasses import replace
from pathlib import Path

from confluent_kafka import Consumer, Producer, TopicPartition
from kafka_rig import eventually, megabytes, start_broker

from support.browser import chromium
from support.console import console
from tickwatch.config.loading import load_settings
from tickwatch.evaluation.simulation.simulator import Market
from tickwatch.stream.shard.recent import Recent
from tickwatch.stream.shard.shard import Shard

PARTITIONS, SAMPLES, LOADS = 4, 50, 5
# The time of the frame after the one in which each row appears.
WATCH = """window.painted = {};
new MutationObserver(() => {
  const keys = [...document.querySelectorAll("a.row")].map((row) => row.key);
  const note = () => keys.forEach((key) => (painted[key] ??= Date.now()));
  requestAnimationFrame(() => setTimeout(note));
}).observe(document, { childList: true, subtree: true });"""


def real_incidents():
    """Resolved incidents of a simulated market: their alerts, and the ticks around them."""
    market, shard, stories = Market(200, quotes=True), Shard(load_settings()), {}
    shard.recent = recent = Recent()
    for ticks in market.ticks(count=1_500_000, faults=market.faults(after=1800, every=10)):
        alerts = shard.process(ticks).alerts
        for alert in alerts:
            stories.setdefault(alert.incident, ([], []))[0].append(alert)
        for bulletin in recent.take(alerts):
            stories[bulletin.name[1]][1].append(bulletin)
    return [story for story in stories.values() if story[0][-1].status == "resolved"]


def fill(broker, stories, resolved, still_open):
    producer = Producer(broker.client | {"compression.type": "lz4"})
    for number in range(resolved + still_open):
        alerts, bulletins = stories[number % len(stories)]
        name = f"{number:024x}"
        for step, alert in enumerate(alerts if number < resolved else alerts[:1]):
            record = replace(alert, incident=name, id=f"{name}-{step}").to_json()
            producer.produce("alerts", record, alert.symbol)
        for bulletin in bulletins:
            producer.produce(
                "tickwatch.console", bulletin.value, f"ticks/{name}/{bulletin.name[2]}"
            )
        if number % 1000 == 0:
            producer.flush()
    producer.flush()
    return name


def load_page(browser, address):
    """Seconds until the list is drawn and answers a key, until the plot is, and for a search."""
    page = browser.new_page(viewport={"width": 1440, "height": 900})  # with an empty cache
    page.set_default_timeout(120_000)
    began = time.perf_counter()
    page.goto(address, wait_until="commit")
    page.wait_for_function("() => document.querySelector('a.row[aria-current]')")
    page.keyboard.press("j")
    page.wait_for_function("() => document.querySelectorAll('a.row')[1].ariaCurrent")
    usable = time.perf_counter() - began
    page.wait_for_function("() => document.querySelector('#plot:not(.pending) .main-svg')")
    plotted, began = time.perf_counter() - began, time.perf_counter()
    page.keyboard.press("2")
    page.get_by_role("searchbox").fill("printed below")
    page.wait_for_function("() => document.querySelector('#rows h2')?.innerText.includes('Match')")
    searched = time.perf_counter() - began
    page.close()
    return usable, plotted, searched


def latencies(broker, browser, address, alert):
    """Milliseconds from a commit to the screen, and to a plain consumer of committed data."""
    page, heard, stop = browser.new_page(), {}, threading.Event()
    page.set_default_timeout(120_000)
    page.add_init_script(WATCH)
    page.goto(address)
    page.wait_for_selector("#plot:not(.pending) .main-svg")
    peer = Consumer(broker.client | {"group.id": "peer", "fetch.wait.max.ms": 100})
    peer.assign([TopicPartition("alerts", n, end) for n, end in enumerate(broker.ends("alerts"))])

    def listen():
        while not stop.is_set():
            if (message := peer.poll(0.1)) is not None:
                heard[message.key().decode()] = time.time()

    threading.Thread(target=listen, daemon=True).start()
    producer = Producer(broker.client | {"transactional.id": "benchmark"})
    producer.init_transactions(60)
    committed = {}
    for number in range(SAMPLES):
        name = f"new{number}"
        fields = {"incident": name, "id": name, "severity": "critical", "materiality": 1e6 + number}
        producer.begin_transaction()
        producer.produce("alerts", replace(alert, **fields).to_json(), name)
        producer.flush()
        committed[name] = time.time()  # before the commit is even asked for
        producer.commit_transaction(60)
        time.sleep(0.05 * (number % 20))
    page.wait_for_function(f"() => painted['{name}']")
    painted = page.evaluate("painted")
    stop.set()
    page.close()
    return (
        [painted[name] - 1000 * when for name, when in committed.items()],
        [1000 * (heard[name] - when) for name, when in committed.items()],
    )


def serve(resolved, still_open):
    stories = real_incidents()
    with start_broker() as broker, tempfile.TemporaryDirectory() as folder:
        broker.create("alerts", PARTITIONS)
        broker.create("tickwatch.control")
        broker.create("tickwatch.console")
        last, began = fill(broker, stories, resolved, still_open), time.perf_counter()
        with console(Path(folder, "log"), "--broker", broker.address) as api, chromium() as browser:
            eventually(lambda: api.call("readyz")[0] == 200, "the history", 600)
            ready = time.perf_counter() - began
            eventually(lambda: api.call(f"api/incidents/{last}/ticks")[0] == 200, "the ticks", 600)
            indexed, held = time.perf_counter() - began, api.get("summary")
            loads = [load_page(browser, api.address) for _ in range(LOADS)]
            shown, heard = latencies(broker, browser, api.address, stories[0][0][0])
            peak = megabytes(api.process.pid, "VmHWM")
    print(f"{held['resolved']:,} resolved and {held['open']:,} open incidents")
    print(f"start: alerts read after {ready:.1f} s, ticks indexed after {indexed:.1f} s")
    for name, seconds in zip(("usable", "plot", "search"), zip(*loads, strict=True), strict=True):
        print(f"{name}: median {statistics.median(seconds):.2f} s, worst {max(seconds):.2f} s")
    for name, times in ("on screen", shown), ("at a plain consumer", heard):
        print(
            f"commit to {name}: median {statistics.median(times):.0f} ms, worst {max(times):.0f} ms"
        )
    print(f"the server's peak memory: {peak:.0f} MB")


def cost(count):
    """Two shards take the same batches in turn, one of them keeping ticks for the console."""
    for symbols in 20, 500, 5000:
        market, shards, spent = Market(symbols), [Shard(load_settings()) for _ in "ab"], [0.0, 0.0]
        shards[1].recent = recent = Recent()
        faults = market.faults(after=600, every=3600)
        for number, ticks in enumerate(market.ticks(count=count, faults=faults, batch=16_384)):
            for which in (0, 1) if number % 2 else (1, 0):
                began = time.thread_time()
                alerts = shards[which].process(ticks).alerts
                recent.take(alerts if which else ())
                spent[which] += (time.thread_time() - began) * (number >= 20)  # once they are warm
        plain, keeping = (each * 1e9 / (count - 20 * 16_384) for each in spent)
        print(f"{symbols:,} symbols: {plain:.0f} ns a tick, and {keeping:.0f} with the ticks kept")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["page", "shard"], nargs="?", default="page")
    parser.add_argument("--resolved", type=int, default=100_000)
    parser.add_argument("--open", type=int, default=1000)
    parser.add_argument("--ticks", type=int, default=6_000_000)
    options = parser.parse_args()
    serve(options.resolved, options.open) if options.part == "page" else cost(options.ticks)


if __name__ == "__main__":
    main()
