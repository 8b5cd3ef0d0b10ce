from dataclasses import replace

import numpy as np
import pytest

from tickwatch.detectors.contract import Observations
from tickwatch.detectors.registry import create_detector

MINUTE = 60 * 10**9


@pytest.mark.parametrize("coverage", [0.8, 0.95])
def test_the_interval_covers_as_asked_even_with_heavy_tails(coverage):
    levels = np.random.default_rng(0).standard_t(3, 6000).cumsum()
    detector, observations, inside = (
        create_detector("uq", {"coverage": coverage}),
        Observations.of(levels),
        [],
    )
    detector.update(observations[:500])
    for row in range(500, len(levels)):
        forecast = detector.forecast()
        inside.append(forecast.lower <= levels[row] <= forecast.upper)
        detector.update(observations[row : row + 1])
    assert np.mean(inside) == pytest.approx(coverage, abs=0.02)


def test_reliability_grows_with_experience_and_falls_when_members_disagree():
    noise = np.random.default_rng(1).normal(size=1000)
    detector = create_detector("uq")
    assert detector.forecast() is None
    detector.update(Observations.of(noise[:10]))
    young = detector.forecast()
    detector.update(Observations.of([*noise, 0, 0, 0, 0]))
    settled = detector.forecast()
    detector.update(Observations.of([3.9]))
    divided = detector.forecast()
    assert young.reliability < 0.2 < divided.reliability < settled.reliability
    assert divided.epistemic_variance > 10 * settled.epistemic_variance


def test_a_move_after_a_pause_is_less_strange():
    observations = Observations.of(np.r_[np.random.default_rng(2).normal(size=300).cumsum(), 60])
    paused = replace(observations, stretch=np.r_[np.ones(300), 10])
    sudden, after_pause = (
        create_detector("uq").update(each).score[-1] for each in (observations, paused)
    )
    assert after_pause < sudden / 8


def test_a_daily_surge_is_expected_from_the_second_day():
    minutes = np.arange(4 * 1440)
    at_open = (minutes % 1440 >= 570) & (minutes % 1440 < 600)
    levels = np.random.default_rng(3).normal(0, 0.2, len(minutes)) + 3 * at_open
    observations = Observations.of(levels, time=minutes * MINUTE)
    plain, seasonal = (
        create_detector("uq", {"seasonal": choice, "side": "above"})
        .update(observations)
        .score[570::1440]
        for choice in (False, True)
    )
    assert seasonal[0] > 10
    assert seasonal[1:].max() < 3 < plain[1:].min()
