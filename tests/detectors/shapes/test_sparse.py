import numpy as np
import ot
from scipy import fft, special

from support.shapes import assert_scores_match, walk
from tickwatch.detectors.contract import Observations
from tickwatch.detectors.registry import create_detector
from tickwatch.detectors.shapes.sparse_training import self_transport


def naive_band(window, low, high):
    spectrum = np.zeros(32)
    spectrum[low:high] = fft.dct(window, norm="forward")[low:high]
    return fft.idct(spectrum, norm="forward")


def naive_code(band, patterns):
    energies = np.zeros(len(patterns))
    for _ in range(4):
        matches = np.array([np.correlate(band, pattern, "full") for pattern in patterns])
        best, place = np.unravel_index(np.abs(matches).argmax(), matches.shape)
        spike = matches[best, place] * np.eye(matches.shape[1])[place]
        band = band - np.convolve(spike, patterns[best], "valid")
        energies[best] += matches[best, place] ** 2
    return np.sqrt([*energies, band @ band])


def naive_cost(model, window):
    bands = zip([(1, 4), (4, 12), (12, 32)], model["band_gains"], model["patterns"], strict=True)
    event = np.ravel([naive_code(naive_band(window, *edge) * gain, p) for edge, gain, p in bands])
    known, potentials = model["references"][:-1].T, model["references"][-1]
    squares = np.square(known - event).sum(axis=1)
    return [special.softmax((potentials - squares) / model["blur"]) @ squares]


def test_scores_match_a_naive_reference():
    assert_scores_match("sparse", naive_cost)


def test_transport_costs_agree_with_pot():
    points = np.random.default_rng(0).normal(size=(40, 3))
    squares, allowed, even = ot.dist(points), ~np.eye(40, dtype=bool), np.full(40, 1 / 40)
    plan = ot.sinkhorn(even, even, np.where(allowed, squares, 500), 1.0, stopThr=1e-12)
    _, costs = self_transport(squares, allowed, 1.0)
    np.testing.assert_allclose(costs, 40 * (plan * squares).sum(axis=1), rtol=1e-4)


def test_breakpoints_are_found_in_the_drifting_signal_that_it_learned_from():
    random, time = np.random.default_rng(0), np.arange(6000)
    pace = 2 * np.pi / (40 + 15 * np.sin(time / 500))
    values = (1 + 0.4 * np.sin(time / 330)) * np.sin(pace.cumsum()) + random.normal(0, 0.03, 6000)
    breaks = np.array([900, 2100, 3200, 4300, 5500])
    for at, size in zip(breaks, [2, -2, 2.5, 2, -2.5], strict=True):
        values[at:] += size
    detector = create_detector("sparse", {"window": 32, "jump_limit": 0})
    detector.use_model(detector.fit(Observations.of(values)))
    scores = detector.update(Observations.of(values)).score
    covering = breaks[:, None] + np.arange(32)
    assert scores[covering].max(axis=1).min() > max(1, np.nanmax(np.delete(scores, covering)))


def test_new_ordinary_events_fit_the_exponential_at_its_median_and_stay_within_its_tail():
    detector = create_detector("sparse", {"window": 32})
    detector.use_model(detector.fit(Observations.of(walk(8000))))
    scores = detector.update(Observations.of(walk(8000, seed=1))).score[256:]
    probabilities = 1 - 100.0**-scores
    assert 0.4 < np.median(probabilities) < 0.6
    assert np.mean(probabilities > 0.99) < 0.02
