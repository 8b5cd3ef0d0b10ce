"""Split conformal anomaly detection, for a fixed model and a held-out set of its scores."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray


class SplitConformal:
    """Flags scores so that an ordinary one is flagged with probability at most `risk`.

    That holds if it is exchangeable with the calibration scores, which the model must not have
    been trained on. With fewer than 1 / `risk` - 1 of them, nothing can be flagged.
    """

    def __init__(self, scores: ArrayLike, risk: float) -> None:
        self._scores = np.sort(np.asarray(scores, np.float64), axis=None)
        if not 0 < risk < 1:
            raise ValueError("risk must lie between 0 and 1")
        if np.isnan(self._scores).any():
            raise ValueError("calibration scores must not be NaN")
        rank = math.ceil((len(self._scores) + 1) * (1 - risk) - 1e-9)
        self.threshold = float(np.append(self._scores, np.inf)[max(rank, 1) - 1])

    def is_anomaly(self, scores: ArrayLike) -> NDArray[np.bool_]:
        return np.asarray(scores, np.float64) > self.threshold

    def p_value(self, scores: ArrayLike) -> NDArray[np.float64]:
        """One plus the number of calibration scores at least as large, over one plus all."""
        values, count = np.asarray(scores, np.float64), len(self._scores)
        as_large = count - np.searchsorted(self._scores, values, "left")
        return np.where(np.isnan(values), np.nan, (1 + as_large) / (count + 1))
