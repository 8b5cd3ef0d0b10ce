from itertools import combinations

import numpy as np
import pytest
from scipy import stats

from support.groups import factor_moves, findings
from tickwatch.config.errors import InputError
from tickwatch.config.groups import TopologyWatch
from tickwatch.detectors.groups import topology


def naive_diagrams(distance):
    """Deaths of clusters and lives of loops, by reducing the boundary matrix of every simplex."""
    simplices = [each for size in (1, 2, 3) for each in combinations(range(len(distance)), size)]

    def birth(simplex):
        return max((distance[pair] for pair in combinations(simplex, 2)), default=0.0)

    simplices.sort(key=lambda simplex: (birth(simplex), len(simplex)))
    reduced, lives = {}, {1: [], 2: []}
    for simplex in simplices:
        faces = {simplices.index(f) for f in combinations(simplex, len(simplex) - 1) if f}
        while faces and max(faces) in reduced:
            faces ^= reduced[max(faces)]
        if faces:
            reduced[max(faces)] = faces
            killed = simplices[max(faces)]
            lives[len(killed)].append(birth(simplex) - birth(killed))
    return lives[1], lives[2]


def test_the_shape_matches_a_naive_reference():
    moves = factor_moves(15, 10, seed=2, common=0.2).T
    merges, loops = naive_diagrams(1 - np.corrcoef(moves))
    assert max(loops) > 0.01
    expected = [*np.quantile(merges, [0, 0.25, 0.5, 0.75, 1]), sum(loops) / 10, max(loops)]
    np.testing.assert_allclose(topology.shape_of(topology.correlations(moves)), expected, atol=1e-6)


def test_past_outliers_do_not_excuse_a_new_one():
    past = np.random.default_rng(0).normal(size=(100, 7))
    past[:15] += 10
    assert topology.robust_distance(np.full(7, 10.0), past) > 6
    assert topology.robust_distance(np.full(7, 0.5), past) < 1


def test_it_finds_a_break_that_leaves_each_symbols_distribution_unchanged():
    moves = factor_moves(900, 12, common=0.85)
    moves[800:, :4] = factor_moves(100, 4, seed=1, common=0)
    assert min(stats.ks_2samp(own[:800], own[800:]).pvalue for own in moves.T) > 0.01
    found = findings(topology.Topology(TopologyWatch()), moves)
    assert np.nanmax([each.score[0] for each in found[:800]]) < 4
    finding = found[859]
    assert finding.score[0] > 8
    assert set(np.argsort(-finding.parts)[:4]) == {0, 1, 2, 3}
    assert finding.observed[0] < 0.2 < 0.6 < finding.expected[0]


def test_it_copes_with_twins_flat_members_and_missing_bars():
    moves = factor_moves(140, 6)
    moves[:, 1], moves[:, 2], moves[::3, 3] = moves[:, 0], 0.0, np.nan
    scores = [
        each.score[0] for each in findings(topology.Topology(TopologyWatch(window=20)), moves)
    ]
    assert np.isfinite(scores).sum() > 5


def test_without_gudhi_it_says_what_to_install(monkeypatch):
    monkeypatch.setattr(topology, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"tickwatch\[methods\]"):
        topology.Topology(TopologyWatch())
