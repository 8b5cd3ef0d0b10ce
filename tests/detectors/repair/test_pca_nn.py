import numpy as np
import pytest
from scipy import integrate, stats

from support.groups import MODEL, walk
from tickwatch.config.errors import InputError
from tickwatch.detectors.contract import Observations
from tickwatch.detectors.models import read_model
from tickwatch.detectors.registry import create_detector
from tickwatch.detectors.repair import pca_nn_training as training
from tickwatch.detectors.repair.pca_nn import Network, examine

ARRAYS = read_model(MODEL, "pca").arrays


def naive(window, arrays):
    """Puts the suspect right and works out the errors again, where the kernel takes a short cut."""
    minor, variances = arrays["minor_components"], arrays["variances"]

    def errors(values):
        weighted = minor.T @ (minor @ (values - values.mean()) / variances)
        return weighted / np.sqrt((minor.T**2 / variances).sum(axis=1))

    position = int(np.abs(errors(window)).argmax())
    unit = np.eye(len(window))[position]
    shock = errors(window)[position] / errors(unit)[position]
    left = errors(window - shock * unit) / errors(window)[position]
    distance = np.abs(np.arange(len(window)) - position)
    features = [np.abs(left).mean(), np.sqrt((left**2).mean()), np.abs(left).max()]
    features += [np.sqrt((left[(distance > 0) & (distance <= n)] ** 2).mean()) for n in (3, 12, 40)]
    for steps in (1, 2):
        before, after = left[distance == steps][[0, -1]]
        features += [before + after, abs(before - after)]
    moves = np.abs(np.diff(window))
    features.append(moves[moves > 0].min() / abs(shock))
    hidden = arrays["hidden_weights"] @ np.clip(features, -2, 2) + arrays["hidden_bias"]
    return position, arrays["output_weights"] @ hidden.clip(0) - arrays["cut_off"][0]


@pytest.mark.parametrize("position", [0, 1, 30, 62, 63, None])
def test_the_kernels_match_a_naive_reference(position):
    window = np.log(walk(64, seed=5))
    if position is not None:
        window[position] += 0.02
    found, odds = examine(window, Network.of(ARRAYS))
    assert (found, odds) == pytest.approx(naive(window, ARRAYS), abs=1e-6)
    assert found == position or position is None
    assert (odds > 0) == (position is not None)


def test_the_loss_has_the_tail_areas_of_the_kernel_densities():
    import torch

    scores, shocked = np.array([-1.0, 0.2, 0.9, 0.1, 2.0]), np.array([0, 0, 0, 1, 1], bool)

    def area(points, *limits):
        return integrate.quad(lambda x: stats.norm.pdf(x, points, 0.5).mean(), *limits)[0]

    probability = 1 / (1 + np.exp(0.3 - scores))
    entropy = -np.log(np.where(shocked, probability, 1 - probability)).mean()
    expected = entropy + area(scores[~shocked], 0.3, 20) + area(scores[shocked], -20, 0.3)
    loss = training.loss(torch.tensor(scores), 0.3, torch.tensor(shocked))
    assert float(loss) == pytest.approx(expected)


def test_training_on_a_dirty_history_tells_shocks_from_jumps_that_hold():
    history = [np.log(walk(1500, seed)) for seed in range(4)]
    for series in history:
        series[50::100] += 0.05
    network = Network.of(training.train_on_history(history, 64, 12))
    windows = np.log([walk(64, seed) for seed in range(100, 300)])

    def flagged(change):
        return np.mean([examine(window + change, network)[1] > 0 for window in windows])

    assert flagged(0.01 * (np.arange(64) == 20)) > 0.97
    assert flagged(0.01 * (np.arange(64) >= 20)) < 0.1
    assert flagged(0.0) < 0.08


@pytest.mark.parametrize(
    ("history", "message"), [(np.arange(30.0), "has 30 values"), (np.ones(500), "hardly moves")]
)
def test_a_history_that_cannot_teach_is_refused(history, message):
    with pytest.raises(InputError, match=message):
        training.train_on_history([history], 64, 12)


def watch():
    return create_detector("pca", {"model": str(MODEL)})


def test_a_watch_with_the_model_finds_a_shock_and_recovers_from_a_level_shift():
    values = np.log(walk(400))
    values[200] += 0.01
    values[300:] += 0.05
    scores = watch().update(Observations.of(values))
    assert np.flatnonzero(scores.score > 5).tolist() == [200, 201, 300]
    assert scores.expected[200] == pytest.approx(values[199], abs=0.001)


def test_a_watch_with_the_model_keeps_the_contract():
    values = np.log(walk(300))
    values[[7, 150]] = np.nan
    observations = Observations.of(values, slot=np.arange(300) % 2)
    whole, first, second = watch().update(observations).score, watch(), watch()
    head = first.update(observations[:101]).score
    second.load(first.save())
    np.testing.assert_array_equal(np.append(head, second.update(observations[101:]).score), whole)
    assert np.isnan(whole[150])
    assert np.isfinite(whole[151:]).all()
    flat = Observations.of(np.append(np.ones(100), 1.01), resolution=0.01)
    assert np.nanmax(watch().update(flat).score) <= 1.01
