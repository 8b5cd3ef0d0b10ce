"""Series, trained models and a naive window for the tests of the shape detectors."""

from functools import cache

import numpy as np

from tickwatch.detectors.contract import Observations
from tickwatch.detectors.registry import create_detector

SHAPE_DETECTORS = ("signature", "cnn", "lipschitz", "sparse")
PERIOD, HISTORY, FAULT = 48, 1500, slice(1800, 1830)


def beats(count=2100, seed=0):
    phase = 2 * np.pi * np.arange(count) / PERIOD
    noise = np.random.default_rng(seed).normal(0, 0.03, count)
    return 50 + np.sin(phase) + 0.5 * np.sin(2 * phase + 1) + noise


def beats_with_fault():
    """A stretch that wiggles fast, within the usual range of values."""
    values = beats()
    values[FAULT] = 50 + 0.7 * np.sin(np.arange(30) * 2 * np.pi / 10)
    return values


def walk(count, seed=0):
    return np.random.default_rng(seed).normal(size=count).cumsum()


@cache
def beats_model(name):
    return create_detector(name).fit(Observations.of(beats()[:HISTORY]))


def fitted(name):
    detector = create_detector(name)
    detector.use_model(beats_model(name))
    return detector


def naive_window(values, length, *, resolution=1e-9, jump_limit=2.0):
    """The window that ends with the last of one symbol's values."""
    steps = np.diff(values, prepend=values[0])
    scale = max(np.abs(steps[-8 * length :]).mean(), resolution)
    own = kept = steps[1 - length :]
    for _ in range(2 if jump_limit else 0):
        largest = jump_limit * max(np.abs(kept).mean(), resolution)
        kept = np.clip(own, -largest, largest)
    path = np.r_[0, kept.cumsum()] / scale
    return path - path.mean()


def assert_scores_match(name, naive_measures):
    """Compare the streaming detector with `naive_measures(model, window)`, bar by bar."""
    model, values = beats_model(name), beats_with_fault()
    scores = fitted(name).update(Observations.of(values)).score
    ends = [PERIOD - 1, 200, *range(1700, 1900, 13)]
    naive = [naive_measures(model, naive_window(values[: end + 1], PERIOD)) for end in ends]
    wanted = np.maximum((np.array(naive) - model["low"]) / model["spread"], 0).max(axis=1)
    assert wanted.max() > 1
    np.testing.assert_allclose(scores[ends], wanted, rtol=2e-3, atol=2e-3)
