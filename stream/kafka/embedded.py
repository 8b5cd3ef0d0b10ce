"""A broker inside this process, for the demo: librdkafka's mock cluster.

It has no real transactions, compaction or admin API, and keeps 5 MB of each partition. A topic
appears, with four partitions, when a producer first names it.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from confluent_kafka import Producer
from confluent_kafka.admin import ClusterMetadata

from .clients import library_log


@contextmanager
def embedded_broker(*topics: str) -> Iterator[str]:
    """Serve on loopback with these topics, and give the address."""
    host = Producer({"test.mock.num.brokers": 1, "logger": library_log})
    try:
        for topic in topics:
            host.list_topics(topic, timeout=10)
        (broker,) = host.list_topics(timeout=10).brokers.values()
        yield f"{broker.host}:{broker.port}"
    finally:
        host.close()


def is_embedded(cluster: ClusterMetadata) -> bool:
    return (cluster.cluster_id or "").startswith("mockCluster")
