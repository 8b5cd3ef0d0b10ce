"""Lines up one group's bars from all shards by event time, in whatever order they arrive."""

import math
from dataclasses import asdict, dataclass

from ..state.parts import State
from .closes import Closes
from .message import BarsMessage, Close

MOST_WAITING = 2_000_000  # closes; beyond it, the oldest bars go ahead without the slowest shard
NEVER = -(2**63)


@dataclass
class Progress:
    """What is known of one shard."""

    shards: int
    complete: int = NEVER
    idle: bool = False
    presumed: int = NEVER  # how far the feed would be by now, were it only quiet
    excused: int = NEVER  # it had nothing to say, though others had come this far
    front: int = NEVER  # how far others had come at its last idle message


class Alignment:
    def __init__(self, bar: int) -> None:
        self._bar = bar
        self._waiting = Closes(bar)
        self._shards: dict[int, Progress] = {}
        self._released = NEVER  # the end of the latest bar given out
        self.late_closes = 0

    def add(self, message: BarsMessage) -> list[tuple[int, list[Close]]]:
        """The bars that are now complete, oldest first: each one's start and its closes."""
        self._note(message)
        on_time = [close for close in message.closes if close[1] >= self._released]
        self.late_closes += len(message.closes) - len(on_time)
        self._waiting.add(on_time)
        return self._release(self._complete())

    def finish(self) -> list[tuple[int, list[Close]]]:
        """Every bar that waits, when no more will come."""
        return self._release(math.inf)

    def _note(self, message: BarsMessage) -> None:
        shard = self._shards.setdefault(message.shard, Progress(message.shards))
        if message.shards < shard.shards:  # the input topic has been made anew, and narrower
            self._shards = {message.shard: (shard := Progress(message.shards))}
        shard.shards, shard.idle = message.shards, message.idle
        if message.complete is not None:
            if message.complete < shard.complete:  # its clock had been led astray
                self._released = min(self._released, message.complete)
                for each in self._shards.values():
                    each.excused = each.front = NEVER
            shard.complete = message.complete
        if message.idle:
            # It is excused only from what others had sent a whole idle spell ago. A shard whose
            # worker has died sends nothing, and so is waited for until another takes it over.
            shard.presumed = NEVER if message.presumed is None else message.presumed
            shard.excused, shard.front = shard.front, self._front()

    def _front(self) -> int:
        """How far the feed has come. When all of it is quiet, its last bar must still close."""
        shards = self._shards.values()
        front = max(each.complete for each in shards)
        if all(each.idle for each in shards) and self._waiting.count:
            return max(front, min(max(each.presumed for each in shards), self._waiting.end))
        return front

    def _complete(self) -> int:
        # Partitions may have been added since a sender started; a newer one will know.
        count = max(each.shards for each in self._shards.values())
        if len(self._shards) < count:
            return NEVER
        return min(max(each.complete, each.excused) for each in self._shards.values())

    def _release(self, until: float) -> list[tuple[int, list[Close]]]:
        bars = self._waiting.take(until, keep=MOST_WAITING)
        # A bar of one symbol may be a bad stamp, which must not make all that follows late.
        ends = [start + self._bar for start, closes in bars if len(closes) > 1]
        self._released = max([self._released, *ends])
        return bars

    def save(self) -> State:
        saved = self._waiting.save()
        shards = {str(number): asdict(each) for number, each in self._shards.items()}
        return State(saved.arrays, saved.details | {"shards": shards, "released": self._released})

    def load(self, state: State) -> None:
        self._waiting.load(state)
        self._shards = {int(n): Progress(**each) for n, each in state.details["shards"].items()}
        self._released = state.details["released"]
