"""What every detector promises. A new one is tested as soon as it is in the registry."""

from functools import cache
from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tickwatch.detectors.contract import Observations
from tickwatch.detectors.registry import BUILT_IN, create_detector, detector_class

MINUTE, STEP, COUNT = 60 * 10**9, 0.001, 1400
QUICK = {
    "lstm": {"first_training": 1000, "retrain_every": 4000},
    "river": {"estimator": "GaussianScorer", "window": 100},
    "cnn": {"training_steps": 20},
    "lipschitz": {"training_steps": 20},
    "sparse": {"training_steps": 20},
}
CASES = {name: (name, QUICK.get(name, {}), detector_class(name).signals[0]) for name in BUILT_IN}
CASES |= {
    "sdar change": ("sdar", {"score": "change"}, 1),
    "sdar vector": ("sdar", {"order": 3}, 3),
    "uq seasonal": ("uq", {"seasonal": True}, 1),
    "pca relation": ("pca", {}, 3),
    "pca window": ("pca", {"score": "window"}, 1),
    "novelty smoothed": ("novelty", {"smoothing": 16}, 1),
    "river trees": ("river", {"window": 200, "arguments": {"window_size": 50, "height": 3}}, 1),
}
ON_RETURNS = ("sdar", "lstm", "volatility")

every_detector = pytest.mark.parametrize("case", CASES)


def fresh(case):
    return create_detector(*CASES[case])


def observed(case, levels, slot=0):
    """The signals that this detector is meant for, from a column of levels per symbol."""
    name, _, signals = CASES[case]
    first = np.diff(levels, axis=0, prepend=levels[:1]) if name in ON_RETURNS else levels
    others = np.random.default_rng(1).normal(3, 0.3, (levels.size, signals - 1))
    time = np.arange(len(levels)).repeat(levels.size // len(levels)) * MINUTE
    slots = np.resize(slot, levels.size)
    return Observations.of(np.c_[first.ravel(), others], slot=slots, time=time, resolution=STEP)


def walks(*shape):
    return np.random.default_rng(0).normal(0, 3 * STEP, shape).cumsum(axis=0)


def mixed(case):
    levels = walks(COUNT, 3)
    levels[700, 0] += 0.5
    levels[900:, 1] -= 0.3
    return observed(case, levels, slot=[2, 0, 5])


@cache
def whole(case):
    return fresh(case).update(mixed(case))


def assert_same(parts, wanted):
    for column, name in enumerate(wanted._fields):
        assert_array_equal(np.concatenate([part[column] for part in parts]), wanted[column], name)


@every_detector
def test_scores_are_finite_and_not_negative_once_warm(case):
    scores = whole(case)
    assert np.isfinite(scores.score[-1500:]).all()
    assert np.nanmin(scores.score) >= 0
    assert scores.span.min() >= 1


@every_detector
def test_any_batch_split_gives_the_same_scores(case):
    observations, detector = mixed(case), fresh(case)
    cuts = sorted([0, 1, 2, 2, *np.random.default_rng(4).integers(0, 3 * COUNT, 60), 3 * COUNT])
    parts = [detector.update(observations[a:b]) for a, b in pairwise(cuts)]
    assert_same(parts, whole(case))


@every_detector
def test_saved_state_carries_on_exactly(case):
    observations, detector, parts = mixed(case), fresh(case), []
    for start, stop in [(0, 0), (0, 40), (40, 780), (780, 1500), (1500, 3 * COUNT)]:
        parts.append(detector.update(observations[start:stop]))
        saved, detector = detector.save(), fresh(case)
        assert all(array.dtype.kind in "biuf" for array in saved.values())
        detector.load(saved)
    assert_same(parts, whole(case))


@every_detector
def test_state_of_the_wrong_shape_is_refused(case):
    detector = fresh(case)
    detector.update(mixed(case)[:30])
    saved = detector.save()
    name = [name for name in saved if name.startswith("symbols/")][-1]
    with pytest.raises(ValueError, match="stored"):
        fresh(case).load(saved | {name: saved[name][:-1]})


@every_detector
def test_values_that_are_not_finite_score_nan_and_teach_nothing(case):
    observations = mixed(case)
    rows = np.sort(np.r_[np.arange(len(observations)), 0, 500, 2000, 2001, 4000])
    bad = np.r_[np.diff(rows) == 0, False]
    spoiled = observations[rows]
    spoiled.values[bad, -1] = np.nan, np.inf, -np.inf, np.nan, np.nan
    scores = fresh(case).update(spoiled).score
    assert np.isnan(scores[bad]).all()
    assert_array_equal(scores[~bad], whole(case).score)


def ordinary_peak(case):
    """About the most that the detector makes of ordinary data."""
    detector = fresh(case)
    known = detector.usual_peak if np.isfinite(detector.usual_peak) else 0
    return max(np.quantile(whole(case).score[-900:], 0.99), known, detector.score_range[0])


@every_detector
def test_constant_input_is_never_strange(case):
    observations = observed(case, np.full(COUNT, 4.6))
    observations.values[:, 1:] = 3.0
    scores = fresh(case).update(observations).score
    assert not (scores > ordinary_peak(case)).any()


@every_detector
def test_a_price_on_a_one_step_grid_is_not_strange(case):
    flips = np.random.default_rng(2).random(COUNT) < 0.1
    scores = fresh(case).update(observed(case, 4.6 + STEP * (flips.cumsum() % 2))).score
    assert np.nanquantile(scores, 0.99) <= 2 * ordinary_peak(case)


@every_detector
def test_it_calms_down_after_a_level_shift(case):
    shifted = walks(COUNT) + 0.3 * (np.arange(COUNT) >= 700)
    after = fresh(case).update(observed(case, shifted)).score[-300:]
    assert np.mean(after > ordinary_peak(case)) < 0.2


@every_detector
def test_a_forgotten_symbol_starts_afresh(case):
    detector, observations = fresh(case), observed(case, walks(200), slot=1)
    first = detector.update(observations[:100]).score
    detector.forget(np.array([1], np.int32))
    again = detector.update(observations[:100]).score
    assert_array_equal(again, first)
