import numpy as np
import pytest
import roughpy
from scipy.spatial.distance import cdist

from support.shapes import assert_scores_match, beats_model, walk
from tickwatch.config.errors import InputError
from tickwatch.detectors.contract import Observations
from tickwatch.detectors.registry import create_detector
from tickwatch.detectors.shapes.path_signatures import (
    conformance,
    corpus_of,
    signatures,
    transformed,
)


def roughpy_signature(path, order):
    context = roughpy.get_context(width=path.shape[1], depth=order, coeffs=roughpy.DPReal)
    stream = roughpy.LieIncrementStream.from_increments(np.diff(path, axis=0), ctx=context)
    return np.array(stream.signature(roughpy.RealInterval(0, len(path))))[1:]


@pytest.mark.parametrize(("dimensions", "order"), [(2, 2), (2, 6), (3, 4), (5, 3)])
def test_the_kernel_agrees_with_roughpy(dimensions, order):
    paths = np.random.default_rng(order).normal(size=(3, 9, dimensions))
    wanted = [roughpy_signature(path, order) for path in paths]
    np.testing.assert_allclose(signatures(paths, order), wanted, atol=1e-10)


def test_scores_match_a_naive_reference():
    def naive(model, window):
        values, points = window / np.sqrt(len(window)), 2 * len(window) - 1
        path = [(values[(i + 1) // 2], values[i // 2], i / (points - 1)) for i in range(points)]
        point = model["whitening"] @ (roughpy_signature(np.array(path), 3) - model["centre"])
        return [min(np.linalg.norm(member - point) for member in model["corpus"].T) ** 0.5]

    assert_scores_match("signature", naive)


def test_each_transform_shows_what_the_plain_signature_cannot():
    path = walk(20)[None, :, None]
    roughness = np.square(np.diff(path.ravel())).sum()
    *_, lead_then_lag, lag_then_lead, _ = signatures(transformed(path, ["lead_lag"]), 2)[0]
    assert lead_then_lag - lag_then_lead == pytest.approx(roughness)

    def differ(other, transforms):
        both = (signatures(transformed(each, transforms), 2) for each in (path, other))
        return not np.allclose(*both)

    shifted, late = path + 5, np.concatenate([path[:, [0] * 10], path], axis=1)
    assert not differ(shifted, ["time"])
    assert differ(shifted, ["invisibility_reset"])
    assert not differ(late, ["invisibility_reset"])
    assert differ(late, ["time"])


def test_conformance_is_the_least_mahalanobis_distance():
    random = np.random.default_rng(0)
    corpus, points = np.split(random.normal(size=(220, 4)) @ random.normal(size=(4, 4)), [200])
    inverse = np.linalg.inv(np.cov(corpus.T, bias=True))
    wanted = cdist(points, corpus, "mahalanobis", VI=inverse).min(axis=1)
    np.testing.assert_allclose(conformance(corpus_of(corpus, 1e-6), points), wanted, rtol=1e-4)


def test_a_direction_without_variance_is_neither_ignored_nor_infinite():
    free = np.random.default_rng(0).normal(size=200)
    model = corpus_of(np.column_stack([free, 2 * free, np.full(200, 7.0)]), 1e-4)
    points = np.array([[0.1, 0.2, 7], [0.1, 0.3, 7], [0.1, 0.2, 7.1]])
    within, off_the_line, off_the_constant = conformance(model, points)
    assert within < 0.1
    assert 100 < off_the_line < 1e8
    assert 100 < off_the_constant < 1e8


def test_it_sees_which_of_two_signals_moves_first():
    leader = np.convolve(np.random.default_rng(0).normal(size=2000), np.hanning(12), "same")
    follower = np.roll(leader, 2)
    follower[1700:1760] = np.roll(leader, -2)[1700:1760]
    stream = Observations.of(np.column_stack([leader, follower]))
    detector = create_detector("signature", {"transforms": [], "order": 2, "window": 32}, 2)
    detector.use_model(detector.fit(stream[:1500]))
    scores = detector.update(stream).score
    assert np.median(scores[1735:1760]) > max(1, scores[1500:1700].max())


def test_only_the_time_difference_sees_a_change_of_pace():
    gaps = np.random.default_rng(0).uniform(9, 11, 1500)
    gaps[1300:1330] = np.linspace(10, 60, 30)
    stream = Observations.of(walk(1500), time=(gaps.cumsum() * 1e9).astype(np.int64))

    def top(transforms):
        detector = create_detector("signature", {"transforms": transforms, "window": 32})
        detector.use_model(detector.fit(stream[:1200]))
        return detector.update(stream).score[1300:1360].max()

    assert top(["time"]) < 1.5 < top(["time", "time_difference"])


def test_too_many_terms_are_refused():
    with pytest.raises(InputError, match="780 terms"):
        create_detector("signature", {"order": 4}, 2)


def test_a_model_for_other_transforms_is_refused_though_its_shapes_fit():
    detector = create_detector("signature", {"transforms": ["lead_lag", "invisibility_reset"]})
    with pytest.raises(ValueError, match="other signals, transforms"):
        detector.use_model(beats_model("signature"))
