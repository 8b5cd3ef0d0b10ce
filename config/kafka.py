"""Brokers, topics and stored state."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, field_serializer

from .section import Duration, Section

SECRET = re.compile(r"password|secret|passphrase|key\.pem|jaas|oauthbearer\.config")


def _topic_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9._-]{1,249}", name) or name in (".", ".."):
        raise ValueError("a topic's name has 1 to 249 letters, digits, dots, dashes or underscores")
    return name


def _properties(table: object) -> object:
    """librdkafka's dotted names, from nested TOML keys or a variable's underscores."""
    if not isinstance(table, Mapping):
        return table
    flat: dict[str, Any] = {}
    for key, value in table.items():
        name = key if key == "log_level" else key.replace("_", ".")
        if isinstance(inner := _properties(value), dict):
            flat |= {f"{name}.{rest}": each for rest, each in inner.items()}
        else:
            flat[name] = str(value).lower() if isinstance(value, int | float) else value
    return flat


Dotted = BeforeValidator(_properties)
Topic = Annotated[str, AfterValidator(_topic_name)]


class KafkaSettings(Section):
    """The `[kafka]` table."""

    broker: Annotated[str, Field(min_length=1)] = "localhost:9092"
    """Bootstrap servers, separated by commas."""
    topic: Topic = "ticks"
    """The topic of ticks. For several, or a pattern, `run` takes `inputs` in its place."""
    group: Annotated[str, Field(min_length=1)] = "tickwatch"
    """The consumer group. Workers in one group share the partitions."""
    alerts_topic: Topic = "alerts"
    """The topic that alerts are written to."""
    dead_letter_topic: Topic | None = None
    """The topic for refused messages. Unset, it is `GROUP.dead-letters`."""
    state_topic: Topic | None = None
    """The compacted topic for snapshots. Unset, it is `GROUP.TOPIC.state`, or `GROUP.routed.state`
    where ticks are routed."""
    replication: Annotated[int, Field(ge=1, le=32_767)] | None = None
    """The replicas of each topic that tickwatch creates. Unset, the broker's default applies."""
    route: bool = False
    """Route even a single topic by symbol, because its keys are not the symbols. Several topics,
    or a pattern, are always routed."""
    shards: Annotated[int, Field(ge=1, le=1024)] = 4
    """The partitions that `GROUP.routed` is created with, and so the most workers that can judge
    routed ticks."""
    merge_wait: Duration = 2.0
    """How long routed ticks wait for an input that has nothing to read."""
    exact_merge: bool = False
    """Merge live inputs in the very order of a backlog, at the price of waiting for each input's
    next ticks. Otherwise ticks within half a second of each other go in order of arrival."""
    history_grace: Duration = 86_400.0
    """How much event time a symbol of `--history` has to turn up in a partition, if nothing else
    tells where it belongs."""
    batch_size: Annotated[int, Field(ge=1, le=1_000_000)] = 32_768
    """The most messages in one batch. It changes no alert."""
    snapshot_interval: Duration = 60.0
    """The time between a partition's snapshots. It is stretched to 20 times what the last one took,
    if that is longer."""
    session_timeout: Annotated[Duration, Field(ge=2, le=300)] = 15.0
    """How long a dead worker keeps its partitions and its open transaction."""
    connect_timeout: Annotated[Duration, Field(le=86_400)] = 10.0
    """How long to wait for the broker at the start."""
    client: Annotated[dict[str, str], Dotted] = Field(default_factory=dict, repr=False)
    """librdkafka properties for every client. Those that exactly-once rests on cannot be
    changed."""
    secret_files: Annotated[dict[str, Path], Dotted] = Field(default_factory=dict)
    """librdkafka properties whose values are read from files: `{ "sasl.password" = "PATH" }`."""

    @field_serializer("client")
    def _without_secrets(self, client: dict[str, str]) -> dict[str, str]:
        return {name: "***" if SECRET.search(name) else value for name, value in client.items()}

    def own_topic(self, purpose: str) -> str:
        """The default name of a topic that belongs to this group."""
        return re.sub(r"[^A-Za-z0-9._-]", "-", f"{self.group}.{purpose}")
