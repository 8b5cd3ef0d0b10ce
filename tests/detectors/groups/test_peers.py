from statistics import fmean, median

import numpy as np
import pytest

from support.groups import factor_moves, findings
from tickwatch.config.groups import PeersWatch
from tickwatch.detectors.groups.cross_section import CrossSection
from tickwatch.detectors.groups.peers import create_peers

STEP = 1e-7


def clipped(value, limit, centre=0.0):
    return min(max(value, centre - limit), centre + limit)


def naive_robust(moves, window):
    """One member at a time, for a group in which no one is ever absent."""
    count = moves.shape[1]
    moments = [[0.0, 0.0, 0.0] for _ in range(count)]
    past = [[] for _ in range(count)]
    for seen, row in enumerate(moves.tolist()):
        middle = median(row)
        spread = max(1.4826 * median(abs(move - middle) for move in row), STEP)
        pulled = [clipped(move, 2.5 * spread, middle) for move in row]
        centroids = [fmean(pulled[:own] + pulled[own + 1 :]) for own in range(count)]
        slopes = [(seen * (c / v if v else 1) + 5) / (seen + 5) for c, v, _ in moments]
        misses = [row[own] - slopes[own] * centroids[own] for own in range(count)]
        scales = [max(variance**0.5, STEP) for _, _, variance in moments]
        today = 1.4826 * median(abs(miss / s) for miss, s in zip(misses, scales, strict=True))
        today = max(((count * today**2 + 6) / (count + 6)) ** 0.5, 0.7)
        scores = []
        for own, miss in enumerate(misses):
            deviation = miss / (scales[own] * today) if seen >= 20 else 0.0
            past[own].append(clipped(deviation, 4))
            drifts = [abs(sum(past[own][-bars:])) / bars**0.5 for bars in (4, 16)]
            scores.append(max(abs(deviation), *drifts) if seen >= 20 else np.nan)
            taught = clipped(miss, 4 * scales[own] * today) if seen >= 20 else miss
            centroid = centroids[own]
            news = (slopes[own] * centroid + taught) * centroid, centroid**2, taught**2
            weight = 1 / min(seen + 1, window)
            moments[own] = [a + weight * (b - a) for a, b in zip(moments[own], news, strict=True)]
        yield scores


def scores_of(moves, **settings):
    return np.array([each.score for each in findings(create_peers(PeersWatch(**settings)), moves)])


def test_the_robust_form_matches_a_naive_reference():
    moves = factor_moves(150, 6)
    moves[90, 2] += 0.02
    expected = list(naive_robust(moves, 40))
    np.testing.assert_allclose(scores_of(moves, window=40), expected, rtol=1e-8)


def test_the_papers_form_matches_a_naive_reference():
    moves = factor_moves(60, 5)
    scores = scores_of(moves, form="paper")
    assert np.isnan(scores[:23]).all()
    for bar in range(23, 60):
        window = moves[bar - 23 : bar + 1]
        centroid = window.mean(axis=1)
        for member, own in enumerate(window.T):
            forecast = np.corrcoef(own, centroid)[0, 1] * centroid[-1]
            assert scores[bar, member] == pytest.approx(abs(own[-1] - forecast) / own.std())


@pytest.mark.parametrize("members", [3, 12])
def test_a_lone_mover_scores_high_and_leaves_its_peers_alone(members):
    moves = factor_moves(200, members)
    moves[150, 1] += 0.03
    scores = scores_of(moves)[150]
    assert scores[1] > 10
    assert np.delete(scores, 1).max() < 4


def test_a_move_that_all_share_is_no_divergence():
    moves = factor_moves(300, 12)
    moves[250] -= 0.02
    assert scores_of(moves)[250].max() < 4


def test_a_slow_drift_is_found_over_several_bars():
    moves = factor_moves(200, 12)
    moves[150:166, 4] += 0.0013
    finding = findings(create_peers(PeersWatch()), moves)[165]
    assert finding.score[4] > 4
    assert finding.span[4] == 16


def test_a_member_that_was_away_is_compared_over_its_absence():
    moves = factor_moves(200, 12)
    moves[150:155] -= 0.01
    moves[156, 0] = moves[150:157, 0].sum()
    moves[150:156, 0] = np.nan
    scores = scores_of(moves)
    assert np.isnan(scores[150:156, 0]).all()
    assert scores[156, 0] < 4


@pytest.mark.parametrize("form", ["robust", "paper"])
def test_one_price_step_in_a_flat_group_is_ordinary(form):
    detector, step = create_peers(PeersWatch(form=form)), np.full(4, 0.01)
    for _ in range(50):
        detector.update(CrossSection(np.zeros(4), step))
    assert detector.update(CrossSection(np.array([0.01, 0, 0, 0]), step)).score.max() <= 1.5


def test_two_members_cannot_be_judged():
    assert np.isnan(scores_of(factor_moves(60, 2))).all()
