"""Avro records, read by Confluent's deserializer once their schema is known to be safe."""

import io
from collections.abc import Callable
from typing import Any

from confluent_kafka.schema_registry.avro import AvroDeserializer
from fastavro import parse_schema

from ....config.limits import Limits
from ...fields.values import UnusableError
from ..parsing import too_deep

PADDING = bytes(6)  # the deserializer refuses less, even if the id is in a header


def avro_parser(
    client: Any, registered: Any, identity: Any, limits: Limits
) -> Callable[[io.BytesIO], Any]:
    """`identity` is the schema's id or GUID. The parser takes a stream at the record's start."""
    streams: list[io.BytesIO] = []

    def unframed(data: bytes, context: Any, wanted: Any) -> io.BytesIO:
        wanted.id, wanted.guid = identity.id, identity.guid
        return streams.pop()

    deserialize: Any = AvroDeserializer(client, conf={"schema.id.deserializer": unframed})
    named: dict[str, Any] = {}
    # No public call gives a schema with its references resolved.
    schema = parse_schema(deserialize._get_parsed_schema(registered), named)
    _has_bytes(schema, named, limits, 0, {})

    def parse(stream: io.BytesIO) -> Any:
        streams[:] = [stream]
        try:
            record = deserialize(PADDING)
        except Exception as error:  # bad bytes surface as almost any kind of error
            problem = f"the record does not fit its schema ({type(error).__name__})"
            raise UnusableError("invalid_avro", problem) from None
        if stream.read(1):
            raise UnusableError("invalid_avro", "bytes are left after the record")
        return record

    return parse


def _has_bytes(
    schema: Any,
    named: dict[str, Any],
    limits: Limits,
    depth: int,
    seen: dict[tuple[str, int], bool],
) -> bool:
    """Whether a value takes up bytes. Refuses schemas on which a short record could run for ever:
    recursive ones, and arrays of entries that take none."""
    if depth > limits.json_depth:
        raise too_deep(limits)
    if isinstance(schema, str):
        if schema in named and (schema, depth) not in seen:
            seen[schema, depth] = _has_bytes(named[schema], named, limits, depth, seen)
        return seen.get((schema, depth), schema != "null")
    if isinstance(schema, list):
        for branch in schema:
            _has_bytes(branch, named, limits, depth, seen)
        return True
    kind = schema["type"]
    if kind in ("record", "error"):
        fields = [field["type"] for field in schema["fields"]]
        return sum(_has_bytes(field, named, limits, depth + 1, seen) for field in fields) > 0
    if kind in ("array", "map"):
        entry = schema["items" if kind == "array" else "values"]
        if not _has_bytes(entry, named, limits, depth + 1, seen) and kind == "array":
            raise UnusableError("unknown_schema", "the schema has an array of empty entries")
    return bool(kind != "null" and schema.get("size") != 0)
