"""The monitor on files: one shard, fed batch by batch."""

from collections import Counter
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from ..config.errors import InputError
from ..config.settings import Settings
from ..config.tuning import tuned
from ..sinks.alert import Alert
from ..sinks.control.board import Board
from .groups.monitor import GroupMonitor
from .shard.shard import Result, Shard
from .state.parts import State
from .state.snapshots import read_state
from .ticks import Ticks
from .warming.second_core import usable_cores


@dataclass
class Tally:
    """What a replay has seen, for its closing words."""

    ticks: int = 0
    incidents: Counter[str] = field(default_factory=Counter)
    refused: Counter[str] = field(default_factory=Counter)

    def add(self, ticks: int, result: Result) -> None:
        self.ticks += ticks - len(result.rejects)
        self.incidents.update(alert.kind for alert in result.alerts if alert.status == "open")
        self.refused.update(reject.detail for reject in result.rejects)

    def lines(self, symbols: int) -> list[str]:
        kinds = ", ".join(f"{count:,} {kind}" for kind, count in self.incidents.most_common())
        seen = f"{_counted(self.ticks, 'tick')} of {_counted(symbols, 'symbol')}"
        found = _counted(self.incidents.total(), "incident") + (f" ({kinds})" if kinds else "")
        refusals = [
            f"{_counted(count, 'tick')} refused: {why}" for why, count in self.refused.items()
        ]
        return [*refusals, f"{seen}: {found}"]


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def resume(shard: Shard, path: Path, state: State | None = None) -> list[str]:
    """Load a state file, or the `state` read from it. Returns notes on what could not be kept."""
    state = state or read_state(path)
    try:
        return shard.load(state)
    except ValueError as error:
        raise InputError(f"cannot resume from {path}: {error}; replay without it") from None


def create_monitor(settings: Settings, trace: bool = False) -> Shard:
    """A shard, followed by the group stage if groups are set."""
    return GroupMonitor(settings) if settings.groups.in_use else Shard(settings, trace=trace)


@contextmanager
def on_all_cores(monitor: Shard) -> Iterator[None]:
    """Symbols share a clock and calibrations, so the work is divided by watch, not by symbol."""
    with ThreadPoolExecutor(max(usable_cores() - 1, 1), "watch") as threads:
        monitor.use_threads(threads if usable_cores() > 1 else None)
        try:
            yield
        finally:
            monitor.use_threads(None)


def tuned_by(board: Board, settings: Settings) -> Settings:
    """A replay has no offsets to go by, so the last applied settings hold from its first tick."""
    return tuned(settings, board.tuning.settings if board.tuning else None)


def last_result(monitor: Shard) -> Result:
    """What is still to be said when the input ends: the verdict on the groups' open bars."""
    return Result(monitor.finish() if isinstance(monitor, GroupMonitor) else [])


def advice(monitor: Shard) -> list[str]:
    return monitor.advice() if isinstance(monitor, GroupMonitor) else []


def replay(batches: Iterable[Ticks], settings: Settings) -> Iterator[Alert]:
    """The alerts of a stream of ticks, as they arise."""
    monitor = create_monitor(settings)
    for ticks in batches:
        yield from monitor.process(ticks).alerts
    yield from last_result(monitor).alerts
