import numpy as np
import pytest

from tickwatch.detectors.calibration.thresholds import Calibration
from tickwatch.detectors.conformal import SplitConformal

DRAWS = {
    "normal": lambda random, size: np.abs(random.normal(size=size)),
    "heavy": lambda random, size: np.abs(random.standard_t(2, size)),
    "tied": lambda random, size: random.integers(1, 4, size).astype(float),
}


def judge(calibration, scores, slots=0, per_day=10_000, budget=5.0, first=0):
    count = len(scores)
    days = (first + np.arange(count)) / per_day
    slots = np.full(count, slots, np.int32)
    return calibration.judge(slots, np.array(scores, float), days, np.full(count, budget))


@pytest.mark.parametrize("draw", DRAWS)
def test_split_conformal_flags_ordinary_scores_at_most_at_its_risk(draw):
    trials = DRAWS[draw](np.random.default_rng(0), (4000, 100))
    flagged = np.mean([SplitConformal(row[1:], 0.05).is_anomaly(row[0]) for row in trials])
    assert flagged <= 0.05 + 0.01
    assert draw == "tied" or flagged >= 0.04


def test_split_conformal_counts_ties_and_adds_one():
    conformal = SplitConformal([1, 2, 2, 3], risk=0.2)
    assert conformal.p_value([2, 3.5, 0]).tolist() == [4 / 5, 1 / 5, 1]
    assert conformal.threshold == 3
    assert SplitConformal([1, 2, 3], risk=0.2).threshold == np.inf


@pytest.mark.parametrize("draw", DRAWS)
def test_online_p_values_are_valid_on_independent_scores(draw):
    calibration, p_values = Calibration((0.5, 500.0), 4.0), []
    blocks = DRAWS[draw](np.random.default_rng(1), (6000, 100))
    for number, block in enumerate(blocks):
        judge(calibration, block[:1], per_day=100_000, budget=20, first=100 * number)
        p_values.append(calibration.p_value(0, block.max()))
        judge(calibration, block[1:], per_day=100_000, budget=20, first=100 * number + 1)
    for level in (0.01, 0.05, 0.2):
        share = np.mean(np.array(p_values) <= level)
        assert share <= level + 3 * (level / len(blocks)) ** 0.5
        assert draw == "tied" or share >= 0.25 * level  # whole bins count as ties


def test_the_threshold_spends_the_allowance_on_independent_scores():
    scores = DRAWS["normal"](np.random.default_rng(2), 1_000_000)
    _, thresholds = judge(Calibration((0.5, 500.0), 4.0), scores)
    assert 2.5 <= (scores > thresholds)[100_000:].sum() / 90 <= 5.5


def test_constant_scores_are_never_candidates():
    candidates, _ = judge(Calibration((0.5, 500.0), 4.0), np.full(50_000, 2.0), budget=500)
    assert len(candidates) == 0


def test_earlier_faults_do_not_hide_the_next():
    scores = DRAWS["normal"](np.random.default_rng(3), 30_000)
    scores[[5000, 12_000, 20_000, 29_000]] = 400, 300, 200, 40
    candidates, _ = judge(Calibration((0.5, 500.0), 4.0), scores, budget=0.5)
    within = candidates[candidates["rarity"] >= 1]
    assert within["row"].tolist() == [5000, 12_000, 20_000, 29_000]
    assert (np.diff(within["strength"]) < 0).all()


def test_a_young_symbol_borrows_the_pooled_calibration():
    scores = 10 * DRAWS["normal"](np.random.default_rng(4), 100_000)
    pooled, alone = Calibration((0.5, 500.0), 4.0), Calibration((0.5, 500.0), 4.0)
    judge(pooled, scores)
    assert len(judge(pooled, [35.0], slots=1)[0]) == 0
    assert len(judge(pooled, [300.0], slots=2)[0]) == 1
    assert len(judge(alone, [35.0], slots=1)[0]) == 1
