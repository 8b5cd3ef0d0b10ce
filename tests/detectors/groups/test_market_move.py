from statistics import median

import numpy as np

from support.groups import factor_moves, findings
from tickwatch.config.groups import MarketMoveWatch
from tickwatch.detectors.groups.market_move import MarketMove


def judged(moves):
    return findings(MarketMove(MarketMoveWatch(window=50)), moves)


def naive(moves):
    variance, past = 0.0, []
    for seen, row in enumerate(moves.tolist()):
        move = median(row)
        if seen < 20:
            yield np.nan
        else:
            deviation = move / variance**0.5
            past.append(min(max(deviation, -4), 4))
            yield max(abs(deviation), *(abs(sum(past[-n:])) / n**0.5 for n in (4, 16)))
            move = past[-1] * variance**0.5
        variance += (move**2 - variance) / min(seen + 1, 50)


def test_it_matches_a_naive_reference():
    moves = factor_moves(150, 7)
    moves[100] += 0.01
    scores = [finding.score[0] for finding in judged(moves)]
    np.testing.assert_allclose(scores, list(naive(moves)), rtol=1e-9)


def test_only_those_that_moved_along_take_part():
    moves = factor_moves(101, 10)
    moves[100, :8] -= 0.02
    moves[100, 9] += 0.02
    finding = judged(moves)[-1]
    assert finding.score[0] > 10
    assert np.flatnonzero(finding.parts).tolist() == list(range(8))


def test_a_minority_cannot_move_the_market():
    moves = factor_moves(101, 10)
    moves[100, :3] -= 0.2
    assert judged(moves)[-1].score[0] < 4


def test_a_bar_that_most_members_miss_is_not_judged():
    moves = factor_moves(101, 10)
    moves[100, :3], moves[100, 3:] = -0.2, np.nan
    assert np.isnan(judged(moves)[-1].score[0])
