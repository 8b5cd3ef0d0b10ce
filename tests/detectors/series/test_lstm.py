import subprocess
import sys

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter
from scipy.stats import t

from tickwatch.detectors.contract import Observations
from tickwatch.detectors.registry import create_detector
from tickwatch.detectors.series import lstm, lstm_training
from tickwatch.detectors.training.jobs import Training

QUICK = {"first_training": 8000, "retrain_every": 8000}


def bouncing_returns(count=16_000):
    """Bid-ask bounce: half of each move is foretold by the one before."""
    return Observations.of(np.diff(np.random.default_rng(0).normal(size=count + 1)))


def test_the_kernel_matches_torch():
    random, detector = np.random.default_rng(0), create_detector("lstm")
    weights = {
        name: random.normal(0, 0.3, detector.shared[name].shape).astype(np.float32)
        for name in lstm.WEIGHTS
    }
    run = random.normal(0, 1, (100, lstm.INPUTS)).astype(np.float32)
    detector.table.reserve(1)
    symbol, gates, served = detector.table.rows[0], np.zeros(lstm.GATES, np.float32), []
    for inputs in run:
        served.append(lstm.advance(symbol, *weights.values(), inputs, gates))
    with torch.no_grad():
        trained = torch.stack(lstm_training.Network(weights)(torch.tensor(run[None])), -1)[0]
    assert_allclose(served, trained, atol=1e-3)


def test_it_learns_as_the_stream_runs_and_swaps_at_a_fixed_count():
    observations = bouncing_returns()
    expected = create_detector("lstm", QUICK).update(observations).expected
    errors = (observations.values[:, 0] - expected) ** 2
    assert not np.nan_to_num(expected[:12_000]).any()
    assert expected[12_001] != 0
    assert errors[12_000:].mean() < 0.9 * errors[100:12_000].mean()


def test_its_starting_weights_beat_an_exponential_scale_where_large_moves_cluster():
    random, values, variance = np.random.default_rng(0), np.zeros(5000), 1.0
    for row in range(len(values)):
        values[row] = variance**0.5 * random.normal()
        variance = 0.05 + 0.12 * values[row] ** 2 + 0.83 * variance
    scale = create_detector("lstm").update(Observations.of(values, resolution=0.3)).scale
    plain = np.sqrt(np.roll(lfilter([0.01], [1, -0.99], values**2), 1))
    ours, theirs = (
        t.logpdf(values[500:], 5, scale=each[500:] * 0.6**0.5).mean() for each in (scale, plain)
    )
    assert ours > theirs


def test_weights_that_do_worse_on_held_out_ticks_are_not_served():
    detector = create_detector("lstm", QUICK)
    worse = {name: np.ones_like(detector.shared[name]) for name in lstm.WEIGHTS}
    detector.training.recalled[0] = worse | {"held_out_loss": np.array([0.5, 0.6])}
    assert not np.nan_to_num(detector.update(bouncing_returns(13_000)).expected).any()
    assert detector.training.finished == 1


def test_recalled_weights_stand_in_for_training():
    first, second = create_detector("lstm", QUICK), create_detector("lstm", QUICK | {"seed": 9})
    scores = first.update(bouncing_returns(13_000)).score
    second.training.recalled = first.training.results
    assert_array_equal(second.update(bouncing_returns(13_000)).score, scores)


def test_a_failed_training_is_reported():
    training = Training("tickwatch.detectors.series.lstm_training:train")
    training.start({"nonsense": np.zeros(1)})
    with pytest.raises(RuntimeError, match="training failed: KeyError"):
        training.finish()


def test_the_monitor_itself_never_imports_torch():
    program = """
import sys, numpy
from scipy.signal import lfilter
from scipy.stats import t
from tickwatch.detectors.contract import Observations
from tickwatch.detectors.registry import create_detector
detector = create_detector("lstm", {"first_training": 1000, "retrain_every": 4000})
detector.update(Observations.of(numpy.sin(numpy.arange(3500))))
print(detector.training.finished, "torch" in sys.modules)
"""
    done = subprocess.run([sys.executable, "-P", "-c", program], capture_output=True, text=True)
    assert done.stdout.split() == ["1", "False"], done.stderr
