import numpy as np
import pytest

from support.shapes import (
    HISTORY,
    PERIOD,
    assert_scores_match,
    beats,
    beats_model,
    beats_with_fault,
    fitted,
    naive_window,
)
from tickwatch.detectors.contract import Observations
from tickwatch.detectors.registry import create_detector
from tickwatch.detectors.shapes.lipschitz import signed_distance


def naive_distance(model, window):
    state = window * model["gain"]
    for weights, bias in zip([model["first"], *model["hidden"]], model["biases"], strict=True):
        sums = weights @ state + bias
        pairs = [sorted((sums[unit], sums[unit + 32])) for unit in range(32)]
        state = [high for _, high in pairs] + [low for low, _ in pairs]
    return model["last"] @ state + model["last_bias"]


def distances(windows):
    return signed_distance(beats_model("lipschitz"), np.float32(windows)[..., None])[0]


def test_scores_match_a_naive_reference():
    assert_scores_match("lipschitz", naive_distance)


@pytest.mark.parametrize("apart", [0.1, 1.0, 30.0])
def test_the_bound_holds_and_is_nearly_reached_in_the_steepest_direction(apart):
    gain, random = beats_model("lipschitz")["gain"][0], np.random.default_rng(0)
    usual = [naive_window(beats()[:end], PERIOD) for end in range(500, 700)]
    points = usual + random.normal(size=(200, PERIOD)) * random.uniform(0, 5, (200, 1))
    nudges = 0.01 * np.eye(PERIOD)
    slopes = np.array([distances(point + nudges) - distances(point - nudges) for point in points])
    moves = apart * slopes / np.linalg.norm(slopes, axis=1, keepdims=True)
    ratios = np.abs(distances(points + moves) - distances(points)) / (gain * apart)
    assert 0.8 < ratios.max() <= 1.001


def test_no_layer_stretches():
    model = beats_model("lipschitz")
    for matrix in (model["first"], *model["hidden"], model["last"]):
        assert np.linalg.norm(matrix, 2) <= 1 + 1e-5


def test_the_distance_is_negative_inside_and_positive_outside():
    usual = distances([naive_window(beats()[:end], PERIOD) for end in range(1600, 1800)])
    assert np.mean(usual < 0) > 0.9
    assert distances([naive_window(beats_with_fault()[:1840], PERIOD)]) > 0


def test_the_counterfactual_lies_nearer_to_what_should_have_happened():
    detector, clean, faulty = create_detector("lipschitz", {"jump_limit": 0}), beats(), beats()
    detector.use_model(detector.fit(Observations.of(clean[:HISTORY])))
    faulty[-30:-18] += 0.8 * np.sin(np.arange(12))
    assert detector.update(Observations.of(faulty)).score[-1] > 2
    repaired = detector.counterfactual()
    assert repaired.mean() == pytest.approx(faulty[-PERIOD:].mean(), abs=1e-3)
    assert np.std(repaired - clean[-PERIOD:]) < 0.95 * np.std((faulty - clean)[-PERIOD:])
    scale = np.abs(np.diff(faulty)[-8 * PERIOD :]).mean()
    window = np.float32((repaired - repaired.mean()) / scale)
    assert detector.score_windows(window[None, :, None])[0] < 1.001


def test_there_is_no_counterfactual_before_the_first_score():
    with pytest.raises(ValueError, match="no scored window"):
        fitted("lipschitz").counterfactual()
