import numpy as np
import pytest

from support.groups import factor_moves
from tickwatch.stream.cleaning.risk import risk_of

DAY = 86_400 * 10**9


def test_it_is_the_normal_quantile_of_the_covariance_matrix():
    moves = factor_moves(300, 4)
    slot, time = np.repeat(np.arange(4), 300), np.tile(np.arange(300) * DAY, 4)
    risk = risk_of(slot, time, moves.cumsum(axis=0).T.ravel(), 5)
    weights, covariance, mean = np.full(4, 0.25), np.cov(moves[1:].T), moves[1:].mean(axis=0)
    expected = 2.326348 * np.sqrt(weights @ covariance @ weights) - weights @ mean
    assert (risk.portfolio, risk.spacing) == (pytest.approx(expected), 86_400)
    np.testing.assert_allclose(
        risk.by_symbol[:4], 2.326348 * np.diag(covariance) ** 0.5 - mean, 1e-6
    )
    assert np.isnan(risk.by_symbol[4])


def test_ticks_are_taken_at_the_end_of_each_period():
    levels = factor_moves(30_000, 1)[:, 0].cumsum()
    risk = risk_of(np.zeros(30_000, np.int32), np.arange(30_000) * 10**9, levels, 1)
    returns = np.diff(levels[59::60])
    assert risk.horizon == 60
    assert risk.portfolio == pytest.approx(2.326348 * returns.std(ddof=1) - returns.mean())
