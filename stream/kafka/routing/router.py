"""The router: every input's ticks, merged by event time, to the shard of their symbol.

One worker routes at a time, so that the merge has one order and bounded memory. It takes no
snapshots: the inputs' offsets commit with the batches.
"""

import logging
import time
from collections.abc import Mapping
from concurrent.futures import Future
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import orjson
from confluent_kafka import OFFSET_END, KafkaException, TopicPartition

from ....config.inputs import Input
from ....sinks.metrics import Metrics
from ...shard.directory import Lookup
from ...ticks import SECOND, Ticks
from ..background import in_background, warn_rarely
from ..broker.topics import end_offsets
from ..holding import Holding, Step, Suspects
from ..restoring import own_reader
from ..stage import Output, Place, Record
from ..stages.reading import InputReader
from .batches import encode, encode_idle, shard_of
from .inputs import ROUTED, Inputs, Start
from .intake import Intake, PlaceGoneError, ServiceAwayError
from .names import Owner

log = logging.getLogger(__name__)

SURVEY_SECONDS = 0.5
DISCOVERY_SECONDS = 2.0
IDLE_SECONDS = 1.0  # between two words to a shard that has no ticks
RECOMMIT_SECONDS = 3600.0  # Kafka expires the offsets of topics that no member subscribes to


@dataclass(frozen=True)
class Survey:
    asked: float
    answered: float
    ends: dict[Place, int]


class Router(Holding):
    def __init__(
        self,
        inputs: Inputs,
        readers: Mapping[Input, InputReader],
        starts: Mapping[Place, Start],
        names: dict[Owner, dict[str, str]],
        shards: int,
        spellings: Mapping[str, str],
        suspects: Suspects,
        metrics: Metrics,
    ) -> None:
        super().__init__(inputs.token, OFFSET_END, suspects, inputs.kafka, metrics)
        self._inputs, self._readers, self._first_starts = inputs, readers, starts
        self._names = names
        self._topic, self._shards = inputs.kafka.own_topic(ROUTED), shards
        self._shard_of = Lookup(lambda name: shard_of(spellings.get(name, name), shards))
        self._ticked = np.full(shards, time.monotonic())  # when each shard was last sent ticks
        self._told_idle = self._surveyed = self._discovered = self._recommit_at = 0.0
        self._survey: Future[Survey] | None = None
        self._discovery: Future[tuple[dict[Place, str], dict[Place, Start]]] | None = None
        self._goal: Survey | None = None  # once this much is routed, its time has been caught up to
        self.trouble: str | None = None

    def begin(self, seconds: float) -> None:
        self.intake = Intake(self._kafka, self._readers, len(self._first_starts), self._names)
        self._discovered = time.monotonic()
        self._open(self._first_starts)
        topics = len({topic for topic, _ in self._first_starts})
        log.info("this worker routes %d topic(s) to %d shard(s)", topics, self._shards)

    def close(self) -> None:
        self.intake.close()
        for place in self.intake.taps:
            self._metrics.release(place)

    def _open(self, starts: Mapping[Place, Start]) -> None:
        self.intake.open(starts)
        letters = [self._report_deleted(place, start.deleted) for place, start in starts.items()]
        self._queue(Step([letter for some in letters for letter in some], Output()))

    def _queue(self, step: Step) -> None:
        self.pending.append(step)
        self.unsent += len(step.records)
        self.urgent |= bool(step.records)

    def read(self, count: int, seconds: float) -> int:
        """How many messages came."""
        try:
            came = self.intake.read(count, seconds)
        except PlaceGoneError:  # the restore finds what is missing, and reports it
            self.broken = True
            return 0
        except ServiceAwayError as error:
            warn_rarely("routing waits: %s", error)
            self.broken, self.suspects.pause = True, 5.0
            return 0
        self._look_around()
        return came

    def release(self) -> None:
        """Queue whatever the merge lets through."""
        intake, now = self.intake, time.monotonic()
        ticks, intake.fresh = intake.merger.release(now), 0
        written = self._follow_lanes()
        if ticks is not None:
            self._queue(Step(self._batches(ticks, written, now), Output()))
        self._tell_idle()
        intake.balance()
        if now > self._recommit_at and not self.pending:
            self._queue(Step([], Output()))

    def _follow_lanes(self) -> float | None:
        """Move the offsets past what has gone on. Returns when the oldest of that was written."""
        stamps, moved = [], False
        for place, tap in list(self.intake.taps.items()):
            if (offset := tap.lane.offset) > tap.routed:
                tap.routed, moved = offset, True
                if tap.tallies and (stamp := tap.tallies[0][1].output.timestamp):
                    stamps.append(stamp)
                while tap.tallies and tap.tallies[0][0] <= offset:
                    self._queue(replace(tap.tallies.popleft()[1], made=time.monotonic()))
                rejects, letters = [], []
                while tap.letters and tap.letters[0][0].position < offset:
                    reject, letter = tap.letters.popleft()
                    rejects.append(reject)
                    letters.append(letter)
                if letters:
                    self._queue(Step(letters, Output(rejects=rejects), place=place))
            elif place in self.intake.gone and not (tap.lane.rows or self.pending):
                del self.intake.taps[place], self.intake.merger.lanes[place]
                self.intake.gone.remove(place)
                self._metrics.release(place)
        if moved and not self.pending:
            self._queue(Step([], Output()))
        return min(stamps, default=None)

    def _batches(self, ticks: Ticks, written: float | None, now: float) -> list[Record]:
        shard, records = self._shard_of(ticks.symbol), []
        for number in np.flatnonzero(np.bincount(shard)).tolist():
            self._ticked[number] = now
            batches = encode(ticks[np.flatnonzero(shard == number)], written)
            records += [Record(self._topic, None, batch, number) for batch in batches]
        return records

    def _tell_idle(self) -> None:
        """A shard cannot tell a silent feed from a router that is away or behind; so we say."""
        goal, taps = self._goal, self.intake.taps
        if not goal or any(p in taps and taps[p].routed < end for p, end in goal.ends.items()):
            return
        self._goal = None
        if goal.asked < self._told_idle + IDLE_SECONDS:
            return
        self._told_idle = goal.asked
        records = [
            Record(self._topic, None, encode_idle(int(idle * SECOND)), number)
            for number, idle in enumerate((goal.asked - self._ticked).tolist())
            if idle >= IDLE_SECONDS
        ]
        if records:
            self._queue(Step(records, Output()))

    def offsets(self, writer: str) -> list[TopicPartition]:
        def noted(place: Place, offset: int, **more: str) -> TopicPartition:
            note = orjson.dumps({"tickwatch": 1, **more, "writer": writer}).decode()
            return TopicPartition(*place, offset, note)

        every, gone = time.monotonic() > self._recommit_at, self.intake.gone
        # The token's offset means nothing, but without some offset the broker fences nobody.
        return [noted(self.place, 0)] + [
            noted(place, tap.routed, topic_id=tap.topic_id)
            for place, tap in self.intake.taps.items()
            if (every or tap.routed != tap.committed) and place not in gone
        ]

    def confirm(self, steps: int, offsets: list[TopicPartition]) -> None:
        super().confirm(steps, offsets)
        taps = self.intake.taps
        for each in offsets:
            if tap := taps.get((each.topic, each.partition)):
                tap.committed = each.offset
        if len(offsets) > len(taps) - len(self.intake.gone):
            self._recommit_at = time.monotonic() + RECOMMIT_SECONDS

    def _look_around(self) -> None:
        now = time.monotonic()
        if self._survey and self._survey.done():
            survey, self._survey = self._survey, None
            self._use(survey.result())
        if not self._survey and now > self._surveyed + SURVEY_SECONDS:
            places = [place for place in self.intake.taps if place not in self.intake.gone]
            self._surveyed, self._survey = now, in_background(partial(self._ask_ends, places))

    def _ask_ends(self, places: list[Place]) -> Survey:
        asked = time.monotonic()
        ends = end_offsets(self._inputs.admin, places, committed=True)
        return Survey(asked, time.monotonic(), ends)

    def _use(self, survey: Survey) -> None:
        merger, stalled, whole = self.intake.merger, None, True
        for place, tap in self.intake.taps.items():
            if place in self.intake.gone:
                merger.confirm(tap.lane, tap.lane.read, survey.answered)
            elif (end := survey.ends.get(place)) is not None:
                merger.confirm(tap.lane, end, survey.answered)
                self._metrics.lag(place, end - (tap.routed if tap.committed < 0 else tap.committed))
            else:
                whole = False
            if merger.is_stalled(tap.lane):
                stalled = place
        self.trouble = "cannot read {}[{}]".format(*stalled) if stalled else None
        if stalled:
            warn_rarely("%s[%d] cannot be read; the other inputs go on without it", *stalled)
        if whole and not self._goal:
            self._goal = survey

    def discover(self) -> None:
        """Take up topics and partitions that have appeared, and let go of deleted ones."""
        taps, gone = self.intake.taps, self.intake.gone
        if self._discovery and self._discovery.done():
            discovery, self._discovery = self._discovery, None
            self._discovered = time.monotonic()
            try:
                existing, starts = discovery.result()
            except KafkaException:  # the shards' loop tells of an outage
                return
            same = {place for place, tap in taps.items() if existing.get(place) == tap.topic_id}
            if deleted := taps.keys() - same - gone:
                log.warning(
                    "%d input partition(s) are gone, such as %s[%d]", len(deleted), *min(deleted)
                )
                self.intake.forget(deleted)
            if starts:
                log.info(
                    "took up %d new input partition(s), such as %s[%d]", len(starts), *min(starts)
                )
                self._open(starts)
        if not self._discovery and time.monotonic() > self._discovered + DISCOVERY_SECONDS:
            self._discovery = in_background(partial(self._find, set(taps)))

    def _find(self, known: set[Place]) -> tuple[dict[Place, str], dict[Place, Start]]:
        existing = self._inputs.existing()
        if not (new := {place: existing[place] for place in existing.keys() - known}):
            return existing, {}
        with closing(own_reader(self._kafka)) as reader:
            return existing, self._inputs.starts(reader, new)
