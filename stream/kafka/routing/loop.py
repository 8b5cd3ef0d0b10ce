"""The loop that stands by until the group makes this worker the router, and then routes."""

import threading
from collections.abc import Mapping

from confluent_kafka import Consumer, KafkaError, KafkaException

from ....config.inputs import Input
from ....sinks.metrics import Metrics
from ..broker.topics import partition_count
from ..holding import Suspects
from ..member import Member
from ..restoring import persistently
from ..runner import GATHER_SECONDS
from ..stage import Place
from ..stages.reading import InputReader
from .inputs import ROUTED, Inputs
from .names import stored_names
from .router import Router

MOST_FRESH = 200_000  # ticks read during one transaction, for the next


def route(
    inputs: Inputs,
    readers: Mapping[Input, InputReader],
    spellings: Mapping[str, str],
    stop: threading.Event,
    metrics: Metrics,
) -> None:
    kafka = inputs.kafka

    def restore(place: Place, suspects: Suspects, cancelled: threading.Event) -> Router:
        def attempt(reader: Consumer) -> Router:
            starts = inputs.first_starts(reader, cancelled)
            if not (shards := partition_count(inputs.admin, kafka.own_topic(ROUTED))):
                raise KafkaException(KafkaError(KafkaError.UNKNOWN_TOPIC_OR_PART))
            names = stored_names(inputs.admin, reader, place, cancelled)
            return Router(inputs, readers, starts, names, shards, spellings, suspects, metrics)

        return persistently(kafka, "the router", attempt, cancelled)

    with Member(kafka, inputs.token[0], metrics, restore, reads=False) as member:
        came = 0
        while not stop.is_set():
            member.serve(0 if member.partitions else 0.02)
            router = member.partitions.get(inputs.token)
            if router:
                router.discover()
                if router.broken or (router.unsent and router.intake.fresh > MOST_FRESH):
                    member.wait(0.05)
                elif came >= kafka.batch_size:
                    came = router.read(kafka.batch_size, 0)
                elif member.flight:
                    # Nothing can go on before it lands, and one read costs less than many.
                    member.wait(0.02)
                    came = router.read(kafka.batch_size, 0)
                elif came:
                    came = router.read(kafka.batch_size, GATHER_SECONDS)
                else:
                    came = router.read(1, 0.02)
            member.tend()
            # Ticks gather while a transaction is under way, so batches grow with the load.
            router = member.partitions.get(inputs.token)
            if router and not (router.broken or router.unsent or member.flight):
                router.release()
                if router.urgent and router.pending:
                    member.commit()
            metrics.beat(_not_ready(member, router), loop=member.topic)


def _not_ready(member: Member[Router], router: Router | None) -> str | None:
    if not member.member_id:
        return "joining the group"
    if member.restoring:
        return "restoring the router"
    if member.stuck:
        return "waiting for the broker to take the routed ticks"
    return router.trouble if router else None
