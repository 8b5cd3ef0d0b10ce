import numpy as np
import pytest

from support.tapes import SECOND, START, at, shard, tape
from tickwatch.evaluation.simulation.simulator import Market

DAY = 86_400


def opened(records):
    return [each for each in records if each.status == "open" and each.p_value is not None]


@pytest.mark.parametrize(("budget", "rate"), [(5, 0.2), (100, 0.2), (5, 0.01)])
def test_a_quiet_market_leaves_the_default_budget_and_uses_a_high_one(budget, rate):
    market, monitor, days = Market(4, rate=rate, seed=3), shard(budget=budget), 8
    records = monitor.process(market.tape(seconds=days * DAY)).alerts
    least, most = (0, 0.1) if budget == 5 else (0.3, 1)
    assert least <= len(opened(records)) / 4 / days / budget <= most
    assert least <= monitor.status().realised_rate.mean() / budget <= most
    assert [each for each in records if each.p_value is None] == []


def test_the_budget_holds_as_the_tails_grow_heavier_and_a_bad_print_still_alerts():
    random, count = np.random.default_rng(1), 12 * DAY // 5
    moves = random.standard_t(np.geomspace(30, 2.5, count))
    prices = 500 + 0.02 * moves.cumsum()
    prices[-500] *= 1.05
    records = shard().process(tape(prices.round(2), gap=5)).alerts
    assert len(opened(records)) <= 1.5 * 5 * 12
    assert START + (count - 500) * 5 * SECOND in [at(each.ts) for each in records]
