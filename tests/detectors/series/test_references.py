"""Each kernel against its naive reference."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from support import naive
from tickwatch.detectors.contract import Observations
from tickwatch.detectors.registry import create_detector

FLOOR = 0.05


@pytest.fixture
def returns():
    values = lfilter([1], [1, 0.4, -0.2], np.random.default_rng(5).normal(size=900))
    values[[300, 301, 600]] += 30, -30, 25
    return values


def scores_of(name, values, **parameters):
    observations = Observations.of(values, resolution=FLOOR)
    return create_detector(name, parameters, observations.values.shape[1]).update(observations)


def test_sdar_outlier_score(returns):
    assert_allclose(scores_of("sdar", returns).score, naive.sdar(returns, FLOOR), rtol=1e-6)


def test_sdar_change_score(returns):
    scores = scores_of("sdar", returns, score="change", order=3).score
    assert_allclose(scores, naive.sdar_change(returns, FLOOR, 3), rtol=1e-6)


def test_sdar_vector_form(returns):
    follower = 5 + np.roll(returns, 1) + np.random.default_rng(6).normal(size=len(returns))
    rows = np.c_[returns, follower]
    scores = scores_of("sdar", rows, order=2).score
    assert_allclose(scores, naive.sdar_vector(rows, FLOOR, 2), rtol=1e-6)


def test_uq(returns):
    levels = returns.cumsum()
    assert_allclose(scores_of("uq", levels).score, naive.uq(levels, FLOOR), rtol=1e-6)


def test_drift(returns):
    levels = returns.cumsum()
    assert_allclose(scores_of("drift", levels).score, naive.drift(levels, FLOOR), rtol=1e-6)


def test_volatility(returns):
    assert_allclose(scores_of("volatility", returns).score, naive.volatility(returns, FLOOR))


def test_novelty_is_exact_to_the_spacing_of_its_landmarks(returns):
    assert_allclose(scores_of("novelty", returns).score, naive.novelty(returns), atol=100 / 128)


def test_pump():
    random = np.random.default_rng(2)
    seconds, levels = np.arange(300) * 10.0, random.normal(0, 0.001, 300).cumsum()
    volumes, arrivals = random.uniform(50, 150, 300), random.uniform(1, 3, 300)
    levels[-1], volumes[-1], arrivals[-1] = levels[-2] + 0.08, 40_000, 400
    rows = np.c_[levels, np.log(volumes), np.log(arrivals)]
    observations = Observations.of(rows, time=seconds * 1e9)
    score = create_detector("pump", signals=3).update(observations).score[-1]
    assert score == pytest.approx(naive.pump_at_end(seconds, levels, volumes, arrivals))


def walk_with_stray_value(position):
    levels = np.random.default_rng(3).uniform(-1, 1, 200).cumsum()
    levels[position] += 1.3
    return levels


def test_pca_scores_the_newest_level_by_a_fit_that_leaves_it_out():
    levels, detector = walk_with_stray_value(-1), create_detector("pca")
    scores = detector.update(Observations.of(levels, resolution=FLOOR)).score
    for row in (120, 160, 199):
        wanted = naive.pca_newest(levels[row - 63 : row + 1], detector.shared["components"], FLOOR)
        assert scores[row] == pytest.approx(wanted, rel=0.02)


def test_pca_gives_the_position_of_the_largest_residual():
    levels, detector = walk_with_stray_value(-20), create_detector("pca", {"score": "window"})
    scores = detector.update(Observations.of(levels, resolution=FLOOR))
    for row in (120, 160, 199):
        window = levels[row - 63 : row + 1]
        size, position = naive.pca_window(window, detector.shared["components"], FLOOR)
        assert scores.score[row] == pytest.approx(size, rel=0.02)
        assert scores.span[row] == 64 - position


def test_pca_components_follow_the_discounted_covariance():
    time = np.arange(400_000)
    levels = 5 * np.sin(time * 1.1) + np.random.default_rng(0).normal(0, 0.1, len(time))
    detector = create_detector("pca", {"discount": 0.02, "components": 2})
    scores = detector.update(Observations.of(levels)).score
    leading = np.linalg.eigh(detector.shared["covariance"])[1][:, -2:]
    assert_allclose(np.linalg.svd(detector.shared["components"] @ leading)[1], 1, atol=1e-3)
    assert np.mean(scores[-1000:]) < 0.1 * np.mean(scores[100:1100])


@pytest.mark.parametrize("stride", [1, 4])
def test_swing(returns, stride):
    levels = (returns + 0.8 * (np.arange(900) > 860)).cumsum()[:897]
    scores = create_detector("swing", {"stride": stride}).update(
        Observations.of(levels, resolution=FLOOR)
    )
    assert scores.score[-1] == pytest.approx(naive.swing(levels[::stride], FLOOR), rel=1e-4)
    assert scores.expected[-1] == pytest.approx(levels[-1 - scores.span[-1]], abs=1e-3)


def test_pca_of_several_signals_minds_a_broken_relation_and_not_a_common_rise():
    random = np.random.default_rng(0)
    signals = random.normal(0, 1, (3000, 1)) + random.normal(0, 0.2, (3000, 2))
    signals[2000:2008] += 2
    signals[2500:2508, 0] += 2
    scores = create_detector("pca", signals=2).update(Observations.of(signals, resolution=0.01))
    assert scores.score[2507] > 2 * scores.score[2000:2008].max()
    assert scores.expected[2501] == pytest.approx(signals[2501, 0] - 2, abs=0.7)
