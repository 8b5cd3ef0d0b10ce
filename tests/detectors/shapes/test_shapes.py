"""What the four shape detectors share."""

from pathlib import Path

import numpy as np
import pytest

from support.shapes import (
    FAULT,
    HISTORY,
    PERIOD,
    SHAPE_DETECTORS,
    beats,
    beats_model,
    beats_with_fault,
    fitted,
    naive_window,
    walk,
)
from tickwatch.config.errors import InputError
from tickwatch.detectors.contract import Observations
from tickwatch.detectors.registry import create_detector
from tickwatch.detectors.shapes.training import period
from tickwatch.detectors.shapes.windows import cut

FIXTURES = Path(__file__).parents[1] / "fixtures"
each_detector = pytest.mark.parametrize("name", SHAPE_DETECTORS)


def scores_of(detector, values, **columns):
    return detector.update(Observations.of(values, **columns)).score


@pytest.mark.parametrize("jump_limit", [0.0, 2.0])
@pytest.mark.parametrize("resolution", [1e-9, 3.0])
def test_a_window_is_cut_from_a_ring_that_has_wrapped(jump_limit, resolution):
    values = walk(700)
    values[-10:] += 40
    ring = np.zeros((300, 1), np.float32)
    for seen, step in enumerate(np.diff(values, prepend=values[0])):
        ring[seen % 300] = step
    window = np.empty((32, 1), np.float32)
    cut(ring, 700, 256, resolution, jump_limit, window)
    wanted = naive_window(values, 32, resolution=resolution, jump_limit=jump_limit)
    np.testing.assert_allclose(window[:, 0], wanted, atol=1e-4)


def test_the_period_is_found_on_a_wandering_level_and_not_in_noise():
    assert period([beats()]) == PERIOD
    assert period([beats() + 0.03 * walk(2100)]) == PERIOD
    assert period([walk(4000)]) is None
    assert period([np.diff(walk(4000))]) is None
    assert period([np.zeros(1000)]) is None


@each_detector
def test_a_fault_within_the_usual_range_scores_highest(name):
    scores = fitted(name).update(Observations.of(beats_with_fault()))
    top = int(np.nanargmax(scores.score))
    assert FAULT.start <= top < FAULT.stop + PERIOD
    assert scores.score[top] > 2 * scores.score[HISTORY : FAULT.start].max()
    assert scores.span[top] == PERIOD


@pytest.mark.parametrize("name", ["signature", "cnn", "lipschitz"])
def test_99_percent_of_training_scores_are_below_one(name):
    scores = scores_of(fitted(name), beats()[:HISTORY])[PERIOD - 1 :]
    assert 0 < np.mean(scores > 1) <= 0.011


@each_detector
def test_scores_do_not_depend_on_the_level_or_the_unit(name):
    plain = scores_of(fitted(name), beats_with_fault())
    moved = scores_of(fitted(name), 1e9 + 1000 * beats_with_fault())
    np.testing.assert_allclose(moved, plain, rtol=0.01, atol=0.01)


@each_detector
def test_one_bar_at_a_time_gives_the_same_bits(name):
    stream, single = Observations.of(beats(120)), fitted(name)
    scores = [single.update(stream[row : row + 1]).score[0] for row in range(120)]
    np.testing.assert_array_equal(scores, fitted(name).update(stream).score)


@each_detector
def test_extreme_values_give_finite_scores_and_are_forgotten(name):
    values = beats()
    values[[300, 301, 500]] = 1.7e308, -1.7e308, 1e-300
    scores = scores_of(fitted(name), values)
    assert np.isfinite(scores[PERIOD:]).all()
    np.testing.assert_array_equal(scores[1000:], scores_of(fitted(name), beats())[1000:])


def test_a_move_over_a_pause_counts_for_less():
    values, stretch = beats(), np.ones(2100)
    values[1000:] += 99 * (values[1000] - values[999])
    stretch[1000] = 100
    paused = scores_of(fitted("cnn"), values, stretch=stretch)
    np.testing.assert_allclose(paused, scores_of(fitted("cnn"), beats()), atol=1e-3)


def test_many_symbols_at_once_do_not_hurry_the_swap():
    """However many bars arrive, nobody waits for a job until two minutes have passed."""
    detector, symbols = create_detector("signature"), 40
    slots = np.arange(symbols)
    for second in range(400):
        values = np.random.default_rng(second).normal(size=symbols)
        scores = scores_of(detector, values, slot=slots, time=second * 10**9)
        assert detector.training.under_way == (255 <= second < 375)
        assert np.isnan(scores).all() == (second < 375)


def test_a_peek_past_the_swap_leaves_the_detector_as_it_was():
    detector, stream = create_detector("signature"), Observations.of(walk(400))
    detector.update(stream[:300])
    peeked = detector.peek(stream[300:]).score
    assert np.isfinite(peeked[-1])
    np.testing.assert_array_equal(detector.update(stream[300:]).score, peeked)


def test_models_are_renewed_and_follow_a_new_rhythm():
    detector = create_detector("signature", {"history": 512, "retrain_every": 512})
    scores_of(detector, beats(1500))
    assert detector.window == PERIOD
    scores_of(detector, np.sin(np.arange(1500) * 2 * np.pi / 80))
    assert detector.window == 80


def test_a_job_in_a_snapshot_is_taken_up_and_gives_the_same_scores():
    stream = Observations.of(walk(600))
    first, second = create_detector("sparse"), create_detector("sparse")
    first.update(stream[:300])
    assert first.training.under_way
    second.load(first.save())
    scores = second.update(stream[300:]).score
    assert np.isfinite(scores[-200:]).all()
    np.testing.assert_array_equal(scores, first.update(stream[300:]).score)


def test_a_given_model_is_never_retrained_nor_replaced_by_a_snapshot():
    learner, detector = create_detector("sparse"), fitted("sparse")
    scores_of(learner, walk(500))
    detector.load(learner.save())
    scores_of(detector, walk(2000))
    assert not detector.training.under_way
    np.testing.assert_array_equal(detector.model["patterns"], beats_model("sparse")["patterns"])


@pytest.mark.parametrize("name", ["cnn", "lipschitz", "sparse"])
def test_the_seed_decides_the_model(name):
    def low(seed):
        detector = create_detector(name, {"seed": seed, "training_steps": 3})
        return detector.fit(Observations.of(walk(300)))["low"].tolist()

    assert low(1) == low(1) != low(2)


def test_fit_keeps_symbols_apart_and_passes_over_gaps_and_short_ones():
    mixed = np.column_stack([beats(600), 1000 + beats(600, seed=1), np.full(600, np.nan)])
    mixed[:5, 2] = 7
    detector = create_detector("signature", {"history": 256})
    together = detector.fit(Observations.of(mixed.ravel(), slot=np.tile([0, 4, 9], 600)))
    in_turn = detector.fit(Observations.of(mixed.T[:2].ravel(), slot=np.repeat([0, 1], 600)))
    np.testing.assert_array_equal(together["corpus"], in_turn["corpus"])
    assert together["window"] == PERIOD


@pytest.mark.parametrize("count", [0, 255])
def test_fit_refuses_a_short_history(count):
    with pytest.raises(InputError, match=f"at least 256 bars, and the longest has {count}"):
        create_detector("cnn").fit(Observations.of(walk(count)))


@each_detector
def test_a_damaged_model_is_refused_before_a_kernel_reads_it(name):
    model = beats_model(name)
    for key, array in model.items():
        others = {other: kept for other, kept in model.items() if other != key}
        for damage in ({}, {key: array[:-1]}, {key: array * np.nan}):
            with pytest.raises(ValueError, match="model"):
                create_detector(name).use_model(others | damage)


@pytest.mark.parametrize("parameters", [{"window": 64}, {"jump_limit": 0}])
def test_a_model_is_refused_under_other_parameters(parameters):
    with pytest.raises(ValueError, match=next(iter(parameters))):
        create_detector("sparse", parameters).use_model(beats_model("sparse"))


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"window": 50}, "multiple of 16"),
        ({"window": 512, "history": 1000}, "4 times the window"),
        ({"jump_limit": 0.5}, "above 1"),
    ],
)
def test_unusable_parameters_are_explained(parameters, message):
    with pytest.raises(InputError, match=message):
        create_detector("cnn", parameters)


@pytest.mark.parametrize(
    ("name", "top"),
    [("signature", 3.9407), ("cnn", 2.8327), ("lipschitz", 14.0961), ("sparse", 12.8491)],
)
def test_a_model_file_of_the_first_release_scores_as_it_did(name, top):
    detector = create_detector(name, {"model": str(FIXTURES / f"{name}-1.safetensors")})
    assert np.nanmax(scores_of(detector, beats_with_fault())) == pytest.approx(top, rel=1e-3)
