"""Control records, and what they add up to."""

import csv
import json
from pathlib import Path

import pytest

from support.records import START, alert
from tickwatch.config.errors import InputError
from tickwatch.config.loading import load_settings
from tickwatch.config.tuning import (
    differences,
    fixed_keys,
    in_force,
    refuse_secrets,
    tuned,
    tuning_of,
)
from tickwatch.sinks.control.audit import export
from tickwatch.sinks.control.board import Board
from tickwatch.sinks.control.records import Tuning, Undo, read_record, read_records

FIRST = Path(__file__).with_name("fixtures") / "control-1.jsonl"


def test_records_of_the_first_format_are_read_and_written_alike():
    records = read_records(FIRST)
    assert export(records, "json") == FIRST.read_bytes()
    board = Board(records * 2)
    assert len(board.records) == 7
    assert [each.id for each in board.verdicts()] == ["v1"]
    assert (board.acknowledgement("one").by, board.tuning.settings) == ("ann", {"budget": 3})


@pytest.mark.parametrize(
    ("record", "minutes", "hushed"),
    [
        (alert("one"), 0, False),
        (alert("one"), 5, True),
        (alert("one", severity="critical"), 5, False),
        (alert("two", symbol="BTC-USD", venue="North"), 29, False),
        (alert("two", symbol="BTC-USD", venue="North"), 30, True),
        (alert("two", symbol="BTC-USD", venue="North"), 90, False),
        (alert("two", symbol="BTC-USD"), 45, False),
        (alert("two", symbol="ETH-USD", venue="north"), 45, False),
    ],
)
def test_what_is_hushed_and_when(record, minutes, hushed):
    assert Board(read_records(FIRST)).hushes(record, START + 60 * minutes) is hushed


def test_undoing_settings_brings_back_those_before():
    first, second = (Tuning.new("ann", settings={"budget": each}) for each in (1, 2))
    board = Board([first, second, Undo.new("ann", record=second.id)])
    assert board.tuning == first
    board.add(Tuning.new("ann"))
    assert board.tuning is None


def test_the_table_has_every_record_and_no_formula():
    rows = list(csv.DictReader(export(read_records(FIRST), "csv").decode().splitlines()))
    assert [row["id"] for row in rows] == ["a1", "c1", "v1", "v2", "u1", "m1", "s1"]
    assert (rows[1]["text"][:2], rows[2]["symbol"], rows[6]["text"]) == (
        "'=",
        "SPY",
        "budget: 5 -> 3",
    )


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"schema": 2}, "newer"),
        ({"type": "shrug"}, "shrug"),
        ({"at": "2026-01-05 14:31"}, "write a time"),
        ({"by": ""}, "by"),
        ({"type": "mute", "until": "2026-01-05T16:00:00Z"}, "a symbol, a venue or a kind"),
    ],
)
def test_a_bad_line_is_named(tmp_path, change, complaint):
    good = FIRST.read_text().splitlines()[0]
    (tmp_path / "audit").write_text(f"{good}\n\n{json.dumps(json.loads(good) | change)}\n")
    with pytest.raises(InputError, match=f"line 3: .*{complaint}"):
        read_records(tmp_path / "audit")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_that_windows_saved_is_read(tmp_path, encoding):
    (tmp_path / "audit").write_text(FIRST.read_text(), encoding, newline="\r\n")
    assert read_records(tmp_path / "audit") == read_records(FIRST)


def test_later_fields_are_passed_over_and_times_come_to_utc():
    fields = json.loads(FIRST.read_text().splitlines()[0])
    record = read_record(json.dumps(fields | {"shift": "late", "at": "2026-01-05T09:31:00-05:00"}))
    assert record == read_records(FIRST)[0]


def test_applied_settings_replace_only_how_ticks_are_judged():
    own = load_settings(None, {"budget": 9, "price_band": 0.2, "kafka.group": "desk"})
    chosen = {"budget": 3, "kafka": {"group": "x"}, "groups": {"bar": 5, "peers": {"share": 1}}}
    assert fixed_keys(chosen) == ["kafka", "groups.bar"]
    after = tuned(own, tuning_of(chosen))
    assert (after.kafka, after.groups.bar) == (own.kafka, own.groups.bar)
    assert differences(in_force(own), in_force(after)) == [
        "budget: 9 -> 3",
        "price_band: 0.2 -> 0.1",
        "groups.peers.share: 0.1 -> 1",
    ]


@pytest.mark.parametrize("parameters", [{"auth": {"token": "hunter2"}}, {"db": "pg://u:hunter2@h"}])
def test_a_detectors_secret_is_neither_applied_nor_reported(parameters):
    with pytest.raises(InputError, match="looks like a secret"):
        refuse_secrets({"watches": {"volume": {"parameters": parameters}}})
    own = load_settings(None, {"watches.volume.parameters": parameters})
    assert "hunter2" not in json.dumps(in_force(own))
