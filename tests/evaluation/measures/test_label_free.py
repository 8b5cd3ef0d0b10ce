import math

import numpy as np
import pytest
from scipy import stats

from tickwatch.evaluation.measures.label_free import Sample, agreement
from tickwatch.evaluation.measures.windows import Windows
from tickwatch.stream.ticks import SECOND, Ticks


def three_scores(seed, dimensions):
    """Points of known density, and the true, a noisy and a random score of them."""
    random = np.random.default_rng(seed)
    points = random.standard_t(8, (4000, dimensions))
    true = -stats.t(8).logpdf(points).sum(1)
    return points, [true, true + random.normal(0, 1.5 * true.std(), 4000), random.random(4000)]


@pytest.mark.parametrize("dimensions", [2, 5])
@pytest.mark.parametrize("seed", range(3))
def test_the_true_density_ranks_above_a_noisy_score_and_that_above_a_random_one(seed, dimensions):
    points, scores = three_scores(seed, dimensions)
    sample = Sample(points)
    merits = {
        "mass-volume": lambda score: -sample.mass_volume(score).area,
        "excess-mass": lambda score: sample.excess_mass(score).area,
        "silhouette": lambda score: sample.separation(score).silhouette,
    }
    for name, merit in merits.items():
        true, noisy, random = map(merit, scores)
        assert true > noisy > random, name
    # The surrogate rewards simplicity, and in five dimensions the true score is not simple.
    true, noisy, random = map(sample.surrogate, scores)
    assert true > noisy > random if dimensions == 2 else min(true, noisy) > random


def test_agreement_ranks_them_likewise_among_imperfect_peers():
    _, scores = three_scores(0, 2)
    random = np.random.default_rng(1)
    peers = [scores[0] + random.normal(0, 2, 4000) for _ in range(4)]
    true, noisy, useless = (agreement(score, peers) for score in scores)
    assert true > noisy > useless == pytest.approx(0, abs=0.05)
    assert agreement(scores[0], [np.exp(scores[0])]) == pytest.approx(1)
    assert math.isnan(agreement(scores[0], []))


def test_the_curves_match_the_closed_form_for_a_normal_law():
    points = np.random.default_rng(0).normal(size=(20_000, 2))
    sample, score, box = Sample(points), (points**2).sum(1), np.ptp(points, axis=0).prod()
    curve = sample.mass_volume(score)
    assert curve.y[:90] == pytest.approx(-2 * np.pi * np.log(1 - curve.x[:90]) / box, rel=0.05)
    curve = sample.excess_mass(score)
    outside = 2 * np.pi * curve.x[1:] / box  # the mass where the density is below the level
    assert curve.y[1:] == pytest.approx(1 - outside + outside * np.log(outside), abs=0.005)


def test_a_constant_score_earns_nothing():
    points, _ = three_scores(0, 2)
    sample, constant = Sample(points), np.ones(len(points))
    assert sample.mass_volume(constant).area == pytest.approx(1)
    assert math.isnan(sample.separation(constant).silhouette)
    assert math.isnan(sample.surrogate(constant))


def test_scores_land_in_the_windows_of_their_symbol_and_span():
    seconds = np.repeat(np.arange(180), 2)
    windows = Windows(Ticks.of(["A", "B"] * 180, seconds * SECOND, price=10.0), prices=True)
    highest = np.full(len(windows), np.nan)
    slot, begin, end, score = np.array(
        [(1, 61, 61, 5), (1, 62, 62, 3), (0, 0, 119, 7), (0, -90, 5, 8), (2, 130, 130, 9)]
    ).T
    span = begin * SECOND, end * SECOND
    windows.raise_to(highest, ["B", "A", "unknown"], slot, span, score.astype(float))
    np.testing.assert_array_equal(highest, [np.nan, 5, np.nan, 8, 7, np.nan])
