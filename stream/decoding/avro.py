"""Records in Confluent's wire format, whose schemas come from a schema registry."""

import io
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import orjson

from ...config.errors import InputError, RunError
from ...config.feed import SchemaRegistry
from ...config.limits import Limits
from ..fields.values import UnusableError
from .parsing import parse_json, too_deep

HEADER_BYTES = 5  # a zero, then the schema's id


class RegistryReader:
    def __init__(self, registry: SchemaRegistry, limits: Limits) -> None:
        try:
            import fastavro
            from confluent_kafka.schema_registry import SchemaRegistryClient
        except ImportError:
            raise InputError(
                "feed.schema_registry needs the avro extra: pip install 'tickwatch[avro]'"
            ) from None
        options: dict[str, Any] = {"url": registry.url, "timeout": 10, "max.retries": 1}
        if registry.user:
            password = registry.password.get_secret_value() if registry.password else ""
            options["basic.auth.user.info"] = f"{registry.user}:{password}"
        if registry.ca_file:
            options["ssl.ca.location"] = registry.ca_file
        try:
            self._client = SchemaRegistryClient(options)
        except (ValueError, OSError) as error:
            raise InputError(f"feed.schema_registry: {error}") from None
        self._avro, self._url, self._limits = fastavro, registry.url, limits
        self._parser_for = lru_cache(maxsize=1024)(self._parser)

    def parse(self, value: bytes) -> Any:
        if len(value) < HEADER_BYTES or value[1] > 127:
            raise UnusableError("invalid_avro", "the message does not start with a schema id")
        return self._parser_for(int.from_bytes(value[1:HEADER_BYTES]))(value[HEADER_BYTES:])

    def _parser(self, identifier: int) -> Callable[[bytes], Any]:
        registered = self._ask(identifier, lambda: self._client.get_schema(identifier))
        if registered.schema_type == "JSON":
            return lambda body: parse_json(body, self._limits)
        if registered.schema_type not in ("AVRO", None):
            raise UnusableError("unknown_schema", f"schema {identifier} is neither Avro nor JSON")
        named: dict[str, Any] = {}
        schema = self._parsed(identifier, registered, named, 0)
        _has_bytes(schema, named, self._limits, 0, {})

        def parse(body: bytes) -> Any:
            stream = io.BytesIO(body)
            try:
                record = self._avro.schemaless_reader(stream, schema)
            except Exception as error:  # bad bytes surface as almost any kind of error
                problem = f"the record does not fit schema {identifier} ({type(error).__name__})"
                raise UnusableError("invalid_avro", problem) from None
            if stream.tell() != len(body):
                raise UnusableError("invalid_avro", f"bytes are left after schema {identifier}")
            return record

        return parse

    def _parsed(self, identifier: int, registered: Any, named: dict[str, Any], depth: int) -> Any:
        if depth > self._limits.json_depth:
            raise too_deep(self._limits)
        for part in registered.references or ():
            if part.name not in named:
                version = self._ask(
                    identifier, self._client.get_version, part.subject, part.version
                )
                self._parsed(identifier, version.schema, named, depth + 1)
        try:
            return self._avro.parse_schema(orjson.loads(registered.schema_str), named)
        except Exception as error:
            problem = f"schema {identifier} is not valid Avro ({type(error).__name__})"
            raise UnusableError("unknown_schema", problem) from None

    def _ask(self, identifier: int, request: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return request(*arguments)
        except Exception as error:
            # Only the registry's own "not found" condemns a message. An outage or a wrong URL
            # must not send good ticks to the dead letters.
            if getattr(error, "error_code", None) in (40401, 40402, 40403):
                problem = f"the registry has no schema {identifier}"
                raise UnusableError("unknown_schema", problem) from None
            status = getattr(error, "http_status_code", None)
            cause = f"HTTP {status}" if status else type(error).__name__
            raise RunError(
                f"cannot get schema {identifier} from {self._url} ({cause}); "
                "check feed.schema_registry"
            ) from None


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
