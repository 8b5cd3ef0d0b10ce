import html
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import tickwatch
from support.tapes import tape, walk


@pytest.fixture(scope="module")
def frame():
    prices = walk(3000).round(2)
    prices[2000] += 3
    times = pd.date_range("2026-01-05 15:00", periods=3000, freq="s", tz="UTC")
    return pd.DataFrame({"Ticker": "ACME", "Time": times, "Last": prices})


@pytest.fixture(scope="module")
def expected(frame, tmp_path_factory):
    path = tmp_path_factory.mktemp("scan") / "acme.csv"
    frame.to_csv(path, index=False)
    alerts = tickwatch.scan(path)
    assert ("price_jump", "2026-01-05T15:33:20.000Z") in [(each.kind, each.ts) for each in alerts]
    return told(alerts)


def told(alerts):
    return [(each.id, each.ts, each.summary) for each in alerts]


FORMS = {
    "pandas": lambda frame: frame,
    "indexed": lambda frame: frame.set_index("Time").rename_axis(None),
    "two indexes": lambda frame: frame.set_index(["Ticker", "Time"]),
    "series": lambda frame: frame.set_index("Time").Last.rename("ACME"),
    "wide": lambda frame: frame.pivot(index="Time", columns="Ticker", values="Last"),
    "two headers": lambda frame: frame.set_index(["Time", "Ticker"]).unstack(),
    "categories": lambda frame: frame.astype({"Ticker": "category"}),
    "texts": lambda frame: frame.astype(str),
    "mixed": lambda frame: frame.assign(Last=[str(frame.Last[0]), *frame.Last[1:]]),
    "newest first": lambda frame: frame[::-1],
    "halves": lambda frame: [frame[:1000], frame[1000:]],
    "polars": pl.from_pandas,
    "polars categories": lambda frame: pl.from_pandas(frame).cast({"Ticker": pl.Categorical}),
    "lazy": lambda frame: pl.from_pandas(frame).lazy(),
    "arrow": pa.table,
    "records": lambda frame: frame.to_dict("records"),
    "columns": lambda frame: frame.to_dict("list"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_table_gives_the_alerts_of_its_file(form, frame, expected):
    assert told(tickwatch.scan(FORMS[form](frame))) == expected


def test_settings_come_from_keywords_and_from_a_file(frame, tmp_path):
    (tmp_path / "desk.toml").write_text("minimum_move = 0.5")
    assert not tickwatch.scan(frame, config=tmp_path / "desk.toml")
    assert tickwatch.scan(frame, config=tmp_path / "desk.toml", minimum_move=0.01)
    local = frame.assign(Time=frame.Time.dt.tz_localize(None)).drop(columns="Ticker")
    first = tickwatch.scan(local, timezone="America/New_York", symbol="X", minimum_move=0.01)[0]
    assert (first.symbol, first.ts) == ("X", "2026-01-05T20:33:20.000Z")


@pytest.mark.parametrize(
    ("data", "settings", "complaint"),
    [
        (42, {}, "cannot read ticks from a int"),
        ([], {}, "no ticks"),
        ("missing.csv", {}, "no such file"),
        (pd.DataFrame({"ts": [], "price": []}), {}, "no rows"),
        (pd.DataFrame({"colour": ["red"]}), {}, "time"),
        ({"ts": [1, 2], "price": [1]}, {}, "different lengths"),
        ("any.csv", {"budgett": 3}, "did you mean 'budget'"),
    ],
)
def test_bad_input_is_refused_with_its_cause(data, settings, complaint):
    with pytest.raises(tickwatch.InputError, match=complaint):
        tickwatch.scan(data, **settings)


def test_a_row_that_is_left_out_is_a_warning(frame):
    with pytest.warns(UserWarning, match="row 8: 'oops' under 'Last' is not a number"):
        tickwatch.scan(frame.assign(Last=[*frame.Last[:7], "oops", *frame.Last[8:]]))


def test_alerts_become_frames_with_typed_columns_even_when_there_are_none(frame):
    alerts = tickwatch.scan(frame, minimum_move=0.01)
    table = alerts.to_pandas()
    assert (table.ts[0], table.observed[0]) == (frame.Time[2000], frame.Last[2000])
    assert table.source[0] == '{"row":2001}'
    assert alerts[:0].to_arrow().schema == alerts.to_arrow().schema
    assert pl.DataFrame(alerts)["summary"].to_list() == [each.summary for each in alerts]


def test_alerts_draw_themselves_and_feed_text_stays_text(frame, tmp_path):
    alerts = tickwatch.scan(frame.assign(Ticker="<b>"))
    alerts.report(tmp_path / "report.html")
    assert html.escape((tmp_path / "report.html").read_text()) in alerts._repr_html_()
    assert "&lt;b&gt;" in alerts[:1]._repr_html_()


def test_a_monitor_gives_the_same_alerts_piece_by_piece_and_across_a_save(frame, tmp_path):
    monitor, alerts = tickwatch.Monitor(budget=50), []
    for piece in (frame[:1], frame[1:1], frame[1:1999].to_dict("records"), frame[1999:2002]):
        alerts += monitor.update(piece)
    monitor.save(tmp_path / "state.bin")
    alerts += tickwatch.Monitor.load(tmp_path / "state.bin").update(frame[2002:])
    assert alerts
    assert tickwatch.scan(frame, budget=50) == alerts


def test_a_loaded_monitor_has_the_saved_settings_but_no_secret(tmp_path):
    registry = {"url": "http://localhost", "password": "hunter2"}
    tickwatch.Monitor(profile="metric", schema_registry=registry).save(tmp_path / "state.bin")
    assert b"hunter2" not in (tmp_path / "state.bin").read_bytes()
    below_zero = tape(np.full(30, -5.0))
    assert not tickwatch.Monitor.load(tmp_path / "state.bin").update(below_zero)
    with pytest.warns(UserWarning, match="kind of series"):
        changed = tickwatch.Monitor.load(tmp_path / "state.bin", profile="market")
    assert changed.update(below_zero)[0].kind == "invalid_price"


def test_importing_the_package_imports_no_library():
    code = "import sys, tickwatch; print({'numpy', 'pydantic', 'orjson'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
    assert all(getattr(tickwatch, name).__name__ == name for name in dir(tickwatch))
