import numpy as np
import pytest
from numpy.testing import assert_array_equal
from river import anomaly, preprocessing

from tickwatch.config.errors import InputError
from tickwatch.detectors.contract import Observations
from tickwatch.detectors.registry import create_detector
from tickwatch.detectors.river_interface import RiverDetector


def noise_with_spike():
    values = np.random.default_rng(0).normal(size=400)
    values[350] = 15
    return values


@pytest.mark.parametrize(
    "estimator", ["GaussianScorer", "StandardAbsoluteDeviation", "LocalOutlierFactor"]
)
def test_a_river_estimator_finds_a_spike(estimator):
    detector = create_detector("river", {"estimator": estimator})
    assert np.nanargmax(detector.update(Observations.of(noise_with_spike())).score[150:]) == 200


def test_every_river_estimator_can_be_named_and_restored():
    observations = Observations.of(noise_with_spike()[:130])
    for name in {*anomaly.__all__, "ADWIN"} - {"QuantileFilter", "ThresholdFilter"}:
        first, second = (create_detector("river", {"estimator": name, "window": 40}) for _ in "ab")
        first.update(observations[:100])
        second.load(first.save())
        scores = first.update(observations[100:]).score
        assert np.isfinite(scores).all(), name
        assert_array_equal(second.update(observations[100:]).score, scores, name)


def test_adwin_finds_a_shift():
    values = np.random.default_rng(0).normal(size=900) + 8 * (np.arange(900) > 700)
    scores = create_detector("river", {"estimator": "ADWIN"}).update(Observations.of(values)).score
    assert 700 < np.nanargmax(scores) < 800


def test_a_wrong_estimator_or_argument_is_named():
    with pytest.raises(InputError, match="did you mean 'HalfSpaceTrees'"):
        create_detector("river", {"estimator": "HalfSpaceTree"})
    with pytest.raises(InputError, match="trees"):
        create_detector("river", {"arguments": {"trees": 3}})


@pytest.mark.parametrize("name", ["sdar", "lstm", "uq", "pca"])
def test_our_detectors_score_one_without_learning(name):
    values, detector, scores = noise_with_spike(), RiverDetector(name), []
    for value in values:
        detector.score_one({"x": 1000.0})
        scores.append(detector.score_one({"x": value}))
        detector.learn_one({"x": value})
    batch = create_detector(name).update(Observations.of(values)).score
    assert_array_equal(scores, np.nan_to_num(batch))


def test_our_detectors_fit_into_a_river_pipeline():
    model = preprocessing.StandardScaler() | anomaly.ThresholdFilter(RiverDetector().clone(), 6)
    flagged = []
    for row, value in enumerate(noise_with_spike()):
        if model.score_one({"x": value}) > 6:
            flagged.append(row)
        model.learn_one({"x": value})
    assert flagged == [350]
