"""Peers: how far each member's return is from the one that its group implies.

After Golmohammadi and Zaiane's contextual anomaly detection. It is blind to a move that the
whole group shares, and takes a company's own news for a divergence.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...config.groups import PeersWatch
from .cross_section import (
    FEWEST_MEMBERS,
    HORIZONS,
    MEDIAN_TO_DEVIATION,
    CrossSection,
    Finding,
    Floats,
    GroupDetector,
    horizon_sums,
    median,
    push,
)

WARM_UP = 20  # bars of a member before it is judged
CLIP = 4.0  # deviations; a larger miss teaches no more than this
CENTROID_CLIP = 2.5
PRIOR_BARS = 5.0  # the weight of the belief that a member moves one for one with its group
PRIOR_MEMBERS = 6.0  # the weight of the belief that this bar's dispersion is the usual one
LEAST_DISPERSION = 0.7


def create_peers(settings: PeersWatch) -> GroupDetector:
    if settings.form == "paper":
        return PaperPeers(settings.window or 24)
    return RobustPeers(settings.window or 120)


def centroids(moves: Floats, resolution: Floats) -> tuple[Floats, float]:
    """The mean of the other members for each, and of them all, with outliers pulled in."""
    middle = median(moves)
    spread = max(MEDIAN_TO_DEVIATION * median(np.abs(moves - middle)), median(resolution))
    pulled = moves.clip(middle - CENTROID_CLIP * spread, middle + CENTROID_CLIP * spread)
    total = pulled.sum()
    return (total - pulled) / (len(moves) - 1), float(total / len(moves))


class RobustPeers(GroupDetector):
    """A running regression on the others' centroid, its miss scaled by this bar's dispersion."""

    def __init__(self, window: int) -> None:
        self._window = window
        super().__init__(
            [
                ("bars", np.int64),
                ("covariance", np.float64),
                ("centroid_variance", np.float64),
                ("miss_variance", np.float64),
                # What the group did while the member had no bar, and for how long.
                ("absent_centroid", np.float64),
                ("absent_bars", np.float64),
                ("recent_deviation", np.float64, HORIZONS[-1]),
                ("recent_move", np.float64, HORIZONS[-1]),
                ("recent_forecast", np.float64, HORIZONS[-1]),
            ],
            [],
        )

    def judge(self, section: CrossSection, members: NDArray[Any], group: Any) -> Finding:
        finding = Finding.blank(len(members))
        present = np.isfinite(section.moves)
        # A member back from an absence brings the move of several bars, which would bias the rest.
        punctual = present & (members["absent_bars"] == 0)
        if punctual.sum() < FEWEST_MEMBERS:
            punctual = present
        centroid = np.zeros(len(members))
        if enough := punctual.sum() >= FEWEST_MEMBERS:
            others, whole = centroids(section.moves[punctual], section.resolution[punctual])
            centroid = members["absent_centroid"] + whole
            centroid[punctual] = others
        bars = members["absent_bars"] + section.stretch**2
        members["absent_centroid"] = np.where(present, 0.0, centroid)
        members["absent_bars"] = np.where(present, 0.0, bars)
        if enough:
            rows = members[present]
            moves, resolution = section.moves[present], section.resolution[present]
            verdict = self._judge_present(rows, moves, centroid[present], bars[present], resolution)
            members[present] = rows
            for column, values in zip(finding[:4], verdict[:4], strict=True):
                np.asarray(column)[present] = values
        return finding

    def _judge_present(
        self, rows: NDArray[Any], moves: Floats, centroid: Floats, bars: Floats, resolution: Floats
    ) -> Finding:
        seen, variance = rows["bars"], rows["centroid_variance"]
        slope = np.divide(rows["covariance"], variance, out=np.ones(len(rows)), where=variance > 0)
        slope = (seen * slope + PRIOR_BARS) / (seen + PRIOR_BARS)
        forecast = slope * centroid
        miss = moves - forecast
        scale = np.maximum(np.sqrt(rows["miss_variance"] * bars), resolution)
        warm = seen >= WARM_UP
        if count := int(warm.sum()):
            dispersion = MEDIAN_TO_DEVIATION * median(np.abs(miss[warm] / scale[warm]))
            blended = (count * dispersion**2 + PRIOR_MEMBERS) / (count + PRIOR_MEMBERS)
            scale = np.maximum(scale * max(blended**0.5, LEAST_DISPERSION), resolution)
        deviation = np.where(warm, miss / scale, 0.0)

        taught = np.where(warm, miss.clip(-CLIP * scale, CLIP * scale), miss)
        weight = 1.0 / np.minimum(seen + 1, self._window)
        for name, value in (
            ("covariance", (forecast + taught) * centroid),
            ("centroid_variance", centroid**2),
            ("miss_variance", taught**2),
        ):
            rows[name] += weight * (value / bars - rows[name])
        rows["bars"] += 1

        # Clipped, so that one jump does not count again as a drift.
        push(rows["recent_deviation"], deviation.clip(-CLIP, CLIP))
        push(rows["recent_move"], moves)
        push(rows["recent_forecast"], forecast)
        scores = np.abs(horizon_sums(rows["recent_deviation"])) / np.sqrt(HORIZONS)
        scores[:, 0] = np.abs(deviation)
        best = np.arange(len(rows)), scores.argmax(axis=1)
        return Finding(
            np.where(warm, scores[best], np.nan),
            horizon_sums(rows["recent_move"])[best],
            horizon_sums(rows["recent_forecast"])[best],
            HORIZONS[best[1]],
        )


class PaperPeers(GroupDetector):
    """The plain mean times the member's correlation with it, over a trailing window.

    The score is the miss over the member's standard deviation; the paper flags those above 1.
    """

    usual_peak = 1.8
    least_score = 1.0

    def __init__(self, window: int) -> None:
        self._window = window
        super().__init__(
            [("bars", np.int64), ("move", np.float64, window)], [("centroid", np.float64, window)]
        )

    def judge(self, section: CrossSection, members: NDArray[Any], group: Any) -> Finding:
        present = np.isfinite(section.moves)
        if present.sum() < FEWEST_MEMBERS:
            return Finding.blank(len(members))
        centroid = section.moves[present].mean()
        push(group["centroid"], centroid / section.stretch)
        push(members["move"], np.where(present, section.moves, 0.0) / section.stretch)
        members["bars"] += present
        own = members["move"] - members["move"].mean(axis=1, keepdims=True)
        common = group["centroid"] - group["centroid"].mean()
        deviation = own.std(axis=1)
        both = deviation * common.std()
        covariance = (own * common).mean(axis=1)
        forecast = centroid * np.divide(covariance, both, out=np.zeros(len(both)), where=both > 0)
        scale = np.maximum(deviation * section.stretch, section.resolution)
        score = np.abs(section.moves - forecast) / scale
        score[members["bars"] < self._window] = np.nan
        return Finding(score, section.moves, forecast, np.ones(len(members), np.int64))
