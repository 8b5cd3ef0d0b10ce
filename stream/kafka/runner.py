"""The consuming loop: messages to their partitions, and once a second a look around."""

import logging
import threading
import time
from concurrent.futures import Future
from functools import partial

from confluent_kafka.admin import AdminClient

from ...config.kafka import KafkaSettings
from ...sinks.metrics import Metrics
from .background import in_background
from .broker.messages import place_is_gone
from .broker.topics import end_offsets
from .holding import LARGE_TRANSACTION
from .member import Member
from .partition import Partition
from .splits import Splits
from .stage import Place

log = logging.getLogger(__name__)

GATHER_SECONDS = 0.003  # how long a batch may take to fill
SURVEY_SECONDS = 1.0


class Runner:
    def __init__(
        self,
        kafka: KafkaSettings,
        admin: AdminClient,
        member: Member[Partition],
        metrics: Metrics,
        splits: Splits | None,
    ) -> None:
        self._kafka, self._admin, self._member, self._metrics = kafka, admin, member, metrics
        assert member.fetcher
        self._splits, self._fetcher = splits, member.fetcher
        self._surveyed = 0.0
        self._asked: list[Partition] = []  # for their ends, at `_surveyed`
        self._ends: Future[dict[Place, int]] | None = None
        self._unreachable = False

    def run(self, stop: threading.Event) -> None:
        member, busy = self._member, False
        while not stop.is_set():
            stuck = member.stuck
            if stuck or self._overfull():
                # One message a turn keeps memory bounded.
                member.wait(0.2)
                busy = self._read(1, 0)
            elif busy or member.flight:
                busy = self._read(self._kafka.batch_size, GATHER_SECONDS)
            else:
                busy = self._read(1, 0.02)
            member.tend()
            self._snapshot_if_due()
            self._survey()
            self._metrics.beat(self._not_ready(stuck), loop=member.topic)

    def _read(self, count: int, seconds: float) -> bool:
        """Whether anything came."""
        member = self._member
        member.serve()
        runs, events = self._fetcher.read(count, seconds)
        for place, run in runs.items():
            if partition := member.partitions.get(place):
                partition.feed(run)
                if partition.urgent and not member.flight:
                    member.commit()
        gone = [event.place for event in events if place_is_gone(event.error)]
        if any(place in member.partitions for place in gone):
            member.rejoin()  # the restore finds what is missing, and reports it
        return bool(runs)

    def _snapshot_if_due(self) -> None:
        """One at a time, since each holds a copy of its shard."""
        partitions, now = self._member.partitions.values(), time.monotonic()
        due = [each for each in partitions if each.snapshot_due <= now and each.worth_saving]
        if due and not any(each.saving for each in partitions):
            min(due, key=lambda each: each.snapshot_due).begin_snapshot()

    def _overfull(self) -> bool:
        unsent = sum(partition.unsent for partition in self._member.partitions.values())
        return bool(self._member.flight) and unsent > 2 * LARGE_TRANSACTION

    def _not_ready(self, stuck: bool) -> str | None:
        member = self._member
        if self._unreachable:
            return "broker unreachable"
        if not member.member_id:
            return "joining the group"
        behind = [
            *member.restoring,
            *(each.place for each in member.partitions.values() if each.muted),
        ]
        if behind:
            return "restoring {}[{}]".format(*behind[0])
        return "waiting for the broker to take the output" if stuck else None

    def _survey(self) -> None:
        if self._ends and self._ends.done():
            ends, self._ends = self._ends, None
            self._use_ends(ends.result())
        if self._ends or time.monotonic() < self._surveyed + SURVEY_SECONDS:
            return
        self._surveyed = time.monotonic()
        self._admin.poll(0)
        partitions = [each for each in self._member.partitions.values() if not each.broken]
        if not partitions:
            self._unreachable &= not self._member.member_id  # an assignment is an answer too
            return
        positions = self._fetcher.positions(partition.place for partition in partitions)
        for partition, position in zip(partitions, positions, strict=True):
            partition.pass_markers(position)
        asking = partial(
            end_offsets, self._admin, [each.place for each in partitions], committed=True
        )
        self._asked, self._ends = partitions, in_background(asking)
        self._report_status(partitions)

    def _use_ends(self, ends: dict[Place, int]) -> None:
        """Silence counts only if the broker itself has said that nothing waits to be read."""
        answered = bool(ends)
        if self._unreachable == answered:
            state = "answers again" if answered else "does not answer; waiting for it"
            log.warning("Kafka at %s %s", self._kafka.broker, state)
        self._unreachable = not answered
        for partition in self._asked:
            if self._member.partitions.get(partition.place) is not partition or partition.broken:
                continue
            if (offset := ends.get(partition.place)) is None:
                continue
            partition.lag = max(offset - min(partition.committed, partition.position), 0)
            self._metrics.lag(partition.place, partition.lag)
            if partition.position >= offset and not partition.muted and partition.steer():
                partition.notice_silence(as_of=self._surveyed)

    def _report_status(self, partitions: list[Partition]) -> None:
        symbols = {}
        for partition in partitions:
            if not partition.muted and partition.steer() and (status := partition.stage.status()):
                partition.report(status)
                self._metrics.status(partition.place, status)
                symbols[partition.place[1]] = status.symbols
        if self._splits:
            self._splits.look(symbols)
