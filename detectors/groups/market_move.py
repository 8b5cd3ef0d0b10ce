"""Market moves: how far a group's median return is from its usual size.

The median moves only when most members do, so no single symbol can raise this.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...config.groups import MarketMoveWatch
from .cross_section import (
    FEWEST_MEMBERS,
    HORIZONS,
    CrossSection,
    Finding,
    GroupDetector,
    horizon_sums,
    median,
    push,
)

WARM_UP = 20
CLIP = 4.0
QUORUM = 0.5  # of the members that usually have a bar
LEAST_PART = 0.25  # of the median move, in its direction, for a member to have shared in it


class MarketMove(GroupDetector):
    def __init__(self, settings: MarketMoveWatch) -> None:
        self._window = settings.window
        super().__init__(
            [("recent_move", np.float64, HORIZONS[-1])],
            [
                ("judged", np.int64),
                ("variance", np.float64),
                ("attendance", np.float64),
                ("recent_deviation", np.float64, HORIZONS[-1]),
                ("recent_move", np.float64, HORIZONS[-1]),
            ],
        )

    def judge(self, section: CrossSection, members: NDArray[Any], group: Any) -> Finding:
        present = np.isfinite(section.moves)
        count, usual = int(present.sum()), group["attendance"]
        group["attendance"] += (count - usual) / min(group["bars"], self._window)
        if count < max(FEWEST_MEMBERS, QUORUM * usual):
            return Finding.blank()
        move = median(section.moves[present])
        step = median(section.resolution[present])
        scale = max(group["variance"] ** 0.5 * section.stretch, step)
        warm = group["judged"] >= WARM_UP
        deviation = move / scale if warm else 0.0
        clipped = min(max(deviation, -CLIP), CLIP)

        taught = (clipped * scale if warm else move) / section.stretch
        group["judged"] += 1
        group["variance"] += (taught**2 - group["variance"]) / min(group["judged"], self._window)
        push(group["recent_deviation"], clipped)
        push(group["recent_move"], move)
        push(members["recent_move"], np.where(present, section.moves, 0.0))
        if not warm:
            return Finding.blank()

        scores = np.abs(horizon_sums(group["recent_deviation"])) / np.sqrt(HORIZONS)
        scores[0] = abs(deviation)
        span = int(HORIZONS[scores.argmax()])
        moved = group["recent_move"][-span:].sum()
        parts = members["recent_move"][:, -span:].sum(axis=1) * np.sign(moved)
        parts[parts < LEAST_PART * abs(moved)] = 0.0
        return Finding.on_group(scores.max(), moved, 0.0, span, parts)
