import json
import subprocess

import pytest

from support.browser import chromium, opened
from support.services import TICKWATCH
from tickwatch.evaluation.simulation.simulator import Market
from tickwatch.sinks.alert import timestamp
from tickwatch.stream.decoding.encoding import encode_ticks

MARKET = Market(3, rate=0.5, seed=1)
JUMPS = [MARKET.fault("price_jump", at, scale=2) for at in (15_000, 22_000, 29_000, 36_000)]
WATCHES = """
[watches.prints]
signal = "return"
detector = "sdar"
kind = "price_jump"

[watches."<b>sizes"]
signal = "volume"
bar = "1m"
detector = "uq"
kind = "volume_surge"

[watches.shape]
signal = "level"
bar = "1m"
detector = "cnn"
kind = "unusual_shape"
enabled = false
parameters = { training_steps = 20 }
"""
BOTH = ("--config", "watches.toml", "--watch", "prints", "--watch", "<b>sizes")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("evaluate")
    ticks = MARKET.tape(seconds=40_000, faults=JUMPS)
    (folder / "ticks.jsonl").write_bytes(b"\n".join(encode_ticks(ticks)))
    (folder / "watches.toml").write_text(WATCHES)
    rows = [f"{each.symbol},{timestamp(each.start)},{timestamp(each.end)}" for each in JUMPS]
    (folder / "labels.csv").write_text("\n".join(["symbol,start,end", *rows, "GONE,5,6"]))
    (folder / "strangers.csv").write_text("symbol,start\nGONE,5\n")
    return folder


def evaluate(folder, *flags):
    command = [TICKWATCH, "evaluate", "ticks.jsonl", *flags]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=500)


def figures(folder, *flags):
    done = evaluate(folder, *flags, "--json", "figures.json")
    assert done.returncode == 0, done.stderr
    return done.stdout, json.loads((folder / "figures.json").read_text())


@pytest.fixture(scope="module")
def with_faults(folder):
    return figures(folder, *BOTH, "--faults", "12", "--report", "page.html")


def test_each_watch_catches_the_faults_of_its_own_signal(with_faults):
    table, found = with_faults
    caught = {
        each["name"]: {
            kind: n["caught"] for kind, n in each["test"]["detection"]["by_kind"].items()
        }
        for each in found["candidates"]
    }
    assert list(caught) == ["all together", "prints", "<b>sizes"]
    assert caught["prints"]["price_jump"] > 2 > caught["prints"]["volume_surge"]
    assert caught["<b>sizes"]["volume_surge"] > 2 > caught["<b>sizes"]["price_jump"]
    assert all(each["nanoseconds_per_tick"] > 0 for each in found["candidates"])
    assert "ns/tick" in table
    assert f"Chosen on the selection period: {found['chosen']}." in table


def test_the_choice_rests_on_the_earlier_period_and_the_kinds_not_held_back(with_faults):
    _, found = with_faults
    assert found["selection"]["end"] == found["test"]["start"]
    assert found["held_back"] == ["pump", "unusual_shape"]
    best = max(found["candidates"], key=lambda each: each["selection"]["detection"]["f_beta"])
    assert found["chosen"] == best["name"]
    seen, tested = (set(best[period]["detection"]["by_kind"]) for period in ("selection", "test"))
    assert tested - seen == set(found["held_back"])


def test_the_page_draws_its_curves_and_keeps_names_as_text(with_faults, folder):
    with chromium() as browser, opened(browser, folder / "page.html") as page:
        plots = page.locator(".js-plotly-plot")
        plots.nth(2).locator(".legendtext").first.wait_for()
        assert [plot.locator(".scatterlayer .trace").count() for plot in plots.all()] == [3, 3, 3]
        assert "<b>sizes" in plots.nth(1).locator(".legendtext").all_text_contents()
        assert page.get_by_role("cell", name="<b>sizes").count() == 4


def test_settings_files_are_compared_against_labels(folder):
    (folder / "deaf.toml").write_text("minimum_move = 0.5\nwatches.jump_lstm.enabled = false")
    (folder / "keen.toml").write_text("watches.jump_lstm.enabled = false")
    flags = ("--config", "deaf.toml", "--compare", "keen.toml", "--labels", "labels.csv")
    table, found = figures(folder, *flags)
    deaf, keen = (each["test"]["detection"] for each in found["candidates"])
    assert (found["truth"], found["chosen"]) == ("labels", "keen.toml")
    assert (keen["events"], keen["caught"], deaf["caught"]) == (2, 2, 0)
    assert "1 label(s) lie outside" in table


def test_with_neither_the_choice_is_by_mass_volume(folder):
    table, found = figures(folder, *BOTH, "--faults", "0", "--max-ticks", "50000")
    free = {each["name"]: each["selection"]["label_free"] for each in found["candidates"]}
    assert found["chosen"] == min(free, key=lambda name: free[name]["mass_volume"])
    assert free["all together"]["mass_volume"] < 0.9  # a random score has about 0.95
    assert found["candidates"][0]["test"]["detection"] is None
    assert found["ticks"] == 50_000
    assert "Only the first 50,000 ticks" in table


def test_a_trained_watch_is_run_again_with_another_seed(folder):
    _, found = figures(folder, "--config", "watches.toml", "--watch", "shape", "--faults", "0")
    assert 0 < found["candidates"][0]["test"]["label_free"]["seed_agreement"] < 1


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--watch", "jump_sdr"], "did you mean 'jump_sdar'"),
        (["--labels", "strangers.csv"], "no label falls within"),
        (["--json", "ticks.jsonl"], "is also an input"),
        (["--max-ticks", "50"], "too few"),
        (["--kind", "spread_blowout"], "no room for a fault"),
        (["--kind", "pump", "--hold-back", "pump"], "every fault kind is held back"),
        (["--labels", "labels.csv", "--faults", "3"], "nothing is planted"),
    ],
)
def test_wrong_input_gets_one_message(folder, flags, message):
    done = evaluate(folder, *flags)
    assert done.returncode == 2
    assert message in done.stderr
    assert len(done.stderr.splitlines()) == 1
