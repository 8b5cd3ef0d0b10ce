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
    topic: Topic = "ticks"
    group: Annotated[str, Field(min_length=1)] = "tickwatch"
    alerts_topic: Topic = "alerts"
    dead_letter_topic: Topic | None = None  # GROUP.dead-letters
    state_topic: Topic | None = None  # GROUP.TOPIC.state
    batch_size: Annotated[int, Field(ge=1, le=1_000_000)] = 32_768
    snapshot_interval: Duration = 60.0
    session_timeout: Annotated[Duration, Field(ge=2, le=300)] = 15.0
    connect_timeout: Annotated[Duration, Field(le=86_400)] = 10.0
    client: Annotated[dict[str, str], Dotted] = Field(default_factory=dict, repr=False)
    secret_files: Annotated[dict[str, Path], Dotted] = Field(default_factory=dict)

    @field_serializer("client")
    def _without_secrets(self, client: dict[str, str]) -> dict[str, str]:
        return {name: "***" if SECRET.search(name) else value for name, value in client.items()}

    def own_topic(self, purpose: str) -> str:
        """The default name of a topic that belongs to this group."""
        return re.sub(r"[^A-Za-z0-9._-]", "-", f"{self.group}.{purpose}")
