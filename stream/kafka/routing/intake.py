"""Reading every input into its lane, with a consumer that is in no group."""

import logging
import time
from bisect import bisect_left
from collections import deque
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from confluent_kafka import KafkaError, Message

from ....config.errors import RunError
from ....config.inputs import Input, input_for
from ....config.kafka import KafkaSettings
from ...decoding.decoder import Decoded
from ...ticks import Labels, Origin, Reject, Ticks
from ..broker.clients import CONSUMER, FETCHING, client_settings
from ..broker.fetching import open_fetcher
from ..broker.messages import offset_of, place_is_gone, timestamp_of
from ..dead_letters import dead_letter_topic, dead_letters
from ..holding import Step
from ..stage import Output, Place, Record
from ..stages.reading import InputReader, origin_of
from .inputs import ROUTER, Start
from .merging import LOOK_AHEAD, Lane, Merger
from .names import Names, Owner

log = logging.getLogger(__name__)

MOST_HELD = 1_000_000  # ticks that wait to be merged, before the inputs that are ahead must pause
LEVELS_A_TICK = 4  # of an order book, which take as much memory
LETTER_WEIGHT = 10  # ticks that a dead letter counts as


class PlaceGoneError(Exception):
    """An input no longer has the offset that was to be read next."""


class ServiceAwayError(Exception):
    """A service that decoding needs, such as a schema registry, does not answer."""


@dataclass
class Tap:
    """An input partition that is being read."""

    lane: Lane
    reader: InputReader
    number: int  # of its origin
    topic_id: str
    names: Names
    routed: int  # the offset before which all is in pending output, or committed
    committed: int = -1
    paused: bool = False
    # What is counted or written once the messages before an offset have gone on.
    tallies: deque[tuple[int, Step]] = field(default_factory=deque)
    letters: deque[tuple[Reject, Record]] = field(default_factory=deque)

    @property
    def held(self) -> int:
        return (
            self.lane.rows + self.lane.levels // LEVELS_A_TICK + LETTER_WEIGHT * len(self.letters)
        )


class Intake:
    def __init__(
        self,
        kafka: KafkaSettings,
        readers: Mapping[Input, InputReader],
        partitions: int,
        stored: dict[Owner, dict[str, str]],
    ) -> None:
        self.merger = Merger(kafka.merge_wait, kafka.exact_merge)
        self.taps: dict[Place, Tap] = {}
        self.gone: set[Place] = set()  # deleted, but with ticks still to go on
        self.fresh = 0  # what has been read since the router last reset this
        self._kafka, self._readers, self._stored = kafka, readers, stored
        self._origins: list[Origin] = []
        # One fetch should bring some of every input, since the merge needs them all.
        share = int(np.clip((16 << 20) // max(partitions, 1), 16 << 10, 1 << 20))
        # Otherwise each producer's every request brings a fetch, and they slow the transactions.
        gathering = {"fetch.min.bytes": 16_000, "fetch.wait.max.ms": min(5 + partitions // 50, 100)}
        defaults = FETCHING | gathering | {"max.partition.fetch.bytes": share}
        fixed = {"group.id": kafka.group, "enable.partition.eof": True}
        schemas = any(reader.schemas for reader in readers.values())
        self._fetcher = open_fetcher(defaults | client_settings(kafka, CONSUMER | fixed), schemas)

    def close(self) -> None:
        self._fetcher.close()

    def open(self, starts: Mapping[Place, Start]) -> None:
        now = time.monotonic()
        for place, start in starts.items():
            wanted = input_for(place[0], self._readers)
            assert wanted is not None
            lane = Lane(place, start.offset, now)
            lane.end = start.end
            number, reader = len(self._origins), self._readers[wanted]
            owner = start.topic_id, place[1]
            names = Names(owner, self._stored.pop(owner, {}))
            self.taps[place] = Tap(lane, reader, number, start.topic_id, names, start.offset)
            self._origins.append(origin_of(*place))
        self.merger.open([self.taps[place].lane for place in starts])
        self._assign([self.taps[place] for place in starts])

    def forget(self, places: Collection[Place]) -> None:
        """Their topics are deleted. What was read of them still goes on."""
        self._unassign([self.taps[place] for place in places if not self.taps[place].paused])
        self.gone.update(places)

    def _assign(self, taps: list[Tap]) -> None:
        self._fetcher.start({tap.lane.place: tap.lane.read for tap in taps})

    def _unassign(self, taps: list[Tap]) -> None:
        self._fetcher.stop(tap.lane.place for tap in taps)

    def read(self, count: int, seconds: float) -> int:
        """How many messages came. After either of the errors above, the intake is of no use."""
        runs, events = self._fetcher.read(count, seconds)
        for place, run in runs.items():
            if tap := self.taps.get(place):
                self._take(tap, run)
        for error, place, offset in events:
            if error.code() == KafkaError._PARTITION_EOF:
                # This passes offsets that hold no message, such as a transaction's end.
                if tap := self.taps.get(place):
                    tap.lane.read = max(tap.lane.read, offset)
            elif place_is_gone(error):
                raise PlaceGoneError
        return sum(map(len, runs.values()))

    def _take(self, tap: Tap, messages: list[Message]) -> None:
        lane = tap.lane
        if offset_of(messages[0]) < lane.read:
            messages = messages[bisect_left(messages, lane.read, key=offset_of) :]
            if not messages:
                return
        for some, output in self._decoded(tap, messages):
            ticks, read = output.ticks, offset_of(some[-1]) + 1
            # With one list of origins, ticks of many inputs are joined without recoding.
            origin = Labels(np.full(len(ticks), tap.number, np.int32), self._origins)
            self.merger.add(lane, replace(ticks, origin=origin), read, time.monotonic())
            tally = Output(skipped=output.skipped_by_reason, timestamp=timestamp_of(some[0]))
            named = tap.names.accept(self._kafka.own_topic(ROUTER)) if tap.names.changed else []
            tap.tallies.append((read, Step(named, tally, len(some), place=lane.place)))
            if output.rejects:
                first = {each.position: each for each in reversed(output.rejects)}
                rejects = [first[position] for position in sorted(first)]
                letters = dead_letters(dead_letter_topic(self._kafka), lane.place, rejects, some)
                tap.letters += zip(rejects, letters, strict=True)
            self.fresh += len(ticks) + LETTER_WEIGHT * (len(output.rejects) + len(named))

    def _decoded(
        self, tap: Tap, messages: list[Message]
    ) -> Iterator[tuple[list[Message], Decoded]]:
        """In one piece, unless some message has to be singled out.

        That is one that makes the decoder raise, or names an instrument: a name must be stored
        with the very offset from which it holds.
        """
        origin, half = self._origins[tap.number], len(messages) // 2
        try:
            decoded = tap.reader.decode(messages, origin, tap.names.working)
        except RunError as error:
            raise ServiceAwayError(error) from None
        except Exception as error:
            if not half:
                offset = offset_of(messages[0])
                log.exception("%s[%d]: offset %d is a poison message", *tap.lane.place, offset)
                tap.names.undo()
                yield messages, Decoded(Ticks.of([], []), [Reject(offset, "crash", repr(error))], 0)
                return
        else:
            if not (half and len(decoded.ticks) and tap.names.changed):
                yield messages, decoded
                return
        tap.names.undo()
        yield from self._decoded(tap, messages[:half])
        yield from self._decoded(tap, messages[half:])

    def balance(self) -> None:
        """Stop reading the inputs that are far ahead of the rest, until their turn nears.

        They are given up and assigned again, since librdkafka is slow to resume from a pause.
        """
        taps = [tap for place, tap in self.taps.items() if place not in self.gone]
        full = sum(tap.held for tap in taps) > MOST_HELD
        share, pausing, resuming = MOST_HELD // max(len(taps), 1), [], []
        for tap in taps:
            needed = tap.lane.waiting <= LOOK_AHEAD  # the merge cannot go on without more of it
            if tap.paused:
                self.merger.excuse(tap.lane)
                if needed or tap.held < share // 2:
                    resuming.append(tap)
            elif full and tap.held > share and not needed:
                pausing.append(tap)
        for tap in (*pausing, *resuming):
            tap.paused = not tap.paused
        self._unassign(pausing)
        self._assign(resuming)
