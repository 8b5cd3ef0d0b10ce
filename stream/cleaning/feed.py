"""The cleaned topic: every tick of a partition in its order, held back for a short look ahead."""

from collections import deque
from typing import NamedTuple

import numpy as np
import orjson
from numpy.typing import NDArray

from ...config.feed import BAR_FIELDS
from ...config.settings import Settings
from ...detectors.compiling import kernel
from ...detectors.repair.pca_nn import Network
from ...detectors.state import Arrays, prefixed, within
from ..decoding.encoding import encode_ticks
from ..state.parts import State
from ..ticks import Ticks
from .series import FIELDS, Cleaner, SymbolSlots, bar_changes, values_of

MOST_HELD = 50_000
DECISION = "cleaning"


class CleanedTick(NamedTuple):
    symbol: str
    message: bytes
    originals: dict[str, float] | None = None  # of the fields that were replaced


class CleanedFeed:
    """A tick is let go when one comes that is `look_ahead` away in time, or after a silence."""

    def __init__(self, network: Network, settings: Settings) -> None:
        self._network, self._settings = network, settings
        self._look_ahead = round(settings.cleaning.look_ahead * 1e9)
        self._cleaner = Cleaner(network, settings)
        self._slots = SymbolSlots(settings.limits.symbols_per_shard)
        self._held: list[CleanedTick] = []
        self._slot, self._time = np.zeros(0, np.int32), np.zeros(0, np.int64)
        self._values = np.zeros((len(FIELDS), 0))
        self._searched = 0  # no held tick before this one can let the oldest go
        self._ticks = 0
        self._decisions: list[State] = []
        self._recalled: deque[int] = deque()

    def process(self, ticks: Ticks) -> list[CleanedTick]:
        ticks, cleaned, done = ticks.without_books(), list[CleanedTick](), 0
        while done < len(ticks):
            due = self._recalled[0] - self._ticks if self._recalled else len(ticks)
            self._hold(run := ticks[done : done + due])
            done += len(run)
            horizon, self._searched = _horizons(self._time, self._searched, self._look_ahead)
            cleaned += self._release(horizon)
            self._repeat_silence()
        return cleaned

    def notice_silence(self, idle_nanoseconds: int) -> list[CleanedTick]:
        if not self._held or idle_nanoseconds < self._look_ahead:
            return []
        self._decisions.append(State({}, {"kind": DECISION, "tick": self._ticks}))
        return self._release_all()

    def take_decisions(self) -> list[State]:
        decisions, self._decisions = self._decisions, []
        return decisions

    def recall(self, decisions: list[State]) -> None:
        """Without these, a new owner would send again what a silence had let go."""
        ticks = {decision.details["tick"] for decision in decisions}
        self._recalled = deque(sorted(tick for tick in ticks if tick >= self._ticks))
        self._repeat_silence()

    def _repeat_silence(self) -> None:
        if self._recalled and self._recalled[0] == self._ticks:
            self._recalled.popleft()
            self._release_all()

    def _hold(self, ticks: Ticks) -> None:
        symbols = map(ticks.symbol.names.__getitem__, ticks.symbol.codes.tolist())
        self._held += map(CleanedTick, symbols, encode_ticks(ticks))
        self._slot = np.append(self._slot, self._slots.of(ticks))
        self._time = np.append(self._time, ticks.time)
        self._values = np.append(self._values, values_of(ticks), axis=1)
        self._ticks += len(ticks)

    def _release_all(self) -> list[CleanedTick]:
        return self._release(np.full(len(self._held), len(self._held)))

    def _release(self, horizon: NDArray[np.int64]) -> list[CleanedTick]:
        if not (count := len(horizon)):
            return []
        released = self._held[:count]
        for change in self._cleaner.changes(self._slot, self._values, horizon):
            symbol, message, originals = released[change.row]
            record = orjson.loads(message)
            bar = [float(record.get(name, "nan")) for name in BAR_FIELDS]
            changes = [change, *(bar_changes(change, bar) if change.field == "price" else ())]
            message = orjson.dumps(record | {each.field: each.replacement for each in changes})
            originals = (originals or {}) | {each.field: each.original for each in changes}
            released[change.row] = CleanedTick(symbol, message, originals)
        del self._held[:count]
        self._slot, self._time = self._slot[count:], self._time[count:]
        self._values, self._searched = self._values[:, count:], max(self._searched - count, 0)
        return released

    def save(self) -> State:
        arrays: Arrays = {
            **prefixed("series", self._cleaner.save()),
            "messages": np.frombuffer(b"\n".join(tick.message for tick in self._held), np.uint8),
            "slot": self._slot.copy(),
            "time": self._time.copy(),
            "values": self._values.copy(),
        }
        details = {"ticks": self._ticks, "searched": self._searched}
        identity = {"series": self._settings.series, "window": len(self._network.spread)}
        return State(arrays, details | {"symbols": list(self._slots.by_name), "identity": identity})

    def load(self, state: State) -> list[str]:
        """The held ticks are kept whatever has changed, since no one else will send them."""
        arrays, details = state.arrays, state.details
        self._ticks, self._searched = details["ticks"], details["searched"]
        self._slots = SymbolSlots(self._settings.limits.symbols_per_shard, details["symbols"])
        messages = arrays["messages"].tobytes().splitlines()
        self._held = [CleanedTick(orjson.loads(message)["symbol"], message) for message in messages]
        self._slot, self._time, self._values = (arrays[n] for n in ("slot", "time", "values"))
        if {len(self._slot), len(self._time), self._values.shape[-1]} != {len(messages)}:
            raise ValueError("the held ticks are incomplete")
        if details["identity"] != self.save().details["identity"]:
            return ["the cleaning model's window or the series has changed, so it warms up afresh"]
        self._cleaner.load(within("series", arrays))
        return []


@kernel
def _horizons(
    times: NDArray[np.int64], later: int, look_ahead: int
) -> tuple[NDArray[np.int64], int]:
    """For each tick that can go, how far it may look; and where to take up the search again."""
    horizon = np.empty(len(times), np.int64)
    for row in range(len(times)):
        later = max(later, row + 1)
        while later < len(times) and later - row < MOST_HELD:
            if abs(times[later] - times[row]) >= look_ahead:
                break
            later += 1
        if later >= len(times):
            return horizon[:row], later
        horizon[row] = later + 1
    return horizon, later
