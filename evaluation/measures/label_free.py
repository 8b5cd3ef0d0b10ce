"""Measures of a score that need no labels. A higher score means a stranger point."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree
from scipy.stats import rankdata
from sklearn import metrics
from sklearn.model_selection import StratifiedKFold, cross_val_score
from sklearn.tree import DecisionTreeClassifier

Floats = NDArray[np.float64]

MASSES = np.linspace(0.9, 0.999, 100)  # alerts are about the tail
LEVELS = np.linspace(0, 1, 101)  # densities, up to that of points spread evenly over the box
VOLUME_SAMPLES = 50_000
FLAGGED_SHARE = 0.02
FEWEST_FLAGGED = 10
FEWEST_POINTS = 10 * FEWEST_FLAGGED
SURROGATE_LEAVES = 13  # room for both tails of six features


@dataclass(frozen=True)
class Curve:
    x: Floats
    y: Floats

    @property
    def area(self) -> float:
        """Over the width of the range, so that it lies between 0 and 1."""
        return float(np.trapezoid(self.y, self.x) / np.ptp(self.x))


@dataclass(frozen=True)
class Separation:
    silhouette: float
    calinski_harabasz: float
    davies_bouldin: float


class Sample:
    """Points in a space of a few features, on which scores are judged.

    A streaming detector cannot score a point out of its context, so it cannot be asked about
    empty space. Each place therefore takes the score of the nearest real point, and the volume
    of a level set is that of its points' Voronoi cells, as a share of the bounding box.
    """

    def __init__(self, points: Floats, seed: int = 0) -> None:
        self._points, self._seed = points, seed
        shape = (VOLUME_SAMPLES, points.shape[1])
        places = np.random.default_rng(seed).uniform(points.min(0), points.max(0), shape)
        _, nearest = KDTree(points, balanced_tree=False, compact_nodes=False).query(places)
        self._cells = np.bincount(nearest, minlength=len(points)) / VOLUME_SAMPLES

    def mass_volume(self, scores: Floats) -> Curve:
        """The room that the most ordinary share of the points takes up. Less is better."""
        mass, volume = self._level_sets(scores)
        return Curve(MASSES, volume[np.searchsorted(mass, MASSES - 1e-12)])

    def excess_mass(self, scores: Floats) -> Curve:
        """The most mass that a level set keeps after paying for its volume. More is better."""
        mass, volume = self._level_sets(scores)
        return Curve(LEVELS, np.max(mass - LEVELS[:, None] * volume, axis=1).clip(0))

    def separation(self, scores: Floats) -> Separation:
        """How far the highest-scoring points lie from as many ordinary ones."""
        flagged = _flagged(scores)
        if flagged.sum() < FEWEST_FLAGGED:
            return Separation(math.nan, math.nan, math.nan)
        # Equal numbers, or the compactness of the many ordinary points would decide alone.
        random = np.random.default_rng(self._seed)
        ordinary = random.choice(np.flatnonzero(~flagged), flagged.sum(), replace=False)
        rows = np.concatenate([np.flatnonzero(flagged), ordinary])
        points, classes = self._points[rows], flagged[rows]
        return Separation(
            float(metrics.silhouette_score(points, classes)),
            float(metrics.calinski_harabasz_score(points, classes)),
            float(metrics.davies_bouldin_score(points, classes)),
        )

    def surrogate(self, scores: Floats) -> float:
        """The cross-validated ROC-AUC of a small tree that guesses which points are flagged."""
        flagged = _flagged(scores)
        if flagged.sum() < FEWEST_FLAGGED:
            return math.nan
        tree = DecisionTreeClassifier(
            max_leaf_nodes=SURROGATE_LEAVES, class_weight="balanced", random_state=0
        )
        folds = StratifiedKFold(5, shuffle=True, random_state=0)
        areas = cross_val_score(tree, self._points, flagged, cv=folds, scoring="roc_auc")
        return float(areas.mean())

    def _level_sets(self, scores: Floats) -> tuple[Floats, Floats]:
        """Mass and volume of the points at or below each distinct score."""
        _, level = np.unique(scores, return_inverse=True)
        return np.cumsum(np.bincount(level)) / len(level), np.cumsum(
            np.bincount(level, self._cells)
        )


def agreement(scores: Floats, others: Sequence[Floats]) -> float:
    """The mean rank correlation with other scores of the same points: model centrality."""
    varied = [other for other in others if np.ptp(other)]
    if not varied or not np.ptp(scores):
        return math.nan
    return float(np.corrcoef(rankdata([scores, *varied], axis=1))[0, 1:].mean())


def _flagged(scores: Floats) -> NDArray[np.bool_]:
    count = max(round(FLAGGED_SHARE * len(scores)), FEWEST_FLAGGED)
    flagged: NDArray[np.bool_] = scores > np.sort(scores)[-count - 1]
    return flagged
