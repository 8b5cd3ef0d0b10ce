from itertools import combinations, pairwise

import numpy as np
import pytest
import ruptures

from support.groups import factor_moves, findings
from tickwatch.config.groups import KernelWatch
from tickwatch.detectors.groups import change_points as method


def scatter(gram, start, end):
    block = gram[start:end, start:end]
    return np.trace(block) - block.sum() / (end - start)


@pytest.mark.parametrize("kernel", ["linear", "rbf"])
@pytest.mark.parametrize("seed", range(3))
def test_the_partition_is_the_best_of_all(kernel, seed):
    values = np.random.default_rng(seed).normal(size=(12, 2))
    squares = ((values[:, None] - values) ** 2).sum(axis=2)
    plain = np.exp(-squares / np.median(squares[squares > 0]))
    plain = plain if kernel == "rbf" else values @ values.T
    price = 0.1 * scatter(plain, 0, 12)

    def total(changes):
        segments = list(pairwise([0, *changes, 12]))
        if min(end - start for start, end in segments) < 2:
            return np.inf
        return sum(scatter(plain, *each) for each in segments) + price * len(changes)

    every = [list(each) for count in range(6) for each in combinations(range(1, 12), count)]
    costs = method.segment_costs(method.gram_matrix(values, kernel), 2)
    assert method.best_partition(costs, price) == min(every, key=total)


def test_the_partition_agrees_with_ruptures():
    values, _ = ruptures.pw_constant(300, 3, 5, noise_std=3, seed=1)
    expected = ruptures.KernelCPD("linear", min_size=2).fit(values).predict(pen=120)[:-1]
    costs = method.segment_costs(method.gram_matrix(values, "linear"), 2)
    assert len(expected) >= 4
    assert method.best_partition(costs, 120) == expected


def test_steps_are_changes_but_noise_a_trend_and_a_constant_have_none():
    noise = np.random.default_rng(0).normal(size=(200, 1))
    time = np.arange(200)[:, None]
    assert method.change_points(noise + 6 * ((time >= 70) & (time < 150))) == [70, 150]
    assert method.change_points(noise) == []
    assert method.change_points(noise + 0.3 * time) == []
    assert method.change_points(np.ones((200, 1)), "rbf") == []


def test_only_the_rbf_kernel_sees_a_change_of_variance():
    values = np.random.default_rng(0).normal(size=(300, 1))
    values[150:] *= 5
    assert method.change_points(values) == []
    assert method.change_points(values, "rbf") == [pytest.approx(150, abs=5)]


@pytest.mark.parametrize("kernel", ["linear", "rbf"])
def test_the_watch_dates_a_change_and_ranks_the_symbols_behind_it(kernel):
    moves = factor_moves(230, 8, common=0.4)
    moves[200:, [2, 5]] *= 6
    found = findings(method.KernelChange(KernelWatch(kernel=kernel)), moves)
    assert max(each.score[0] for each in found[119:200]) < 1
    finding = found[222]
    assert finding.score[0] > 1
    assert finding.span[0] == pytest.approx(23, abs=2)
    assert set(np.flatnonzero(finding.parts)) == {2, 5}
    assert finding.observed[0] > 4 * finding.expected[0]


def test_the_watch_copes_with_missing_bars_and_a_flat_group():
    moves = factor_moves(140, 5)
    moves[::3, 0], moves[10:, 1] = np.nan, np.nan
    for each in (moves, np.zeros((140, 4))):
        assert 0 <= findings(method.KernelChange(KernelWatch()), each)[-1].score[0] < 1
