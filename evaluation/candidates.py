"""What is compared, and one run of it over the ticks."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.stats import rankdata

from ..config.errors import InputError, RunError
from ..config.section import suggestion
from ..config.settings import Settings
from ..detectors.contract import Observations, Scores
from ..detectors.registry import detector_class
from ..sinks.alert import Alert
from ..stream.shard.shard import Shard
from ..stream.ticks import Ticks
from .faults import RULE_KINDS, SECOND
from .windows import Windows

ALL_WATCHES = "all together"
BATCH = 20_000


@dataclass(frozen=True)
class Candidate:
    name: str
    settings: Settings
    counts_rules: bool = True  # a single watch should get neither credit nor blame for them

    def reseeded(self) -> Self | None:
        """The same with other random numbers, if any of its detectors uses them."""
        watches = dict(self.settings.watches)
        for name, watch in watches.items():
            seed = watch.enabled and detector_class(watch.detector).Parameters.model_fields.get(
                "seed"
            )
            if seed:
                other = {"seed": int(watch.parameters.get("seed", seed.default)) + 1}
                watches[name] = watch.model_copy(update={"parameters": watch.parameters | other})
        if watches == self.settings.watches:
            return None
        return replace(self, settings=self.settings.model_copy(update={"watches": watches}))


def watch_candidates(settings: Settings, names: Sequence[str] = ()) -> list[Candidate]:
    """The named watches, or all enabled ones: together, then each with the whole budget."""
    for name in names:
        if name not in settings.watches:
            raise InputError(f"unknown watch {name!r}; {suggestion(name, settings.watches)}")
    names = names or [name for name, watch in settings.watches.items() if watch.enabled]
    if not names:
        raise InputError("the settings enable no watch, so there is nothing to compare")
    chosen = {name: settings.watches[name].model_copy(update={"enabled": True}) for name in names}
    sets = {ALL_WATCHES: chosen} if len(chosen) > 1 else {}
    sets |= {name: {name: watch} for name, watch in chosen.items()}
    return [
        Candidate(name, settings.model_copy(update={"watches": watches}), counts_rules=False)
        for name, watches in sets.items()
    ]


@dataclass(frozen=True)
class Run:
    alerts: list[Alert]
    scores: NDArray[np.float64]  # by window, as a rank from 0 to 1; 0 where nothing was scored
    cpu_seconds: float


def run(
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
        names = shard.symbols
        for name, observations, scores in scored:
            if name not in highest:
                highest[name] = np.full(len(windows), np.nan)
            # A bar is stamped with its end, which already belongs to the next window.
            bar = round((candidate.settings.watches[name].bar or 0) * SECOND)
            span = (observations.time - bar, observations.time - min(bar, 1))
            windows.raise_to(highest[name], names, observations.slot, span, scores.score)
        scored.clear()
        advance(len(batch))
    for name, error in shard.status().failed_watches.items():
        raise RunError(f"watch {name} failed, so its figures would mislead: {error}")
    if not candidate.counts_rules:
        alerts = [alert for alert in alerts if alert.kind not in RULE_KINDS]
    # Ranks, because the scores of different watches are in different units.
    ranks = [
        rankdata(each, nan_policy="omit") / np.isfinite(each).sum() for each in highest.values()
    ]
    return Run(alerts, np.fmax.reduce([np.zeros(len(windows)), *ranks]), cpu_seconds)
