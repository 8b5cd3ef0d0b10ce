"""Runs each candidate over the ticks: as they are, with faults, and with another seed."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.stats import rankdata

from ..config.errors import RunError
from ..detectors.contract import Observations, Scores
from ..sinks.alert import WHOLE_FEED, Alert
from ..stream.shard.shard import Shard, warm_kernels
from ..stream.state.parts import State
from ..stream.ticks import SECOND, Ticks
from .candidates import Candidate
from .measures.windows import Windows
from .simulation.planning import Episode

BATCH = 20_000


@dataclass(frozen=True)
class Run:
    alerts: list[Alert]
    scores: NDArray[np.float64]  # by window, as a rank from 0 to 1; 0 where nothing was scored
    cpu_seconds: float
    trained: list[State]


@dataclass(frozen=True)
class Trial:
    name: str
    plain: Run
    with_faults: list[Alert] | None
    reseeded: Run | None


def try_all(
    candidates: Sequence[Candidate],
    ticks: Ticks,
    episodes: Sequence[Episode],
    windows: Windows,
    on_progress: Callable[[float], None],
) -> list[Trial]:
    twins = [candidate.reseeded() for candidate in candidates]
    passes = len(candidates) * (2 if episodes else 1) + sum(map(bool, twins))
    done = 0

    def advance(count: int) -> None:
        nonlocal done
        done += count
        on_progress(done / passes / len(ticks))

    for candidate in candidates:  # first, so that compiling is not counted as cost
        warm_kernels(candidate.settings)
    trials = []
    for candidate, twin in zip(candidates, twins, strict=True):
        plain = _run(candidate, ticks, windows, advance)
        faulty = _run_with_faults(candidate, ticks, episodes, plain, advance) if episodes else None
        reseeded = _run(twin, ticks, windows, advance) if twin else None
        trials.append(Trial(candidate.name, plain, faulty, reseeded))
    return trials


def _run(
    candidate: Candidate, ticks: Ticks, windows: Windows, advance: Callable[[int], None]
) -> Run:
    scored: list[tuple[str, Observations, Scores]] = []
    shard = Shard(candidate.settings, on_scores=lambda *batch: scored.append(batch))
    highest: dict[str, NDArray[np.float64]] = {}
    alerts: list[Alert] = []
    cpu_seconds = 0.0
    for first in range(0, len(ticks), BATCH):
        batch = ticks[first : first + BATCH]
        started = time.thread_time()
        alerts += shard.process(batch).alerts
        cpu_seconds += time.thread_time() - started
        names = shard.slot_names
        for name, observations, scores in scored:
            if name not in highest:
                highest[name] = np.full(len(windows), np.nan)
            bar = round((candidate.settings.watches[name].bar or 0) * SECOND) or 1
            span = (observations.time // bar * bar, observations.time)
            windows.raise_to(highest[name], names, observations.slot, span, scores.score)
        scored.clear()
        advance(len(batch))
    for name, error in shard.status().failed_watches.items():
        raise RunError(f"watch {name} failed, so its figures would mislead: {error}")
    # Ranks, because the scores of different watches are in different units.
    ranks = [
        rankdata(each, nan_policy="omit") / np.isfinite(each).sum() for each in highest.values()
    ]
    top_rank = np.fmax.reduce([np.zeros(len(windows)), *ranks])
    return Run(candidate.counted(alerts), top_rank, cpu_seconds, shard.take_decisions())


def _run_with_faults(
    candidate: Candidate,
    ticks: Ticks,
    episodes: Sequence[Episode],
    plain: Run,
    advance: Callable[[int], None],
) -> list[Alert]:
    """The alerts that faults bring about, each in a copy of the monitor as it stood just before.

    In a single run, dozens of faults a day would use up the budget and teach the calibration
    that faults are ordinary.
    """
    shard, done, alerts = Shard(candidate.settings), 0, []
    shard.recall(plain.trained)  # or each copy would train again
    for episode in episodes:
        shard.process(ticks[done : episode.rows.start])
        advance(episode.rows.start - done)
        done = episode.rows.start
        copy = Shard(candidate.settings)
        copy.load(shard.save())
        copy.recall(plain.trained)
        raised = copy.process(episode.planted(ticks)).alerts
        alerts += [alert for alert in raised if alert.symbol in (*episode.habits, WHOLE_FEED)]
    anyway = {(alert.symbol, alert.ts) for alert in plain.alerts}
    return [alert for alert in candidate.counted(alerts) if (alert.symbol, alert.ts) not in anyway]
