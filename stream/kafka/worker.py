"""One worker from start to stop: checks, topics, kernels, then the loops."""

import logging
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import wait
from functools import partial
from itertools import takewhile

from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient

from ...config.errors import InputError, RunError
from ...config.inputs import Input, Overlap
from ...config.kafka import KafkaSettings
from ...config.settings import Settings
from ...sinks.metrics import Metrics
from ..ticks import Ticks
from .background import in_background
from .broker.clients import connect
from .broker.embedded import create_embedded_topics, is_embedded
from .broker.hanging import Hangs
from .broker.topics import (
    TIMEOUT,
    ensure_state_topic,
    ensure_topic,
    partition_count,
    require_topic,
    verify_own_topic,
)
from .dead_letters import dead_letter_topic
from .holding import Suspects
from .member import HAND_OVER_SECONDS, Member
from .partition import Partition
from .restoring import Restorer, without_storage
from .routing.inputs import ROUTED, ROUTER, Inputs
from .runner import Runner
from .splits import Splits
from .stage import Place, Source
from .state_topic import SnapshotWriter

log = logging.getLogger(__name__)


def reach_inputs(settings: Settings) -> AdminClient:
    """A client of a cluster that has every input that is given by name."""
    admin = connect(settings.kafka)
    for each in _with_inputs(settings).inputs:
        if not each.is_pattern:
            require_topic(admin, each.topic)
    return admin


def _with_inputs(settings: Settings) -> Settings:
    """With `inputs` filled in, and `kafka.route` and `kafka.topic` saying what is done."""
    inputs = settings.inputs or (Input(topic=settings.kafka.topic),)
    several = len(inputs) > 1 or inputs[0].is_pattern
    change = {"route": True} if several else {"topic": inputs[0].topic}
    kafka = settings.kafka.model_copy(update=change)
    return settings.model_copy(update={"inputs": inputs, "kafka": kafka})


def run_worker(
    settings: Settings,
    stop: threading.Event,
    metrics: Metrics,
    history: Iterable[Ticks] | None = None,
) -> None:
    """Monitor the inputs until `stop` is set."""
    admin, settings = reach_inputs(settings), _with_inputs(settings)
    # numba is slow to import, and the checks above should be quick.
    from ..shard.shard import FEEDS
    from .control.link import linked
    from .control.supervised import supervised
    from .routing.loop import route
    from .stages.reading import InputReader
    from .stages.sources import sources

    kafka = settings.kafka
    readers = {each: InputReader(settings, each) for each in settings.inputs if kafka.route}
    if history is not None:
        history = takewhile(lambda _: not stop.is_set(), history)
    sharded = kafka.own_topic(ROUTED) if kafka.route else kafka.topic
    # The embedded broker has no transactions to outlast, so kernels can wait until they are needed.
    feeds = FEEDS if _is_durable(admin, kafka) else ()
    consumed = sources(settings, lambda: partition_count(admin, sharded), history, feeds)
    if stop.is_set():
        return
    with linked(admin, settings) as link:
        consumed = [supervised(each, settings, link) for each in consumed]
        router = partial(
            route, readers=readers, spellings=settings.spellings(), stop=stop, metrics=metrics
        )
        run_sources(kafka, admin, consumed, stop, metrics, tuple(readers), router)


def run_sources(
    kafka: KafkaSettings,
    admin: AdminClient,
    sources: list[Source],
    stop: threading.Event,
    metrics: Metrics,
    routed: tuple[Input, ...] = (),
    router: Callable[[Inputs], None] | None = None,
) -> None:
    """The first source holds the shards. It is the input, unless some are to be `routed` to it."""
    durable = _is_durable(admin, kafka)
    try:
        written = _prepare_topics(kafka, admin, sources, routed, durable)
    except KafkaException as error:
        raise RunError(f"cannot set up the topics: {error.args[0].str()}") from None
    watched = ", ".join(each.topic for each in routed if not isinstance(each, Overlap))
    log.info(
        "watching %s as group %s; alerts go to %s",
        watched or kafka.topic,
        kafka.group,
        kafka.alerts_topic,
    )
    hangs, loops = Hangs(kafka, admin, written, metrics), dict[str, Callable[[], None]]()
    for source in sources:
        # The group itself reads the inputs. Each topic of ours has a group named after it, since
        # the assignor evens out only the number of partitions, whatever they hold.
        own = {"group": source.topic, "dead_letter_topic": dead_letter_topic(kafka)}
        reader = kafka if source is sources[0] and not routed else kafka.model_copy(update=own)
        loops[source.topic] = partial(
            _consume, reader, admin, source, hangs, durable, stop, metrics
        )
    if routed and router:
        if not durable:
            raise InputError("routing needs a real Kafka, and this broker is librdkafka's mock")
        inputs = Inputs(kafka, admin, routed, written, hangs)
        loops[inputs.token[0]] = partial(router, inputs)
    for name in loops:
        metrics.beat("starting", loop=name)
    first, *further = loops.values()
    beside = [in_background(loop) for loop in further]
    if durable:
        in_background(partial(hangs.watch, stop))
    for each in beside:
        each.add_done_callback(lambda _: stop.set())
    try:
        first()
    finally:
        stop.set()
        wait(beside, 2 * HAND_OVER_SECONDS)
    for each in beside:
        if each.done():
            each.result()


def _is_durable(admin: AdminClient, kafka: KafkaSettings) -> bool:
    try:
        return not is_embedded(admin.list_topics(kafka.topic, timeout=TIMEOUT))
    except KafkaException as error:
        raise RunError(f"cannot set up the topics: {error.args[0].str()}") from None


def _consume(
    kafka: KafkaSettings,
    admin: AdminClient,
    source: Source,
    hangs: Hangs,
    durable: bool,
    stop: threading.Event,
    metrics: Metrics,
) -> None:
    writer = SnapshotWriter(kafka) if durable else None
    restorer = Restorer(kafka, admin, source, writer, hangs) if writer else None
    splits = Splits(kafka, admin, source.symbols_in, metrics) if source.symbols_in else None

    def restore(place: Place, suspects: Suspects, cancelled: threading.Event) -> Partition:
        if restorer:
            restored = restorer.restore(place[1], cancelled)
        else:
            restored = without_storage(admin, source, place[1])
        return Partition(place, restored, suspects, kafka, metrics, writer)

    with Member(kafka, source.topic, metrics, restore, schemas=source.schemas) as member:
        Runner(kafka, admin, member, metrics, splits).run(stop)


def _prepare_topics(
    kafka: KafkaSettings,
    admin: AdminClient,
    sources: list[Source],
    routed: tuple[Input, ...],
    durable: bool,
) -> list[str]:
    """Create and check our topics, and return those that transactions write to."""
    sharded, letters = sources[0].topic, dead_letter_topic(kafka)
    outputs = [kafka.alerts_topic, *(topic for source in sources for topic in source.writes)]
    states = [source.state_topic for source in sources]
    widths = {letters: 1} | ({sharded: kafka.shards} if routed else {})
    tokens = [kafka.own_topic(ROUTER)] if routed else []
    written = [*widths, *tokens, *outputs, *states]
    names = [*({each.topic for each in routed} or {sharded}), *written]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"topic {twice[0]!r} is named for two purposes; give each its own")
    if not durable:
        log.info("this broker is librdkafka's mock, which cannot keep state or transactions")
        create_embedded_topics(kafka.broker, *widths, *outputs)
        return written
    for topic, width in widths.items():
        ensure_topic(admin, topic, width, replication=kafka.replication)
    for topic in outputs:
        ensure_topic(admin, topic, partition_count(admin, sharded), replication=kafka.replication)
    compacted = {each.state_topic: partition_count(admin, each.topic) for each in sources}
    for topic, width in (compacted | dict.fromkeys(tokens, 1)).items():
        ensure_state_topic(admin, topic, width, kafka.replication)
        verify_own_topic(admin, topic, compacted=True)
    if routed:
        verify_own_topic(admin, sharded, compacted=False)
        _warn_of_unmatched(admin, routed)
    return written


def _warn_of_unmatched(admin: AdminClient, inputs: tuple[Input, ...]) -> None:
    topics = admin.list_topics(timeout=TIMEOUT).topics
    for each in inputs:
        if not (isinstance(each, Overlap) or any(map(each.fits, topics))):
            log.warning("no topic that this user may read matches %r yet; waiting", each.topic)
