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
        (broker,) = host.list_topics(timeout=10).brokers.values()
        address = f"{broker.host}:{broker.port}"
        create_embedded_topics(address, *topics)
        yield address
    finally:
        host.close()


def create_embedded_topics(address: str, *topics: str) -> None:
    producer = Producer({"bootstrap.servers": address, "logger": library_log})
    for topic in topics:
        producer.list_topics(topic, timeout=10)


def is_embedded(cluster: ClusterMetadata) -> bool:
    return (cluster.cluster_id or "").startswith("mockCluster")
