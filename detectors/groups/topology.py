"""Topology: how far the shape of a group's correlations is from its usual one.

Each window of returns gives the persistence diagrams of the distance 1 - correlation. It sees
clusters form or fall apart, but not members that swap places in an unchanged shape.
"""

from importlib.util import find_spec
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...config.errors import InputError
from ...config.groups import TopologyWatch
from .cross_section import (
    FEWEST_MEMBERS,
    MEDIAN_TO_DEVIATION,
    CrossSection,
    Finding,
    Floats,
    GroupDetector,
    push,
)

LOOKS_PER_WINDOW = 6
REMEMBERED = 120  # past shapes that define the usual one
FEWEST_REMEMBERED = 24
MOST_MEMBERS = 300  # the cost of finding loops grows with the cube of this
QUANTILES = (0.0, 0.25, 0.5, 0.75, 1.0)
FEATURES = len(QUANTILES) + 2
CORE = 0.75  # the share of past shapes taken to be ordinary
SHRINKAGE = 0.25
LEAST_SPREAD = 0.01
LEAST_PART = 0.4  # of the leading member's part, for another to be named


def correlations(moves: Floats) -> Floats:
    """Between rows. A missing bar counts as no move, and a flat row is like no other."""
    centred = np.nan_to_num(moves)
    centred -= centred.mean(axis=1, keepdims=True)
    norms = np.linalg.norm(centred, axis=1, keepdims=True)
    unit = np.divide(centred, norms, out=np.zeros_like(centred), where=norms > 0)
    matrix: Floats = (unit @ unit.T).clip(-1.0, 1.0)
    np.fill_diagonal(matrix, 1.0)
    return matrix


def shape_of(correlation: Floats) -> Floats:
    """Quantiles of the distances at which clusters merge; the loops' total and longest life."""
    from gudhi.sklearn.rips_persistence import RipsPersistence

    rips = RipsPersistence([0, 1], input_type="full distance matrix", homology_coeff_field=2)
    clusters, loops = rips.fit_transform([1.0 - correlation])[0]
    merges = np.zeros(len(correlation) - 1)  # those at distance 0 are not in the diagram
    deaths = clusters[np.isfinite(clusters[:, 1]), 1]
    merges[: len(deaths)] = deaths
    lives = loops[:, 1] - loops[:, 0]
    loop_features = [lives.sum() / len(correlation), lives.max(initial=0.0)]
    return np.append(np.quantile(merges, QUANTILES), loop_features)


def robust_distance(point: Floats, past: Floats) -> float:
    """Mahalanobis distance from the tightest three quarters of the past, per root dimension.

    They are found by the concentration steps of the minimum covariance determinant, started at
    the median and not at random, so that a rerun agrees.
    """
    centre = np.median(past, axis=0)
    spread = np.maximum(MEDIAN_TO_DEVIATION * np.median(abs(past - centre), axis=0), LEAST_SPREAD)
    points = (np.vstack([past, point]) - centre) / spread
    squares = (points**2).sum(axis=1)
    for _ in range(5):
        core = points[np.argsort(squares[:-1], kind="stable")[: int(CORE * len(past))]]
        covariance = (1 - SHRINKAGE) * np.cov(core.T) + SHRINKAGE * np.eye(len(point))
        offsets = points - core.mean(axis=0)
        squares = (offsets * np.linalg.solve(covariance, offsets.T).T).sum(axis=1)
    return float(np.sqrt(squares[-1] / len(point)))


class Topology(GroupDetector):
    usual_peak = 2.2

    def __init__(self, settings: TopologyWatch) -> None:
        if find_spec("gudhi") is None:
            raise InputError(
                "groups.topology needs gudhi; install tickwatch[methods]. On Linux for arm64, "
                "where gudhi has no release, set groups.topology.enabled = false"
            )
        self._window = self.block = settings.window
        super().__init__(
            [("bars", np.int64), ("move", np.float64, 2 * settings.window)],
            [("looks", np.int64), ("shapes", np.float64, (FEATURES, REMEMBERED))],
        )

    def judge(self, section: CrossSection, members: NDArray[Any], group: Any) -> Finding:
        window = self._window
        push(members["move"], section.moves / section.stretch)
        members["bars"] += np.isfinite(section.moves) | (members["bars"] > 0)
        if group["bars"] % (window // LOOKS_PER_WINDOW):
            return Finding.blank()
        attended = np.isfinite(members["move"][:, window:]).mean(axis=1) >= 0.5
        known = np.flatnonzero((members["bars"] >= window) & attended)[:MOST_MEMBERS]
        if len(known) < FEWEST_MEMBERS:
            return Finding.blank()
        moves = _without_jumps(members["move"][known], section.resolution[known])
        shape = shape_of(correlations(moves[:, window:]))
        # The latest shapes share bars with this one, and would excuse a break as it comes in.
        past = group["shapes"].T[-min(group["looks"], REMEMBERED) :][:-LOOKS_PER_WINDOW].copy()
        judged = group["looks"] >= FEWEST_REMEMBERED + LOOKS_PER_WINDOW
        push(group["shapes"], shape)
        group["looks"] += 1
        if not judged:
            return Finding.blank()

        # A break shows before it fills the window, so the newer half says best who is behind it.
        before, now = correlations(moves[:, :window]), correlations(moves[:, -window // 2 :])
        parts = np.zeros(len(members))
        parts[known] = ((now - before) ** 2).sum(axis=1)
        parts[parts < LEAST_PART * parts.max()] = 0.0
        pairs = (parts[known] >= LEAST_PART * parts.max())[:, None] & ~np.eye(
            len(known), dtype=bool
        )
        score = robust_distance(shape, past)
        return Finding.on_group(score, now[pairs].mean(), before[pairs].mean(), window, parts)


def _without_jumps(moves: Floats, resolution: Floats) -> Floats:
    """One bad print would otherwise undo a member's correlations for a whole window."""
    limit = np.maximum(4 * MEDIAN_TO_DEVIATION * np.nanmedian(abs(moves), axis=1), 4 * resolution)
    return moves.clip(-limit[:, None], limit[:, None])
