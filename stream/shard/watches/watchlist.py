"""All the watches of a shard, with the bars that they share."""

from concurrent.futures import Executor, Future
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....config.settings import Settings
from ....detectors.calibration.thresholds import OWN_BLOCKS
from ....detectors.registry import BUILT_IN
from ....detectors.state import Arrays, prefixed, within
from ...state.parts import State
from ..signals.bars import Bars
from ..signals.series import PRICE_SIGNALS, Series
from ..signals.tape import Tape
from .candidate import Candidate
from .fusion import fused
from .lasting import Lasting
from .watch import RunningWatch, ScoreListener, Verdict

LEADING_SHARE = 0.35
"""Of the budget, for the largest share. The others follow from it, so a new watch dilutes none."""

FEWEST_FOR_THREADS = 4096  # ticks; for fewer, handing them over takes as long as judging them
COMPILED = set(BUILT_IN) - {"river"}


class Watchlist:
    def __init__(self, settings: Settings, listener: ScoreListener | None) -> None:
        enabled = {name: watch for name, watch in settings.watches.items() if watch.enabled}
        largest = max((watch.share for watch in enabled.values()), default=1.0)
        self.watches = dict[str, RunningWatch]()
        for name, watch in enabled.items():
            leading = max(other.share for other in enabled.values() if other.kind == watch.kind)
            shares = (LEADING_SHARE * share / largest for share in (watch.share, leading))
            self.watches[name] = RunningWatch(name, watch, *shares)
        self._lasting = Lasting(list(self.watches.values()))
        self.tables = self._lasting.tables
        self._bars = {watch.bar: Bars(watch.bar) for watch in enabled.values() if watch.bar}
        self._listener = listener
        self.threads: Executor | None = None
        jumps = (
            name
            for name, watch in enabled.items()
            if watch.kind == "price_jump" and watch.signal[0] in PRICE_SIGNALS
        )
        self._band_watch = next(jumps, None)

    def judge(
        self, tape: Tape, slots: int, instruments: NDArray[Any]
    ) -> tuple[list[Candidate], Verdict | None]:
        """Every watch's candidates, and the verdict of the one that draws the expected band."""
        series: dict[float | None, Series] = {None: Series.of_ticks(tape)}
        begun = self._begin(series[None], instruments)
        for seconds, bars in self._bars.items():
            if len(closed := bars.close(tape, slots)):
                series[seconds] = Series.of_bars(closed, instruments)
        judged = {
            name: running.judge(own, instruments, self._listener)
            for name, running in self.watches.items()
            if name not in begun and (own := series.get(running.watch.bar))
        }
        # From the last to the first, while the threads start at the first.
        for name, future in reversed(begun.items()):
            if future.cancel():
                judged[name] = self.watches[name].judge(series[None], instruments, None)
        judged |= {name: each.result() for name, each in begun.items() if not each.cancelled()}
        verdicts, band = {}, None
        for name, running in self.watches.items():
            if verdict := judged.get(name):
                verdicts[running] = verdict
                band = verdict if name == self._band_watch else band
        return self._lasting.weigh(tape, instruments, fused(verdicts, instruments)), band

    def _begin(self, ticks: Series, instruments: NDArray[Any]) -> dict[str, Future[Verdict | None]]:
        """Offer the watches of ticks to the threads, the slowest first."""
        if not self.threads or self._listener or len(ticks.slot) < FEWEST_FOR_THREADS:
            return {}
        # A watch shares no state with another. Others' detectors might, so they stay here.
        return {
            each.name: self.threads.submit(each.judge, ticks, instruments, None)
            for each in sorted(self.watches.values(), key=lambda each: -each.seconds)
            if each.watch.bar is None and each.watch.detector in COMPILED
        }

    def ready(self, slots: int) -> NDArray[np.bool_]:
        """Whether some watch has calibrated each symbol on its own history."""
        ready = np.full(slots, not self.watches)
        for running in self.watches.values():
            ready |= running.calibration.blocks(slots) >= OWN_BLOCKS
        return ready

    def drop_open_bars(self) -> None:
        for bars in self._bars.values():
            bars.drop_open()

    def forget(self, slots: NDArray[np.int32]) -> None:
        for bars in self._bars.values():
            bars.forget(slots)
        for running in self.watches.values():
            running.forget(slots)

    def take_trained(self) -> list[State]:
        trained = []
        for name, running in self.watches.items():
            if training := running.detector.training:
                for job, arrays in training.results.items():
                    details = {"kind": "training", "watch": name, "job": job}
                    trained.append(State(arrays, details | {"identity": running.identity}))
                training.results = {}
        return trained

    def recall_trained(self, decision: State) -> None:
        details = decision.details
        running = self.watches.get(details["watch"])
        training = running and running.identity == details["identity"] and running.detector.training
        if training and details["job"] >= training.finished:
            training.recalled[details["job"]] = decision.arrays

    def save(self) -> tuple[Arrays, dict[str, Any]]:
        arrays: Arrays = {}
        working = {name: running for name, running in self.watches.items() if not running.failure}
        for name, running in working.items():
            arrays |= prefixed(f"watches/{name}", running.save())
        for seconds, bars in self._bars.items():
            arrays |= prefixed(f"bars/{seconds}", bars.save())
        return arrays, {name: running.identity for name, running in working.items()}

    def load(self, arrays: Arrays, identities: dict[str, Any]) -> list[str]:
        notes = []
        for seconds, bars in self._bars.items():
            if stored := within(f"bars/{seconds}", arrays):
                bars.load(stored)
        for name, running in self.watches.items():
            if identities.get(name) == running.identity:
                running.load(within(f"watches/{name}", arrays))
            else:
                running.restart()
                cause = "has changed" if name in identities else "is new"
                notes.append(f"watch {name} {cause}, so it warms up afresh")
        return notes
