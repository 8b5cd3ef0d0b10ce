"""One decision for each kind of alert, from all the watches that raise it.

Each watch's score becomes a surprise: the logarithm of how much rarer it is than its threshold.
Where several watches judged the same tick or bar, their rarities are averaged as e-values are,
weighted by their shares. So agreement keeps a score whole, and a watch that sees nothing can lower
it by no more than the other's part of the weight.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .candidate import Candidate
from .watch import RunningWatch, Verdict

LOWEST_SURPRISE = -30.0


def fused(verdicts: Mapping[RunningWatch, Verdict], instruments: NDArray[Any]) -> list[Candidate]:
    candidates = []
    for running, verdict in verdicts.items():
        if not len(verdict.found):
            continue
        found, watch = verdict.found, running.watch
        own = _surprise(running, verdict, found["row"])
        total, weights = np.zeros((2, len(found)))
        for other, theirs in verdicts.items():
            if (other.watch.kind, other.watch.bar) == (watch.kind, watch.bar):
                surprise = _surprise(other, theirs, _same_moments(verdict, theirs))
                judged = ~np.isnan(surprise)
                relative = np.clip(surprise - own, -300.0, 300.0)
                total += np.where(judged, other.watch.share * np.exp(relative), 0.0)
                weights += judged * other.watch.share
        change = np.log(total / weights)
        rarity, strength = found["rarity"] * np.exp(change), 1.0 + np.logaddexp(own + change, 0.0)
        columns = found["row"], found["p_value"], rarity, strength
        rows = zip(*(column.tolist() for column in columns), strict=True)
        candidates += [running.candidate(verdict, instruments, *row) for row in rows]
    return candidates


def _same_moments(verdict: Verdict, other: Verdict) -> NDArray[np.intp]:
    """Where the other watch judged what this one found; -1 for a symbol that it leaves out."""
    found = verdict.found["row"]
    if other.series is verdict.series:
        return np.asarray(found)
    wanted, theirs = verdict.series.place[found], other.series.place
    places = np.minimum(np.searchsorted(theirs, wanted), len(theirs) - 1)
    return np.where(theirs[places] == wanted, places, -1)


def _surprise(running: RunningWatch, verdict: Verdict, rows: NDArray[Any]) -> NDArray[np.float64]:
    ratio = np.minimum(verdict.scores.score[rows], 1e30) / verdict.thresholds[rows]
    surprise = np.log(np.maximum(ratio, 1e-30)) / running.detector.tail
    return np.where(rows < 0, np.nan, np.maximum(surprise, LOWEST_SURPRISE))
