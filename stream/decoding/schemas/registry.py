"""Records in Confluent's wire format, whose schemas come from a schema registry."""

import io
import time
from collections.abc import Callable
from typing import Any

from ....config.errors import InputError, RunError
from ....config.feed import SchemaRegistry
from ....config.limits import Limits
from ...fields.values import UnusableError
from ..parsing import parse_json, too_deep

Parser = Callable[[io.BytesIO], Any]

ID_HEADER = "__value_schema_id"
FRAME_BYTES = {0: 5, 1: 17}  # by the first byte: a zero and an id, or a one and a GUID
NOT_FOUND = (40401, 40402, 40403)
RETRY_SECONDS = 60.0  # a schema that is missing may yet be registered
MOST_SCHEMAS = 1024


class RegistryReader:
    def __init__(self, registry: SchemaRegistry, limits: Limits, protobuf: Parser | None) -> None:
        """`protobuf`, from a descriptor file, is used in place of the registry's own schemas."""
        try:
            from confluent_kafka.schema_registry import SchemaRegistryClient
        except ImportError:
            raise InputError(
                "feed.schema_registry needs the avro or the protobuf extra: "
                "pip install 'tickwatch[avro]'"
            ) from None
        options: dict[str, Any] = {"url": registry.url, "timeout": 10, "max.retries": 1}
        if registry.user:
            password = registry.password.get_secret_value() if registry.password else ""
            options["basic.auth.user.info"] = f"{registry.user}:{password}"
        if registry.ca_file:
            options["ssl.ca.location"] = registry.ca_file
        try:
            # A client caches a schema in the first form asked for, and Protobuf needs another.
            self._client, self._compiled = (SchemaRegistryClient(options) for _ in range(2))
        except (ValueError, OSError) as error:
            raise InputError(f"feed.schema_registry: {error}") from None
        self._url, self._limits, self._protobuf = registry.url, limits, protobuf
        self._parsers: dict[bytes, Parser] = {}
        self._failures: dict[bytes, tuple[float, str, str]] = {}

    def parse(self, value: bytes, header: bytes | None) -> Any:
        """The id is in the header if there is one, and else at the start of the value."""
        framed = header or value
        size = FRAME_BYTES.get(framed[0], 0)
        if not 0 < size <= len(framed) or (size == FRAME_BYTES[0] and framed[1] > 127):
            raise UnusableError("invalid_avro", "the message does not start with a schema id")
        parser = self._parsers.get(framed[:size]) or self._learn(framed[:size])
        return parser(io.BytesIO(framed[size:] + value if header else value[size:]))

    def _learn(self, frame: bytes) -> Parser:
        if (failure := self._failures.get(frame)) and time.monotonic() < failure[0]:
            raise UnusableError(*failure[1:])
        for known in (self._parsers, self._failures):
            if len(known) >= MOST_SCHEMAS:
                known.clear()
        try:
            self._parsers[frame] = self._parser(frame)
        except UnusableError as error:
            self._failures[frame] = time.monotonic() + RETRY_SECONDS, error.reason, error.detail
            raise
        return self._parsers[frame]

    def _parser(self, frame: bytes) -> Parser:
        from confluent_kafka.schema_registry.serde import SchemaId

        identity = SchemaId("AVRO")
        identity.from_bytes(io.BytesIO(frame))
        name, registered = identity.guid or identity.id, None
        try:
            registered = _fetch(self._client, identity, None)
            return self._parser_of(registered, identity)
        except (UnusableError, RunError):
            raise
        except RecursionError:
            raise too_deep(self._limits) from None
        except Exception as error:
            # Only the registry's own "not found" condemns a message. An outage or a wrong URL
            # must not send good ticks to the dead letters.
            status = getattr(error, "http_status_code", None)
            lacks_guids = status == 404 and identity.guid and self._answers()
            if getattr(error, "error_code", None) in NOT_FOUND or lacks_guids:
                part = "a part of " if registered else ""
                problem = f"the registry lacks {part}schema {name}"
            elif status or not registered or _is_from_network(error):
                cause = f"HTTP {status}" if status else type(error).__name__
                raise RunError(
                    f"cannot get schema {name} from {self._url} ({cause}); "
                    "check feed.schema_registry"
                ) from None
            else:
                problem = f"schema {name} is not valid ({type(error).__name__})"
            raise UnusableError("unknown_schema", problem) from None

    def _parser_of(self, registered: Any, identity: Any) -> Parser:
        kind = registered.schema_type or "AVRO"
        if kind == "JSON":
            return lambda stream: parse_json(stream.read(), self._limits)
        try:
            if kind == "PROTOBUF":
                from .protobuf import registered_parser

                return self._protobuf or registered_parser(
                    self._compiled, _fetch(self._compiled, identity, "serialized"), self._limits
                )
            from .avro import avro_parser
        except ImportError:
            advice = f"{kind.title()} needs an extra: pip install 'tickwatch[{kind.lower()}]'"
            raise (
                RunError(advice) if kind == "AVRO" else UnusableError("unknown_schema", advice)
            ) from None
        return avro_parser(self._client, registered, identity, self._limits)

    def _answers(self) -> bool:
        try:
            self._client.get_subjects()
        except Exception:
            return False
        return True


def _fetch(client: Any, identity: Any, form: str | None) -> Any:
    if identity.guid:
        return client.get_schema_by_guid(str(identity.guid), form)
    return client.get_schema(identity.id, None, form)


def _is_from_network(error: Exception) -> bool:
    return isinstance(error, OSError) or type(error).__module__.startswith("http")
