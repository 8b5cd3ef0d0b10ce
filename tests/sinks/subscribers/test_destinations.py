import base64
import json
import time
from dataclasses import replace
from datetime import datetime
from email.utils import formatdate

import pytest
from standardwebhooks import Webhook as Verifier
from standardwebhooks import WebhookVerificationError

from support.receivers import Receiver, alertmanager
from support.records import HOSTILE, START, alert, control, entry
from support.services import eventually, free_port
from tickwatch.config.subscriptions import Subscription
from tickwatch.sinks.control.board import Board
from tickwatch.sinks.subscribers.destinations.destination import DeliveryError
from tickwatch.sinks.subscribers.destinations.endpoint import Endpoint
from tickwatch.sinks.subscribers.destinations.registry import create_destination
from tickwatch.sinks.subscribers.entry import Entry
from tickwatch.sinks.subscribers.held_back import HeldBack

SECRET = "whsec_" + base64.b64encode(bytes(range(32))).decode()


@pytest.fixture
def receiver():
    with Receiver() as running:
        yield running


@pytest.fixture
def destination(tmp_path):
    return lambda **keys: create_destination(Subscription(**keys), tmp_path)


def test_a_webhook_verifies_with_the_reference_library(receiver, destination, tmp_path):
    (tmp_path / "secret").write_text(SECRET + "\n")
    (tmp_path / "token").write_text("Bearer token\n")
    secrets = {"secret": {"file": "secret"}, "authorization": {"file": "token"}}
    webhook = destination(type="webhook", url=receiver.url, **secrets)
    record = json.loads(alert(symbol=HOSTILE[-1]).to_json()) | {"from_a_later_version": 1}
    sent = Entry.parse(json.dumps(record, indent=2).encode(), 0, 0, START)
    webhook.send(sent, time.time())
    webhook.send(HeldBack(sent), time.time())

    request, digest = receiver.requests
    assert Verifier(SECRET).verify(request.body, request.headers) == record
    assert request.headers["Webhook-Id"] == request.headers["Idempotency-Key"] == record["id"]
    assert request.headers["Authorization"] == "Bearer token"
    assert Verifier(SECRET).verify(digest.body, digest.headers)["held_back"] == 1
    with pytest.raises(WebhookVerificationError):
        Verifier(SECRET).verify(request.body.replace(b"98", b"99"), request.headers)


@pytest.mark.parametrize("symbol", [*HOSTILE, "long" * 2000])
def test_slack_gets_feed_text_as_plain_text(symbol, receiver, destination):
    destination(type="slack", url=receiver.url).send(entry(alert(symbol=symbol)), START)
    (message,) = receiver.accepted()
    headline, (details,) = message["blocks"][0]["text"], message["blocks"][1]["elements"]
    for text in headline, details:
        assert (text["type"], text["emoji"]) == ("plain_text", False)
        assert text["text"].isprintable()
        assert len(text["text"]) <= 3000
    assert symbol[:5] in headline["text"]
    assert message["mrkdwn"] is False
    assert not set("<>") & set(message["text"])


def test_a_file_gets_one_record_a_line_after_a_torn_write_or_a_rotation(destination, tmp_path):
    path = tmp_path / "alerts.jsonl"
    path.write_text('{"torn')
    file = destination(type="file", path="alerts.jsonl")
    for symbol in HOSTILE:
        file.send(entry(alert(symbol=symbol)), START)
    _, *lines = path.read_text().splitlines()
    assert tuple(json.loads(line)["symbol"] for line in lines) == HOSTILE
    path.unlink()
    file.send(entry(alert()), START)
    assert json.loads(path.read_text())["id"] == "one-open"
    path.unlink()
    path.mkdir()
    with pytest.raises(DeliveryError, match="cannot write"):
        file.send(entry(alert()), START)


@pytest.mark.parametrize(
    ("header", "seconds"), [("120", 120), ("date", 500), ("soon", 0), ("-5", 0), ("nan", 0)]
)
def test_retry_after_is_read_as_seconds_or_a_date(header, seconds, receiver):
    receiver.status = 429
    date = formatdate(time.time() + 500, usegmt=True)
    receiver.reply_headers = {"Retry-After": date if header == "date" else header}
    with pytest.raises(DeliveryError, match="HTTP 429") as raised:
        Endpoint(receiver.url).post(b"{}")
    assert raised.value.retry_after == pytest.approx(seconds, rel=0.1)


def test_a_redirect_or_a_closed_port_is_a_failure_that_hides_the_address(receiver):
    receiver.status, receiver.reply_headers = 302, {"Location": f"{receiver.url}/login"}
    for url, cause in (receiver.url, "HTTP 302"), (f"http://127.0.0.1:{free_port()}", "refused"):
        with pytest.raises(DeliveryError, match=cause) as raised:
            Endpoint(f"{url}/hunter2").post(b"{}")
        assert "hunter2" not in str(raised.value)


@pytest.mark.parametrize(
    ("reply", "shown"),
    [
        (b"channel_is_archived", ": channel_is_archived"),
        (b'{"error":\n"no \x1b[2J \xff"}', ': {"error": "no \\x1b[2J \ufffd"}'),
        (b"Cannot POST /services/T0A1/hunter2?key=k3y5", ": Cannot POST ***?***"),
        (b"no services for hunter2 with t0ken", ": no services for *** with ***"),
        (b"<html>Not found</html>", ""),
        (b"x" * 100_000, ": " + "x" * 200),
        (b"", ""),
    ],
    ids=range(7),
)
def test_a_refusal_gives_the_receivers_reason_without_our_secrets(reply, shown, receiver):
    receiver.status, receiver.reply = 410, reply
    with pytest.raises(DeliveryError) as raised:
        Endpoint(f"{receiver.url}/services/T0A1/hunter2?key=k3y5", "Bearer t0ken").post(b"{}")
    assert str(raised.value) == f"HTTP 410{shown}"


def posted(receiver):
    """What was posted since the last call: each severity, and its end in seconds after START."""
    alerts = [each for body in receiver.accepted() for each in body]
    receiver.requests.clear()
    return [
        (each["labels"]["severity"], datetime.fromisoformat(each["endsAt"]).timestamp() - START)
        for each in alerts
    ]


def test_alertmanager_hears_again_of_an_open_incident_until_it_resolves(receiver, destination):
    manager = destination(type="alertmanager", url=receiver.url + "/", hold="1m")
    manager.send(entry(alert(at=-86_400)), START)  # old event times must not matter
    assert receiver.requests[0].path == "/api/v2/alerts"
    assert posted(receiver) == [("warning", 300)]
    for seconds, expected in (29, []), (30, [("warning", 330)]), (7200, [("warning", 7500)]):
        manager.tend(START + seconds)
        assert posted(receiver) == expected
    manager.send(entry(alert(status="update", severity="critical")), START + 7210)
    assert posted(receiver) == [("warning", 7210), ("critical", 7510)]
    manager.send(entry(alert(status="resolved")), START + 7211)
    assert posted(receiver) == [("warning", 7210), ("critical", 7270)]  # held for its minute
    for seconds in 7270, 7600:
        manager.tend(START + seconds)
        assert posted(receiver) == [("warning", 7210), ("critical", 7270)]
    manager.tend(START + 7700)
    assert posted(receiver) == []


def test_an_incident_that_ended_long_ago_is_closed_without_firing_again(receiver, destination):
    manager = destination(type="alertmanager", url=receiver.url)
    manager.recall(entry(alert()), START + 86_400)
    manager.close(entry(alert(status="resolved"), raised=START + 5), START + 86_400)
    manager.tend(START + 86_500)
    assert posted(receiver) == [("warning", 5)]


def test_the_hold_starts_when_alertmanager_takes_the_alert(receiver, destination):
    manager = destination(type="alertmanager", url=receiver.url, hold="1m")
    receiver.status = 503
    with pytest.raises(DeliveryError):
        manager.send(entry(alert()), START)
    receiver.status = 200
    for status in "open", "resolved":
        manager.send(entry(alert(status=status)), START + 1000)
    assert posted(receiver)[-1] == ("warning", 1060)


def test_an_incident_of_one_tick_notifies_and_resolves(receiver, destination, tmp_path):
    with alertmanager(tmp_path, receiver) as url:
        manager = destination(type="alertmanager", url=url, hold="6s")
        for symbol in HOSTILE:
            for status in "open", "resolved":
                manager.send(entry(alert(symbol, status, symbol=symbol)), time.time())
        manager.send(HeldBack(entry(alert())), time.time())

        def all_resolved():
            manager.tend(time.time())
            return len({each["fingerprint"] for each in receiver.notified("resolved")}) == 6

        eventually(all_resolved, "the resolutions")
    for symbol in HOSTILE:
        notes = receiver.notified("firing", symbol=symbol, alertname="PriceJump")[-1]["annotations"]
        assert notes["summary"].startswith(f"{symbol} printed 98")
    assert receiver.notified("firing", alertname="AlertsHeldBack")


def test_every_notification_links_to_its_incident(receiver, destination, tmp_path):
    (tmp_path / "secret").write_text(SECRET)
    sent = replace(entry(alert("a|b>")), console="https://watch.example")
    link = "https://watch.example/#incident/a%7Cb%3E"
    destination(type="webhook", url=receiver.url, secret={"file": "secret"}).send(sent, time.time())
    for kind in "slack", "alertmanager":
        destination(type=kind, url=receiver.url).send(sent, START)
    _, slack, (firing,) = receiver.accepted()
    assert (
        Verifier(SECRET).verify(receiver.requests[0].body, receiver.requests[0].headers)["link"]
        == link
    )
    assert slack["blocks"][1]["elements"][1]["text"] == f"<{link}|Open in the console>"
    assert firing["generatorURL"] == link


def test_alertmanager_stops_paging_for_what_is_acknowledged(receiver, destination, tmp_path):
    with alertmanager(tmp_path, receiver) as address:
        paging = destination(type="alertmanager", url=address)
        paging.board = Board()
        paging.send(replace(entry(alert()), console="http://127.0.0.1:9479"), time.time())
        (firing, *_) = eventually(lambda: receiver.notified("firing"), "the page")
        assert firing["generatorURL"] == "http://127.0.0.1:9479/#incident/one"
        paging.board.add(control("acknowledge", at=-START, incident="one"))
        paging.tend(time.time())
        (ended, *_) = eventually(lambda: receiver.notified("resolved"), "its end")
        assert "acknowledged" in ended["annotations"]["hushed"]
