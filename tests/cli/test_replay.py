import json
import subprocess

import pytest

from support.services import TICKWATCH
from support.tapes import walk


def tickwatch(*arguments, cwd):
    return subprocess.run([TICKWATCH, *arguments], capture_output=True, text=True, cwd=cwd)


@pytest.fixture
def folder(tmp_path):
    prices = walk(4000)
    prices[[1990, 3000]] += 2
    rows = [f"A,{1_767_600_000 + row},{price:.2f}\n" for row, price in enumerate(prices)]
    for name, part in {"all": rows, "first": rows[:2000], "second": rows[2000:]}.items():
        (tmp_path / f"{name}.csv").write_text("symbol,ts,price\n" + "".join(part))
    return tmp_path


def test_alerts_go_to_standard_output_and_the_tally_to_standard_error(folder):
    done = tickwatch("replay", "all.csv", cwd=folder)
    records = [json.loads(line) for line in done.stdout.splitlines()]
    assert [record["status"] for record in records] == ["open", "resolved"] * 2
    assert records[0]["source"] == {"file": "all.csv", "line": 1992}
    assert "4,000 ticks of 1 symbol: 2 incidents" in done.stderr


def test_a_resumed_replay_goes_on_where_the_last_one_stopped(folder):
    def told(*arguments):
        lines = tickwatch("replay", *arguments, cwd=folder).stdout.splitlines()
        return [json.loads(line) | {"source": None} for line in lines]

    parts = told("first.csv", "--save-state", "state") + told("second.csv", "--resume", "state")
    assert parts == told("all.csv") != []


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["missing.csv", "--out", "first.csv"], "missing.csv"),
        (["first.csv", "--out", "first.csv"], "is also an input"),
        (["all.csv", "--report", "nowhere/report.html"], "does not exist"),
        (["all.csv", "--budget", "0"], "greater than 0"),
        (["all.csv", "--resume", "first.csv"], "first.csv"),
    ],
)
def test_wrong_input_exits_2_and_destroys_nothing(folder, arguments, message):
    before = (folder / "first.csv").read_text()
    done = tickwatch("replay", *arguments, cwd=folder)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert message in done.stderr
    assert (folder / "first.csv").read_text() == before


@pytest.mark.parametrize("profile", ["market", "metric", "full"])
def test_the_printed_settings_read_back_as_themselves(tmp_path, profile):
    (tmp_path / "mine.toml").write_text('[[symbols]]\nmatch = "BTC*"\nbudget = 2\n')
    printed = tickwatch("config", "mine.toml", "--profile", profile, cwd=tmp_path).stdout
    (tmp_path / "printed.toml").write_text(printed)
    assert "[watches.jump_uq]" in printed
    assert tickwatch("config", "printed.toml", cwd=tmp_path).stdout == printed


def test_checking_settings_covers_the_parameters_of_detectors(tmp_path):
    (tmp_path / "mine.toml").write_text("[watches.jump_sdar]\nparameters = { ordr = 3 }\n")
    done = tickwatch("config", "--check", "mine.toml", cwd=tmp_path)
    assert done.returncode == 2
    assert "watches.jump_sdar" in done.stderr
    assert "did you mean 'order'" in done.stderr
