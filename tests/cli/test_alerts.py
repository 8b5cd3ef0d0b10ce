"""`tickwatch alerts`, as a process, on Apache Kafka."""

import base64
import json
import signal
import socket
import subprocess
import time
from itertools import pairwise

import pytest
from confluent_kafka import Consumer, Producer, TopicPartition
from confluent_kafka.admin import AdminClient

from support.kafka import unique
from support.receivers import Receiver, alertmanager, get, running
from support.records import HOSTILE, alert
from support.services import TICKWATCH, eventually, free_port, require_program


class Alerts:
    """An alerts topic, and the command pointed at it."""

    def __init__(self, kafka, folder):
        self.kafka, self.folder = kafka, folder
        self.topic, self.group = kafka.topic("alerts", partitions=2), unique("monitor")
        self.command = [TICKWATCH, "alerts", "--broker", kafka.address]
        self.command += ["--alerts-topic", self.topic, "--group", self.group]
        self.log = folder / "alerts.log"
        (folder / "secret").write_bytes(base64.b64encode(bytes(32)))

    def write(self, *alerts):
        self.kafka.produce(self.topic, [(each.symbol, each.to_json()) for each in alerts], 0)

    def call(self, *flags):
        return subprocess.run([*self.command, *flags], capture_output=True, text=True, timeout=200)

    def delivering(self, toml, *flags):
        (self.folder / "s.toml").write_text(toml)
        return running([*self.command, "--subscriptions", self.folder / "s.toml", *flags], self.log)

    def committed(self, subscriber):
        consumer = Consumer(self.kafka.client | {"group.id": f"{self.group}.alerts.{subscriber}"})
        (place,) = consumer.committed([TopicPartition(self.topic, 0)], 60)
        consumer.close()
        return place.offset

    def filed(self):
        path = self.folder / "a.jsonl"
        return ids(path.read_text()) if path.exists() else []


@pytest.fixture
def alerts(kafka, tmp_path):
    return Alerts(kafka, tmp_path)


def ids(text):
    return [json.loads(line)["id"] for line in text.split("\n")[:-1]]


def stop(process):
    process.send_signal(signal.SIGTERM)
    assert process.wait(120) == 0


FILE = '[subscribers.file]\ntype = "file"\npath = "a.jsonl"\n'


def webhook(name, url):
    return f'[subscribers.{name}]\ntype = "webhook"\nurl = "{url}"\nsecret = {{file = "secret"}}\n'


def test_printing_filters_and_passes_over_aborted_and_foreign_records(alerts):
    producer = Producer(alerts.kafka.client | {"transactional.id": unique("monitor")})
    producer.init_transactions(120)
    for name, finish in ("kept", producer.commit_transaction), ("gone", producer.abort_transaction):
        producer.begin_transaction()
        producer.produce(alerts.topic, alert(name).to_json(), partition=0)
        producer.flush()
        finish()
    foreign = [b"not json", None, b"[]", alert(ts="never").to_json(), alert(symbol=5).to_json()]
    alerts.kafka.produce(alerts.topic, [(None, value) for value in foreign], 0)
    alerts.write(alert("ibm", symbol="IBM"), alert("stale", kind="stale"), alert("last"))
    done = alerts.call("--no-follow", "--symbol", "S*", "--kind", "price_jump")
    assert (done.returncode, ids(done.stdout)) == (0, ["kept-open", "last-open"])
    assert done.stderr.count("not an alert") == len(foreign)


def test_following_from_now_prints_feed_text_harmlessly(alerts):
    alerts.write(alert(symbol="OLD"))
    with running([*alerts.command, "--since", "now", "--format", "text"], alerts.log) as process:
        eventually(lambda: alerts.write(alert()) or "SPY" in alerts.log.read_text(), "a line")
        alerts.write(*(alert(symbol=symbol) for symbol in HOSTILE))
        eventually(lambda: r"\nd\x1b[2J[red] printed" in alerts.log.read_text(), "the last line")
        stop(process)
    lines = alerts.log.read_text().split("\n")
    assert all(line.isprintable() and "OLD" not in line for line in lines)
    assert all(symbol in line for symbol, line in zip(HOSTILE[:4], lines[-6:], strict=False))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--kind", "jump"], "unknown kind 'jump'"),
        (["--since", "yesterday"], "--since takes an age"),
        (["--subscriptions", "s.toml", "--symbol", "SPY"], "put filters in that file"),
        (["--alerts-topic", "no-such-topic"], "start `tickwatch run`"),
    ],
)
def test_wrong_flags_get_one_message(alerts, flags, message):
    done = alerts.call(*flags)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert message in done.stderr


def test_dead_subscribers_block_nobody_and_lose_nothing_even_through_a_kill(alerts):
    sent = [alert(str(number)) for number in range(2100)]  # more than a subscriber queues
    expected, port = [each.id for each in sent], free_port()
    alerts.write(*sent)
    with Receiver(503) as dead, socket.create_server(("127.0.0.1", 0)) as mute:
        toml = FILE + webhook("dead", dead.url)
        silent = webhook("mute", f"http://127.0.0.1:{mute.getsockname()[1]}")
        dead.reply_headers = {"Retry-After": "2"}
        with alerts.delivering(toml + silent, "--metrics-port", str(port)):
            eventually(lambda: alerts.committed("file") == len(sent), "the file's offset")
            eventually(lambda: len(dead.requests) >= 2, "a retry")
            scrape = get(f"http://127.0.0.1:{port}/metrics")[1]
        assert alerts.filed() == expected
        assert dead.requests[1].time - dead.requests[0].time >= 2
        assert {each.headers["Idempotency-Key"] for each in dead.requests} == {"0-open"}
        assert 'deliveries_total{outcome="delivered",subscriber="file"} 2100.0' in scrape
        assert 'failing_seconds{subscriber="dead"} 0.0' not in scrape
        promtool = [require_program("promtool", "prometheus"), "check", "metrics"]
        subprocess.run(promtool, input=scrape, text=True, check=True)

        dead.requests.clear()
        with alerts.delivering(toml) as process:
            eventually(lambda: dead.requests, "a try after the restart")
            dead.status = 200
            alerts.write(alert("new"))
            eventually(lambda: alerts.committed("dead") == len(sent) + 1, "the backlog", 300)
            eventually(lambda: "new-open" in alerts.filed(), "the new alert")
            stop(process)
    assert [each["id"] for each in dead.accepted()] == alerts.filed() == [*expected, "new-open"]


def test_an_open_incident_goes_on_firing_after_a_restart(alerts):
    alerts.write(alert("long"), alert("brief"), alert("brief", "resolved"))
    with Receiver() as manager:
        toml = f'[subscribers.m]\ntype = "alertmanager"\nurl = "{manager.url}"\nhold = "1ms"'
        with alerts.delivering(toml) as process:
            eventually(lambda: alerts.committed("m") == 3, "delivery")
            stop(process)
        manager.requests.clear()
        with alerts.delivering(toml):
            (again,) = eventually(manager.accepted, "the open incident")[0]
            assert again["labels"]["incident"] == "long"
            alerts.write(alert("long", "resolved"))
            eventually(lambda: "outcome" in manager.accepted()[-1][0]["annotations"], "its end")


def test_a_new_subscriber_pages_nobody_for_the_past_and_keeps_slacks_pace(alerts, tmp_path):
    over = [str(number) for number in range(2100)]  # their ends lie beyond what a subscriber queues
    past = [*map(alert, over), *map(alert, "abc"), *(alert(name, "resolved") for name in over)]
    producer, days_ago = Producer(alerts.kafka.client), round((time.time() - 3 * 86_400) * 1000)
    for each in past:
        producer.produce(alerts.topic, each.to_json(), partition=0, timestamp=days_ago)
    assert producer.flush(60) == 0
    with Receiver() as pager, Receiver(410) as slack, alertmanager(tmp_path, pager) as manager:
        slack.reply = b"channel_is_archived"
        toml = FILE + f'[subscribers.m]\ntype = "alertmanager"\nurl = "{manager}"\n'
        with alerts.delivering(toml + f'[subscribers.s]\ntype = "slack"\nurl = "{slack.url}"'):
            eventually(lambda: "410: channel_is_archived" in alerts.log.read_text(), "the reason")
            slack.status = 200
            eventually(lambda: [alerts.committed(name) for name in "ms"] == [len(past)] * 2, "both")
            eventually(lambda: pager.notified("firing", incident="c"), "the page")
            eventually(lambda: len(alerts.filed()) == len(past), "the file")
        known = json.loads(get(f"{manager}/api/v2/alerts")[1])
    assert sorted(each["labels"]["incident"] for each in known) == list("abc")
    digest, *still_open = (each["text"] for each in slack.accepted())
    assert (digest[:23], len(still_open)) == ("Passed over 4200 alerts", 3)
    assert min(after.time - before.time for before, after in pairwise(slack.requests)) >= 1


def test_alerts_deleted_before_delivery_are_reported_and_the_rest_arrive(alerts):
    alerts.write(alert("before"))
    with alerts.delivering(FILE, "--since", "now") as process:
        eventually(lambda: alerts.committed("file") == 1, "the starting place")
        stop(process)
    alerts.write(alert("deleted"), alert("kept"))
    admin = AdminClient(alerts.kafka.client)
    (deletion,) = admin.delete_records([TopicPartition(alerts.topic, 0, 2)]).values()
    deletion.result(60)
    with alerts.delivering(FILE, "--since", "now"):
        assert eventually(alerts.filed, "delivery") == ["kept-open"]
    assert "may have missed alerts" in alerts.log.read_text()
