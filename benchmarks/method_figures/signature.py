"""Signature conformance on PenDigits: each digit in turn is normal, and one ROC-AUC pools all."""

import gzip
from pathlib import Path

import numpy as np
from sklearn.metrics import roc_auc_score
from sklearn.neighbors import NearestNeighbors

from tickwatch.detectors.shapes.path_signatures import conformance, corpus_of, signatures

PUBLISHED = {1: 0.901, 2: 0.965, 3: 0.983, 4: 0.987, 5: 0.989}
SPREAD_FLOOR = 1e-6  # the strokes are independent samples, so only rounding errors need a floor
BASELINE_POINTS = 16


def read_strokes(path: Path) -> tuple[list[np.ndarray], np.ndarray]:
    """Each sample's points, scaled to 0..1 on each axis, and its digit."""
    samples, digits = [], []
    for line in gzip.decompress(path.read_bytes()).decode().splitlines():
        words = line.split()
        if line.startswith(".SEGMENT"):
            samples.append([])
            digits.append(int(words[-1].strip('"')))
        elif len(words) == 2 and not words[0].startswith("."):
            samples[-1].append([float(word) for word in words])
    arrays = [np.array(points) - np.min(points, axis=0) for points in samples]
    return [points / np.maximum(points.max(axis=0), 1e-12) for points in arrays], np.array(digits)


def resampled(points: np.ndarray) -> np.ndarray:
    """Points evenly spaced along the stroke, as one vector."""
    along = np.r_[0, np.linalg.norm(np.diff(points, axis=0), axis=1).cumsum()]
    wanted = np.linspace(0, along[-1], BASELINE_POINTS)
    return np.concatenate([np.interp(wanted, along, axis) for axis in points.T])


def run(data: Path) -> float:
    known, known_digits = read_strokes(data / "pendigits/pendigits-orig.tra.gz")
    new, new_digits = read_strokes(data / "pendigits/pendigits-orig.tes.gz")

    def area(features, distances) -> float:
        corpus, queries = (np.array([features(s) for s in strokes]) for strokes in (known, new))
        scores = [distances(corpus[known_digits == digit], queries) for digit in range(10)]
        strange = [new_digits != digit for digit in range(10)]
        return float(roc_auc_score(np.concatenate(strange), np.concatenate(scores)))

    print(f"{'':36}{'ROC-AUC':>8}{'published':>11}")
    for order, published in PUBLISHED.items():
        figure = area(
            lambda points, order=order: signatures(points[None], order)[0],
            lambda corpus, queries: conformance(corpus_of(corpus, SPREAD_FLOOR), queries),
        )
        print(f"{f'signature, order {order}':36}{figure:8.4f}{published:11.3f}")
    baseline = area(
        resampled,
        lambda corpus, queries: NearestNeighbors().fit(corpus).kneighbors(queries, 1)[0][:, 0],
    )
    print(f"{'nearest neighbour, resampled stroke':36}{baseline:8.4f}")
    return figure
