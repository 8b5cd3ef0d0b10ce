"""Protobuf records as plain values, by a registry's schema or by a descriptor file."""

import io
from collections.abc import Callable
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
from confluent_kafka.schema_registry.protobuf import ProtobufDeserializer
from confluent_kafka.schema_registry.serde import SchemaId
from google.protobuf import (  # type: ignore[import-untyped]
    descriptor_pb2,
    empty_pb2,
    json_format,
    message_factory,
)

from ....config.errors import InputError
from ....config.feed import ProtobufSettings
from ....config.limits import Limits
from ....config.section import suggestion
from ...fields.values import UnusableError
from ..parsing import too_deep

Parser = Callable[[io.BytesIO], Any]


def registered_parser(client: Any, registered: Any, limits: Limits) -> Parser:
    if "{" in registered.schema_str:  # the source text, where base64 was asked for
        raise UnusableError(
            "unknown_schema",
            "this registry does not compile Protobuf schemas; set feed.protobuf.descriptor_file",
        )
    # The deserializer wants a generated class for the record, so only its resolver is used.
    empty: Any = empty_pb2.Empty
    deserializer: Any = ProtobufDeserializer(empty, {"use.deprecated.format": False}, client)
    file, pool = deserializer._get_parsed_schema(registered)
    return _indexed_parser(pool.FindFileByName(file.name), limits)


class DescribedMessages:
    """The message type that the settings choose from a descriptor file."""

    def __init__(self, settings: ProtobufSettings, limits: Limits) -> None:
        path = settings.descriptor_file
        try:
            files = descriptor_pb2.FileDescriptorSet.FromString(Path(path).read_bytes()).file
            classes = message_factory.GetMessages(list(files))
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None
        except Exception:  # a wrong file surfaces as almost any kind of error
            raise InputError(
                f"{path} is no whole descriptor set; make one with "
                "protoc --include_imports --descriptor_set_out"
            ) from None
        if settings.message not in classes:
            advice = suggestion(settings.message, classes)
            raise InputError(f"feed.protobuf: {path} has no {settings.message!r}; {advice}")
        self._class, self._limits = classes[settings.message], limits
        self.parse_indexed = _indexed_parser(self._class.DESCRIPTOR.file, limits)

    def parse(self, value: bytes) -> Any:
        return _parsed(self._class, value, self._limits)


def _indexed_parser(file: Any, limits: Limits) -> Parser:
    """For Confluent's format, in which the place of its type in the file precedes a record."""
    layout = descriptor_pb2.FileDescriptorProto.FromString(file.serialized_pb)

    def parse(stream: io.BytesIO) -> Any:
        try:
            types, names = layout.message_type, [file.package] if file.package else []
            for index in SchemaId._read_index_array(stream):
                names.append(types[index].name)
                types = types[index].nested_type
            kind = message_factory.GetMessageClass(file.pool.FindMessageTypeByName(".".join(names)))
        except Exception:
            problem = "the record names no message type of its schema"
            raise UnusableError("invalid_protobuf", problem) from None
        return _parsed(kind, stream.read(), limits)

    return parse


def _parsed(kind: Any, value: bytes, limits: Limits) -> Any:
    try:
        return _plain(kind.FromString(value), limits, 1)
    except UnusableError:
        raise
    except Exception as error:
        problem = f"the record is no {kind.DESCRIPTOR.full_name} ({type(error).__name__})"
        raise UnusableError("invalid_protobuf", problem) from None


def _plain(message: Any, limits: Limits, depth: int) -> Any:
    """Protobuf does not send a default, so a number or text that is one counts as absent. An enum
    or a flag is always there, since its default means something: the first side, say."""
    if depth > limits.json_depth:
        raise too_deep(limits)
    name = message.DESCRIPTOR.full_name
    if name.startswith("google.protobuf."):  # times and wrapped values
        return json_format.MessageToDict(message)
    if name == "google.type.Decimal":
        return message.value
    if name == "confluent.type.Decimal":
        return Decimal(int.from_bytes(message.value, signed=True)).scaleb(-message.scale)
    record, sent = dict[str, Any](), dict(message.ListFields())
    for field in message.DESCRIPTOR.fields:
        is_choice = field.type in (field.TYPE_ENUM, field.TYPE_BOOL) and not field.has_presence
        if field not in sent and not is_choice:
            continue
        value = getattr(message, field.name)
        if field.message_type and field.message_type.GetOptions().map_entry:
            entry = field.message_type.fields_by_name["value"]
            record[field.name] = {str(k): _value(entry, value[k], limits, depth) for k in value}
        elif hasattr(value, "append"):
            record[field.name] = [_value(field, each, limits, depth) for each in value]
        else:
            record[field.name] = _value(field, value, limits, depth)
    return record


def _value(field: Any, value: Any, limits: Limits, depth: int) -> Any:
    if field.message_type:
        return _plain(value, limits, depth + 1)
    if field.enum_type and value in field.enum_type.values_by_number:
        return field.enum_type.values_by_number[value].name
    # As a double, the float 10.1 would be 10.100000381.
    return float(str(np.float32(value))) if field.type == field.TYPE_FLOAT else value
