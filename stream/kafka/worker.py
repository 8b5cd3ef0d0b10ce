"""One worker from start to stop: checks, topics, kernels, then the loop."""

import logging
import threading
from collections.abc import Iterable
from concurrent.futures import wait
from functools import partial
from itertools import takewhile
from typing import Any, cast

from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient

from ...config.errors import InputError, RunError
from ...config.kafka import KafkaSettings
from ...config.settings import Settings
from ...sinks.metrics import Metrics
from ..ticks import Ticks
from .background import in_background
from .broker.clients import connect
from .broker.embedded import create_embedded_topics, is_embedded
from .broker.topics import (
    TIMEOUT,
    ensure_state_topic,
    ensure_topic,
    partition_count,
    require_topic,
    verify_state_topic,
)
from .member import HAND_OVER_SECONDS, Member
from .partition import Place, dead_letter_topic
from .restoring import Restored, Restorer, without_storage
from .runner import Runner
from .stage import Source
from .state_topic import CHUNK_BYTES, SnapshotWriter

log = logging.getLogger(__name__)


def run_worker(
    settings: Settings,
    stop: threading.Event,
    metrics: Metrics,
    history: Iterable[Ticks] | None = None,
) -> None:
    """Monitor `settings.kafka.topic` until `stop` is set."""
    kafka = settings.kafka
    admin = connect(kafka)
    require_topic(admin, kafka.topic)
    from .stages.sources import (
        sources,  # numba is slow to import, and the checks above should be quick
    )

    if history is not None:
        history = takewhile(lambda _: not stop.is_set(), history)
    consumed = sources(settings, lambda: partition_count(admin, kafka.topic), history)
    if not stop.is_set():
        run_sources(kafka, admin, consumed, stop, metrics)


def run_sources(
    kafka: KafkaSettings,
    admin: AdminClient,
    sources: list[Source],
    stop: threading.Event,
    metrics: Metrics,
) -> None:
    try:
        durable = not is_embedded(admin.list_topics(kafka.topic, timeout=TIMEOUT))
        _prepare_topics(kafka, admin, sources, durable)
    except KafkaException as error:
        raise RunError(f"cannot set up the topics: {error.args[0].str()}") from None
    log.info(
        "watching %s as group %s; alerts go to %s", kafka.topic, kafka.group, kafka.alerts_topic
    )
    # Each further source has a consumer group named after its topic. The assignor evens out only
    # the number of partitions: in one group it gave one worker all the ticks, another all the bars.
    first, *further = sources
    beside = []
    for source in further:
        own = {"group": source.topic, "dead_letter_topic": dead_letter_topic(kafka)}
        work = partial(_consume, kafka.model_copy(update=own), admin, source, durable, stop)
        beside.append(in_background(partial(work, cast(Metrics, _WithoutBeats(metrics)))))
        beside[-1].add_done_callback(lambda _: stop.set())
    try:
        _consume(kafka, admin, first, durable, stop, metrics)
    finally:
        if beside:
            stop.set()
            wait(beside, 2 * HAND_OVER_SECONDS)
    for each in beside:
        if each.done():
            each.result()


class _WithoutBeats:
    """Health and readiness are those of the loop that judges ticks; another must not mask them."""

    def __init__(self, metrics: Metrics) -> None:
        self._metrics = metrics

    def __getattr__(self, name: str) -> Any:
        return getattr(self._metrics, name)

    def beat(self, not_ready: str | None = None) -> None:
        pass

    def split_symbols(self, count: int) -> None:
        pass


def _consume(
    kafka: KafkaSettings,
    admin: AdminClient,
    source: Source,
    durable: bool,
    stop: threading.Event,
    metrics: Metrics,
) -> None:
    writer = SnapshotWriter(kafka) if durable else None
    restorer = Restorer(kafka, admin, writer) if writer else None

    def restore(place: Place, cancelled: threading.Event) -> Restored:
        if restorer:
            return restorer.restore(source, place[1], cancelled)
        return without_storage(admin, source, place[1])

    member = Member(kafka, source.topic, metrics, restore, writer)
    stopped_in_order = False
    try:
        Runner(kafka, admin, member, metrics).run(stop)
        stopped_in_order = True
    finally:
        metrics.beat("stopping")
        member.leave(hand_over=stopped_in_order)


def _prepare_topics(
    kafka: KafkaSettings, admin: AdminClient, sources: list[Source], durable: bool
) -> None:
    outputs = [kafka.alerts_topic, *(topic for source in sources for topic in source.writes)]
    names = [kafka.topic, dead_letter_topic(kafka), *outputs, *(s.state_topic for s in sources)]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"topic {twice[0]!r} is named for two purposes; give each its own")
    if not durable:
        log.info("this broker is librdkafka's mock, which cannot keep state or transactions")
        create_embedded_topics(kafka.broker, dead_letter_topic(kafka), *outputs)
        return
    width = partition_count(admin, kafka.topic)
    ensure_topic(admin, dead_letter_topic(kafka), 1)
    for topic in outputs:
        ensure_topic(admin, topic, width)
    for source in sources:
        ensure_state_topic(admin, source.state_topic, partition_count(admin, source.topic))
        verify_state_topic(admin, source.state_topic, CHUNK_BYTES + 10_000)
