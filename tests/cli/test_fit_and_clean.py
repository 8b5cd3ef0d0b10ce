import csv
import json
import re
import subprocess
from contextlib import ExitStack

import numpy as np
import pytest

from support.groups import MODEL, START, factor_moves, names, tape_of, walk
from support.services import TICKWATCH
from tickwatch.config.errors import InputError
from tickwatch.config.loading import load_settings
from tickwatch.detectors.registry import create_detector
from tickwatch.detectors.repair import pca_nn_training
from tickwatch.stream.cleaning import history as histories
from tickwatch.stream.cleaning.files import Repairing
from tickwatch.stream.cleaning.fitting import fitted
from tickwatch.stream.cleaning.history import History
from tickwatch.stream.cleaning.series import read_network
from tickwatch.stream.decoding.encoding import encode_ticks
from tickwatch.stream.files import writing as tick_files
from tickwatch.stream.files.reading import read_ticks
from tickwatch.stream.state.replacing import replacing
from tickwatch.stream.ticks import Ticks


def tickwatch(folder, *arguments, code=0):
    done = subprocess.run([TICKWATCH, *arguments], cwd=folder, capture_output=True, text=True)
    assert done.returncode == code, done.stderr
    assert "Traceback" not in done.stderr
    return done


def table(path):
    with path.open() as file:
        return list(csv.DictReader(file))


@pytest.fixture
def prices(tmp_path):
    """A wide daily file with a unit error, a smaller bad print and a zero."""
    columns = np.stack([walk(600, seed) for seed in range(3)], axis=1)
    columns[200, 0] *= 100
    columns[450, 1] *= 0.97
    columns[300, 2] = 0
    days = np.datetime64("2020-01-01") + np.arange(600)
    rows = (f"{day},{a},{b},{c}\n" for day, (a, b, c) in zip(days, columns, strict=True))
    (tmp_path / "prices.csv").write_text("date,A,B,C\n" + "".join(rows))
    return columns


def test_a_fitted_model_cleans_a_file_and_serves_a_watch(tmp_path, prices):
    before = (tmp_path / "prices.csv").read_bytes()
    tickwatch(tmp_path, "fit", "prices.csv", "--out", "pca.model")
    done = tickwatch(tmp_path, "clean", "prices.csv", "--model", "pca.model", "--out", "clean.csv")
    assert (tmp_path / "prices.csv").read_bytes() == before

    audit = table(tmp_path / "clean.audit.csv")
    assert [(each["symbol"], each["line"], each["reason"]) for each in audit] == [
        ("A", "202", "unit_error"),
        ("C", "302", "invalid_price"),
        ("B", "452", "bad_print"),
    ]
    cells = [200, 300, 450], [0, 2, 1]
    assert [float(each["original"]) for each in audit] == prices[cells].tolist()
    prices[cells] = round(prices[200, 0] / 100, 4), prices[299, 2], prices[449, 1]
    assert [float(each["replacement"]) for each in audit] == prices[cells].tolist()
    assert [float(each["price"]) for each in table(tmp_path / "clean.csv")] == [*prices.ravel()]

    returns = np.diff(np.log(prices), axis=0).mean(axis=1)
    dirty, cleaned = map(float, re.search(r"weighted +(\S+)% +(\S+)%", done.stdout).groups())
    assert cleaned / 100 == pytest.approx(2.3263 * returns.std() - returns.mean(), rel=0.01)
    assert dirty > 50 * cleaned

    (tmp_path / "own.toml").write_text(
        'profile = "metric"\nseries = "prices"\nwatches.jump_uq.enabled = false\n'
        '[watches.own]\nsignal = "level"\ndetector = "pca"\nkind = "price_jump"\n'
        'parameters = { model = "pca.model" }\n'
    )
    lines = tickwatch(tmp_path, "replay", "prices.csv", "--config", "own.toml").stdout.splitlines()
    alerts = [each for each in map(json.loads, lines) if "pca" in each["detectors"]]
    assert ("B", 452) in [(each["symbol"], each["source"].get("line")) for each in alerts]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--out", "prices.csv"], "is also an input"),
        (["--out", "clean.xlsx"], "end it in .csv"),
        (["--out", "clean.csv", "--model", "prices.csv"], "not a tickwatch model"),
    ],
)
def test_clean_refuses_before_it_writes(tmp_path, prices, flags, message):
    assert message in tickwatch(tmp_path, "clean", "prices.csv", *flags, code=2).stderr
    assert [path.name for path in tmp_path.iterdir()] == ["prices.csv"]


@pytest.mark.parametrize("name", ["out.csv", "out.jsonl.gz", "out.parquet"])
def test_what_is_written_reads_back_the_same(tmp_path, name):
    columns = {"price": [1.5, np.nan], "bid": [np.nan, 2.0], "ask": [np.nan, 2.25], "seq": [7, 8]}
    ticks = Ticks.of(["A", "B,x"], [START + 1, START + 10**9], side=[-1, 0], **columns)
    with replacing(tmp_path / name) as file:
        written = tick_files.tick_table(ticks, tick_files.stated_columns([ticks]))
        tick_files.write_tables(tmp_path / name, file, [written])
    (read,) = read_ticks([tmp_path / name], load_settings())
    assert encode_ticks(read) == encode_ticks(ticks)


def test_a_symbol_is_never_a_formula(tmp_path):
    with replacing(tmp_path / "out.csv") as file:
        tick_files.write_tables(tmp_path / "out.csv", file, [{"symbol": ["=1+1"], "price": [-1.0]}])
    assert table(tmp_path / "out.csv") == [{"symbol": "'=1+1", "price": "-1.0"}]


@pytest.fixture
def repairing():
    with ExitStack() as stack:
        yield lambda batches, **chosen: Repairing(
            History(batches, stack), load_settings(None, chosen)
        )


def test_the_size_of_the_pieces_and_the_order_of_the_rows_change_nothing(repairing, monkeypatch):
    random, moves = np.random.default_rng(0), factor_moves(900, 8)
    moves[299:301] += [[-0.05], [0.05]]
    ticks = tape_of(moves, names(8))
    ticks.time[:] -= ticks.time % 10**9 + START + 400 * 10**9  # on both sides of 1970
    ticks.price[random.choice(len(ticks), 60)] *= random.choice([1.05, 0.9, 0], 60)
    ticks.price[8 * 80 : 8 * 320 : 8] *= 100
    # The windows that it would learn from stand in for the training.
    monkeypatch.setattr(pca_nn_training, "train", lambda windows, *_: windows)

    def outcome(order, batch):
        rows = np.append(np.arange(8), order)  # so that the symbols come in one order
        job = repairing(ticks[rows[start : start + batch]] for start in range(0, len(rows), batch))
        cleaned = job.cleaned(read_network(MODEL))
        changes = sorted(each._replace(row=rows[each.row]) for each in cleaned.changes)
        risk = job.risks(cleaned.changes, None)
        return changes, cleaned.spared, risk.portfolio, job.train().tobytes()

    whole = outcome(np.arange(8, len(ticks)), len(ticks))
    assert {each.reason for each in whole[0]} == {"bad_print", "invalid_price", "unit_error"}
    assert whole[1]
    for module in (histories, pca_nn_training):
        monkeypatch.setattr(module, "PIECE", 100)
    assert outcome(random.permutation(np.arange(8, len(ticks))), 700) == whole


def test_a_fall_and_recovery_of_the_whole_market_is_kept(repairing):
    moves = factor_moves(300, 8)
    moves[100] -= 0.05
    moves[101] += 0.05
    moves[200:202, 0] += [-0.05, 0.05]
    ticks = tape_of(moves, names(8))
    ticks.time[:] -= ticks.time % 10**9
    cleaned = repairing([ticks]).cleaned(read_network(MODEL))
    assert ([change.row for change in cleaned.changes], cleaned.spared) == ([1600], 8)


def test_a_file_too_short_to_train_on_still_loses_its_plain_errors(repairing):
    ticks = Ticks.of("A", START + np.arange(6) * 10**9, price=[2, 2.1, 0, 2.2, 220, 2.1])
    history = repairing([ticks])
    (repaired,) = history.repaired(history.cleaned(history.own_network()))
    assert repaired.price.tolist() == [2, 2.1, 2.1, 2.2, 2.2, 2.1]


def test_levels_of_any_sign_are_cleaned(repairing):
    levels = walk(300) - 100
    levels[100] += 5
    ticks = Ticks.of("rate", START + np.arange(300) * 10**9, price=levels)
    history = repairing([ticks], profile="metric")
    (change,) = history.cleaned(read_network(MODEL)).changes
    assert (change.row, change.replacement) == (100, pytest.approx(levels[99]))


def test_a_shape_detector_is_fitted_on_its_watchs_bars(tmp_path):
    ticks = Ticks.of("A", START + np.arange(6000) * 10**9, price=walk(6000), size=1.0)
    model, trained_on = fitted([ticks], load_settings(), "signature", None)
    assert trained_on == "599 bars of 10 s (level, volume)"
    (tmp_path / "model").write_bytes(model.to_bytes())
    assert create_detector("signature", {"model": tmp_path / "model"}, 2).parameters.window == 32


@pytest.mark.parametrize(
    ("detector", "watch", "message"),
    [("sdar", None, "no model to fit"), ("cnnn", None, "'cnn'"), (None, "jump", "no watch")],
)
def test_fit_refuses_what_it_cannot_train(detector, watch, message):
    with pytest.raises(InputError, match=message):
        fitted([], load_settings(), detector, watch)


def test_cleaned_bars_stay_whole_and_valid(tmp_path):
    close = walk(600, 0)
    bars = np.stack([close, close + 0.5, close - 0.5, close], axis=1)
    spoiled = bars.copy()
    spoiled[200] *= 100
    spoiled[450, 2:] = 0
    days = np.datetime64("2020-01-01") + np.arange(600)
    rows = (f"{day},{','.join(map(str, bar))}\n" for day, bar in zip(days, spoiled, strict=True))
    (tmp_path / "A.csv").write_text("date,open,high,low,close\n" + "".join(rows))
    tickwatch(tmp_path, "clean", "A.csv", "--out", "clean.csv", "--model", str(MODEL))
    (ticks,) = read_ticks([tmp_path / "clean.csv"], load_settings(None, {}))
    np.testing.assert_allclose(ticks.bars[:450], bars[:450, :3])
    assert 0 < ticks.bars[450, 2] <= ticks.price[450] <= ticks.bars[450, 1]
    audited = [row["field"] for row in table(tmp_path / "clean.audit.csv")]
    assert audited[:4] == ["high", "low", "open", "price"]
