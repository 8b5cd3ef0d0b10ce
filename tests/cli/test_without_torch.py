"""The installation that `make demo` leaves."""

import subprocess
import sys

import numpy as np
import pytest

from tickwatch.detectors.contract import Observations
from tickwatch.detectors.registry import create_detector
from tickwatch.detectors.training import jobs

MAIN = "import sys; sys.modules['torch'] = None; from tickwatch.cli.main import main; main()"
OFTEN = {"first_training": 1000, "retrain_every": 4000}


@pytest.fixture
def tickwatch(tmp_path):
    prices = 100 + np.random.default_rng(0).normal(0, 0.01, 9000).cumsum().round(2)
    prices[8000] = 105
    rows = (f"{1_700_000_000 + row},{price:.2f}" for row, price in enumerate(prices))
    (tmp_path / "acme.csv").write_text("\n".join(["ts,price", *rows]))
    (tmp_path / "often.toml").write_text(
        "[watches.jump_lstm]\nparameters = { first_training = 1000, retrain_every = 4000 }"
    )
    return lambda flags: subprocess.run(
        [sys.executable, "-c", MAIN, *flags.split()], cwd=tmp_path, capture_output=True, text=True
    )


def test_the_monitor_goes_on_and_says_once_what_is_missing(tickwatch):
    done = tickwatch("replay acme.csv --config often.toml")
    assert done.returncode == 0
    assert '"lstm"' in done.stdout
    assert done.stderr.count("pip install torch") == 1


@pytest.mark.parametrize(
    "flags",
    [
        "fit acme.csv --out model",
        "fit acme.csv --out model --detector cnn",
        "clean acme.csv --out cleaned.csv",
        "replay acme.csv --profile full",
    ],
)
def test_what_must_train_is_refused_with_a_remedy(tickwatch, flags):
    done = tickwatch(flags)
    assert done.returncode == 2
    (line,) = done.stderr.splitlines()
    assert "pip install torch" in line


def test_a_new_owner_that_has_torch_repeats_what_was_judged_without_it(monkeypatch):
    stream = Observations.of(np.random.default_rng(0).standard_t(3, 6000))
    first, second = create_detector("lstm", OFTEN), create_detector("lstm", OFTEN)
    with monkeypatch.context() as patched:
        patched.setattr(jobs, "has_torch", lambda: False)
        judged = first.update(stream).score
    untrained = create_detector("lstm", {"first_training": 10**6}).update(stream).score
    assert first.training.results
    second.training.recalled = dict(first.training.results)
    np.testing.assert_array_equal(judged, untrained)
    np.testing.assert_array_equal(judged, second.update(stream).score)
    assert not second.training.results
