import math

import pytest

from tickwatch.config.errors import InputError
from tickwatch.config.loading import load_settings
from tickwatch.evaluation.measures.detection import concerns, measure_detection
from tickwatch.evaluation.measures.labels import Label, read_labels
from tickwatch.evaluation.scoreboard import Scoreboard
from tickwatch.evaluation.simulation.faults import Fault
from tickwatch.sinks.alert import Alert, timestamp
from tickwatch.stream.ticks import SECOND, Ticks

EVENTS = [
    Fault("price_jump", "A", 100 * SECOND, 110 * SECOND, 0.1),
    Fault("pump", "A", 500 * SECOND, 600 * SECOND, 0.1),
    Fault("pump", "B", 500 * SECOND, 600 * SECOND, 0.1),
]


def alert(symbol, second, status="open", incident=None, kind="price_jump"):
    when = timestamp(second * SECOND)
    names = {"id": f"{symbol}{second}", "incident": incident or f"{symbol}{second}"}
    unused = {"observed": None, "expected": None, "p_value": None, "detectors": (), "summary": ""}
    what = {"status": status, "symbol": symbol, "kind": kind, "severity": "warning", "strength": 1}
    return Alert(ts=when, started=when, **names, **unused, **what)


def measure(alerts, **options):
    options = {"period": (0, 1000 * SECOND), "symbol_days": 2, "grace": 30} | options
    return measure_detection(alerts, EVENTS, **options)


def test_a_worked_example():
    found = measure([alert("A", 104), alert("A", 620), alert("B", 104), alert("B", 631)], beta=2)
    assert (found.events, found.caught, found.false_incidents) == (3, 2, 2)
    assert (found.precision, found.recall) == (0.5, 2 / 3)
    assert found.f_beta == pytest.approx(5 * 0.5 * 2 / 3 / (4 * 0.5 + 2 / 3))
    assert (found.median_delay_seconds, found.false_per_symbol_day) == (62, 1)
    assert found.by_kind["pump"] == {"events": 2, "caught": 1}


def test_many_alerts_for_one_event_do_not_raise_precision():
    found = measure([alert("A", 50), *(alert("A", second) for second in range(500, 600))])
    assert (found.caught, found.precision, found.median_delay_seconds) == (1, 0.5, 0)


def test_an_update_catches_but_a_resolution_or_an_early_alert_does_not():
    assert measure([alert("A", 99), alert("A", 105, "resolved", "A99")]).caught == 0
    assert measure([alert("A", 99), alert("A", 105, "update", "A99")]).caught == 1


def test_a_planted_fault_is_caught_only_by_what_it_brought_about():
    found = measure([alert("A", 520)], with_faults=[alert("B", 510), alert("B", 700)])
    assert (found.caught, found.median_delay_seconds, found.false_incidents) == (1, 10, 1)


def test_precision_for_planted_faults_is_stated_at_a_given_rate_of_them():
    # Of 6 faults a day 2 would be caught, beside half a false incident.
    found = measure([alert("A", 5)], with_faults=[alert("B", 510)], events_per_day=6)
    assert found.precision == pytest.approx(2 / 2.5)


def test_a_clock_alert_is_stamped_with_the_last_good_time():
    fault = Fault("clock", "A", 100 * SECOND, 110 * SECOND, -3600)
    assert concerns(alert("A", 98, kind="clock"), 98 * SECOND, fault, grace=30)
    assert not concerns(alert("A", 98), 98 * SECOND, fault, grace=30)


def test_other_periods_and_hidden_kinds_count_neither_way():
    alerts = [alert("A", 104), alert("B", 550), alert("B", 900)]
    found = measure(alerts, period=(0, 800 * SECOND), hidden_kinds=["pump"])
    assert (found.events, found.caught, found.false_incidents) == (1, 1, 0)


def test_silence_has_no_precision():
    found = measure([])
    assert math.isnan(found.precision)
    assert found.f_beta == found.recall == 0


def test_the_scoreboard_tells_caught_from_missed_and_from_unplanted():
    board = Scoreboard(iter(EVENTS))
    board.sent(Ticks.of(["A", "A", "B"], [100 * SECOND, 502 * SECOND, 550 * SECOND], price=1.0))
    for each in (alert("B", 104), alert("A", 510), alert("A", 530, "update", "A510", "pump")):
        board.heard(each)
    board.judged_until(650 * SECOND)
    jump, pump, undecided = board.entries
    assert (board.planted, board.caught, board.other_incidents) == (3, 1, 1)
    assert (jump.missed, pump.missed, undecided.missed) == (True, False, False)
    assert (pump.caught_by.kind, pump.delay) == ("pump", 8)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_labels_as_a_spreadsheet_saves_them(tmp_path, encoding):
    text = (
        "Ticker;Start;End;Kind\r\nNESTLÉ;1970-01-01 01:01;1970-01-01 01:02;halt\r\n;;;\r\n;200\r\n"
    )
    (tmp_path / "labels.csv").write_bytes(text.encode(encoding))
    settings = load_settings(None, {"feed.timezone": "Europe/Paris"})
    assert read_labels(tmp_path / "labels.csv", settings) == [
        Label("halt", "NESTLÉ", 60 * SECOND, 120 * SECOND),
        Label("labelled", "*", 200 * SECOND, 200 * SECOND),
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no column 'start'"),
        ("symbol,start\n", "no labels"),
        ("symbol,start\nA,5\nA,soon\n", "line 3: .*soon.* is not a time"),
        ("start,end\n9,5\n", "line 2: the event ends before"),
        ("start\n03/04/2024\n", "--date-order"),
    ],
)
def test_bad_labels_are_refused(tmp_path, text, message):
    (tmp_path / "labels.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_labels(tmp_path / "labels.csv", load_settings())
