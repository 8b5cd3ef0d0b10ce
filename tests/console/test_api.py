"""The JSON API and its guard, over HTTP."""

import socket
from contextlib import ExitStack
from urllib.parse import urlsplit

import pytest

from support.console import served
from support.records import alert, entry
from support.services import eventually
from tickwatch.config.errors import InputError
from tickwatch.config.loading import load_settings
from tickwatch.console.desks.replay import ReplayDesk
from tickwatch.console.web import server
from tickwatch.console.web.guard import READ_TOKEN, TOKEN, Guard
from tickwatch.sinks.control.records import Tuning

WRITER, READER = "w" * 32, "r" * 32
COMMENT = {"type": "comment", "incident": "small", "text": "seen", "by": "ann"}
ALERTS = [
    alert("old", at=-86_400, symbol="IBM", materiality=9.0),
    alert("old", "resolved", at=-86_300, symbol="IBM"),
    alert("small", materiality=1.2),
    alert("large", at=5, symbol="BTC-USD", venue="north", materiality=4.0),
    alert("grave", at=3, kind="price_band", severity="critical", p_value=None),
]


@pytest.fixture
def start():
    with ExitStack() as stack:

        def started(records=ALERTS, **keys):
            settings = load_settings(None, {f"console.{key}": each for key, each in keys.items()})
            desk = ReplayDesk("test", settings, None)
            desk.incidents.add(map(entry, records))
            api = stack.enter_context(served(desk, settings))
            api.desk = desk
            return api

        yield started


def names(api, query=""):
    return " ".join(each["incident"] for each in api.incidents(query))


def test_lists_are_filtered_ordered_and_paged(start):
    api = start([*ALERTS, *ALERTS])
    expected = {
        "": "grave large small",
        "state=all": "grave old large small",
        "state=all&order=newest&limit=2&offset=1": "grave small",
        "state=resolved": "old",
        "state=all&search=ibm+EXPECTED": "old",
        "symbol=BTC*": "large",
        "venue=north": "large",
        "kind=price_band": "grave",
        "severity=warning": "large small",
        "state=all&until=2026-01-05T00:00:00Z": "old",
    }
    assert {query: names(api, query) for query in expected} == expected
    assert len(api.get("incidents/old")["alerts"]) == 2
    assert api.get("budget")["symbols"] == [
        {"symbol": symbol, "used": 1, "budget": None} for symbol in ("SPY", "BTC-USD")
    ]


def test_what_is_in_hand_or_muted_goes_below_what_is_not(start):
    api = start()
    taken = api.act("acknowledge", incident="grave")
    api.act("mute", venue="north", **{"for": "1h"})
    assert (names(api), names(api, "handling=muted")) == ("small grave large", "large")
    assert api.get("summary")["new"] == 1
    api.act("undo", record=taken["id"])
    assert names(api) == "grave small large"


def test_a_floor_is_shown_and_can_be_undone(start):
    api = start()
    given = api.act("verdict", incident="small", verdict="false_alarm")
    api.act("verdict", incident="grave", verdict="false_alarm")
    (floor,) = api.get("tuning")["floors"]
    assert (floor["symbol"], floor["kind"], floor["floor"]) == ("SPY", "price_jump", 1.5)
    api.act("undo", record=given["id"])
    assert api.get("tuning")["floors"] == []
    assert api.call("api/audit")[1].count("\n") == 3


def test_the_history_is_bounded(start):
    api = start([alert(str(n), "resolved", at=n) for n in (9, 8, *range(8))], history=3)
    assert (names(api, "state=all&order=newest"), api.get("summary")["dropped"]) == ("9 8 7", 7)


def test_bad_requests_are_explained_and_store_nothing(start):
    api = start()
    api.desk.board.add(applied := Tuning.new("ann", settings={}))
    refusals = [
        (COMMENT | {"incident": "none"}, 404, "no incident"),
        (COMMENT | {"text": " "}, 400, "needs some text"),
        (COMMENT | {"text": "x" * 2001}, 400, "2000"),
        (COMMENT | {"text": "x" * 20_000}, 413, "16,384 bytes"),
        (COMMENT | {"by": None}, 400, "who acts"),
        (COMMENT | {"at": "2020-01-01T00:00:00Z"}, 400, "unknown key 'at'"),
        ({"type": "settings", "by": "ann", "settings": {}}, 400, "choose from"),
        ({"type": "undo", "by": "ann", "record": applied.id}, 400, "not changed from the page"),
        ({"type": "mute", "by": "ann", "for": "1h"}, 400, "a symbol, a venue or a kind"),
        ({"type": "mute", "by": "ann", "for": "31d", "symbol": "A"}, 400, "30 days"),
        ({"type": "mute", "by": "ann", "for": "1h", "kind": "stail"}, 400, "'stale'"),
        (b"{", 400, "not JSON"),
        ([], 400, "object"),
    ]
    for body, status, complaint in refusals:
        code, answer = api.call("api/actions", body)
        assert (code, complaint in answer["error"]) == (status, True), answer
    assert api.call("api/actions", COMMENT, Content_Type="text/plain")[0] == 415
    assert api.call("api/incidents?limit=501")[0] == 400
    assert api.call("app.py")[0] == 404
    assert api.get("actions")["total"] == 1


def test_only_its_own_names_and_pages_are_answered(start):
    api = start(url="https://watch.example")
    for path in "", "api/summary":
        assert api.call(path, Host="elsewhere.example")[0] == 421
        assert (
            api.call(path, Host="localhost:1")[0] == api.call(path, Host="watch.example")[0] == 200
        )
    for origin in "http://elsewhere.example", "null", "http://127.0.0.1:1":
        assert api.call("api/actions", COMMENT, Origin=origin)[0] == 403
    for origin in api.address, "https://watch.example":
        assert api.call("api/actions", COMMENT, Origin=origin)[0] == 201


def test_beyond_loopback_it_needs_a_token_or_a_proxy(monkeypatch):
    def guard(**keys):
        chosen = {f"console.{key}": each for key, each in keys.items()}
        return Guard(load_settings(None, chosen).console)

    for host in "0.0.0.0", "::", "desk.example":
        with pytest.raises(InputError, match=TOKEN):
            guard(host=host)
    guard(host="0.0.0.0", user_header="X-User")
    monkeypatch.setenv(TOKEN, "hunter2")
    with pytest.raises(InputError, match="16 or more") as refusal:
        guard(host="0.0.0.0")
    assert "hunter2" not in str(refusal.value)


def test_one_token_reads_and_the_other_acts(start, monkeypatch, tmp_path):
    monkeypatch.setenv(READ_TOKEN, READER)
    (tmp_path / "token").write_text(f"{WRITER}\n")
    api = start(token_file=tmp_path / "token")
    reads = [
        "summary",
        "incidents",
        "incidents/small",
        "feeds",
        "budget",
        "tuning",
        "actions",
        "audit",
    ]
    for token, reading, acting in ("", 401, 401), (READER, 200, 403), (WRITER, 200, 201):
        header = {"Authorization": f"Bearer {token}"}
        assert {api.call(f"api/{path}", **header)[0] for path in reads} == {reading}
        assert api.call("api/actions", COMMENT, **header)[0] == acting
    assert api.call("api/incidents/small/ticks")[0] == 401
    assert api.call("healthz") == (200, "ok\n")


def test_a_user_header_is_believed_only_from_a_trusted_proxy(start):
    api = start(user_header="X-User")
    assert api.call("api/summary")[0] == 403
    assert api.call("api/actions", COMMENT, X_User="bob")[1]["by"] == "bob"
    api = start(user_header="X-User", trusted_proxies="192.0.2.0/24")
    assert api.call("api/summary", X_User="bob", X_Forwarded_For="192.0.2.1")[0] == 403


def test_connections_are_limited_and_idle_ones_are_closed(start, monkeypatch):
    monkeypatch.setattr(server, "PATIENCE", 2.0)
    api = start(connections=2)
    place = urlsplit(api.address)
    with ExitStack() as stack:
        for _ in range(2):
            idle = stack.enter_context(socket.create_connection((place.hostname, place.port)))
            idle.sendall(b"GET / HT")
        assert api.call("healthz")[0] == 503
        eventually(lambda: api.call("healthz")[0] == 200, "the idle connections to be closed")
