"""Confluent's own serializer and client, against a stand-in for the registry and a real one."""

import base64
import json
import subprocess
import tarfile
import threading
import uuid
from collections import Counter
from datetime import UTC, datetime
from decimal import Decimal
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from confluent_kafka.schema_registry import (
    Schema,
    SchemaReference,
    SchemaRegistryClient,
    header_schema_id_serializer,
)
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import MessageField, SerializationContext
from google.protobuf import descriptor_pb2, message_factory, text_format, timestamp_pb2
from hypothesis import given
from hypothesis import strategies as st

from support.feeds import PARTITION, Record, decode, feed_settings, records, spelled, written
from support.services import eventually, free_port, require_program
from tickwatch.config.errors import InputError, RunError
from tickwatch.stream.decoding.decoder import Decoder
from tickwatch.stream.decoding.schemas import registry as registry_module


def record_of(name, **fields):
    listed = [{"name": key, "type": kind} for key, kind in fields.items()]
    return {"type": "record", "name": name, "fields": listed}


TICK = record_of(
    "Tick",
    symbol="string",
    ts={"type": "long", "logicalType": "timestamp-micros"},
    price={"type": "bytes", "logicalType": "decimal", "precision": 9, "scale": 2},
    size=["null", "double"],
)
MONEY = {"name": "Money", "subject": "money", "version": 1}
GUID = uuid.UUID(int=77)
EVENTS = {
    "m.Trade": record_of("m.Trade", symbol="string", ts="long", price="long"),
    "m.Quote": record_of("m.Quote", symbol="string", ts="long", bid="long", ask="long"),
}
MARKET = text_format.Parse(
    """
    name: "market.proto" package: "m" syntax: "proto3" dependency: "google/protobuf/timestamp.proto"
    enum_type { name: "Side" value { name: "BUY" number: 0 } value { name: "SELL" number: 1 } }
    message_type { name: "Batch"
      field { name: "ticks" number: 1 label: LABEL_REPEATED type_name: ".m.Tick" } }
    message_type { name: "Tick"
      field { name: "symbol" number: 1 type: TYPE_STRING }
      field { name: "ts" number: 2 type_name: ".google.protobuf.Timestamp" }
      field { name: "price" number: 3 type: TYPE_FLOAT }
      field { name: "bid" number: 4 type: TYPE_DOUBLE }
      field { name: "side" number: 5 type_name: ".m.Side" }
      field { name: "trade_id" number: 6 type: TYPE_INT64 } }
    """,
    descriptor_pb2.FileDescriptorProto(),
)
FILES = [
    descriptor_pb2.FileDescriptorProto.FromString(timestamp_pb2.DESCRIPTOR.serialized_pb),
    MARKET,
]
TYPES = message_factory.GetMessages(FILES)
TRADE = TYPES["m.Tick"](symbol="A", ts={"seconds": 86400}, price=10.1, trade_id=8)
ASKED = Counter()
ANSWERS = {
    f"/schemas/guids/{GUID}": {"schema": json.dumps(TICK), "guid": str(GUID)},
    "/schemas/ids/8": {
        "schema": json.dumps(list(EVENTS)),
        "references": [{"name": name, "subject": name, "version": 1} for name in EVENTS],
    },
    **{
        f"/subjects/{name}/versions/1": {
            "schema": json.dumps(schema),
            "subject": name,
            "version": 1,
        }
        for name, schema in EVENTS.items()
    },
    "/schemas/ids/9": {"schema": "message Tick {}", "schemaType": "PROTOBUF"},
    "/subjects": [],
    "/schemas/ids/1": {"schema": json.dumps(TICK)},
    "/schemas/ids/2": {"schema": "{}", "schemaType": "JSON"},
    "/schemas/ids/3": {"schema": "message Tick {}", "schemaType": "PROTOBUF"},
    "/schemas/ids/4": {"schema": json.dumps(record_of("Chain", next=["null", "Chain"]))},
    "/schemas/ids/5": {"schema": json.dumps({"type": "array", "items": "null"})},
    "/schemas/ids/6": {
        "schema": json.dumps(record_of("R", symbol="string", ts="long", price="long", fee="Money")),
        "references": [MONEY],
    },
    "/subjects/money/versions/1": {
        "schema": json.dumps(record_of("Money", cents="long")),
        "id": 7,
        "subject": "money",
        "version": 1,
    },
}


class Registry(BaseHTTPRequestHandler):
    def do_GET(self):
        path, _, query = self.path.partition("?")
        ASKED[path] += 1
        if self.headers["Authorization"] != "Basic " + base64.b64encode(b"me:sesame").decode():
            self.answer(401, {"error_code": 401, "message": "Unauthorized"})
        elif path == "/schemas/ids/9" and "format=serialized" in query:
            compiled = base64.b64encode(MARKET.SerializeToString()).decode()
            self.answer(200, ANSWERS[path] | {"schema": compiled})
        elif "/money/" in path and "deleted=true" not in query.lower():
            self.answer(404, {"error_code": 40401, "message": "Subject not found"})
        elif path in ANSWERS:
            self.answer(200, ANSWERS[path])
        elif path.startswith("/schemas/ids/"):
            self.answer(404, {"error_code": 40403, "message": "Schema not found"})
        else:
            self.answer(404, {"error_code": 404, "message": "Not Found"})

    def do_POST(self):
        self.rfile.read(int(self.headers["Content-Length"]))
        number = 9 if "proto" in self.path else 1
        version = {"id": number, "guid": str(GUID), "subject": "ticks-value", "version": 1}
        self.answer(200, version | ANSWERS[f"/schemas/ids/{number}"])

    def answer(self, status, body):
        data = json.dumps(body).encode()
        self.send_response(status)
        self.send_header("Content-Length", str(len(data)))
        self.end_headers()
        self.wfile.write(data)

    def log_message(self, *arguments):
        pass


@pytest.fixture(scope="module")
def registry():
    with ThreadingHTTPServer(("127.0.0.1", 0), Registry) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield {"url": f"http://127.0.0.1:{server.server_port}", "user": "me", "password": "sesame"}
        server.shutdown()


@pytest.fixture(scope="module")
def decoder(registry):
    return Decoder(feed_settings(schema_registry=registry))


def serialized(registry, kind, value, **options):
    """A record as Confluent's serializer makes it."""
    client = SchemaRegistryClient({"url": registry["url"], "basic.auth.user.info": "me:sesame"})
    options |= {"subject.name.strategy.type": "TOPIC"}
    if kind == "proto":
        serialize = ProtobufSerializer(type(value), client, options)
    else:
        serialize = AvroSerializer(client, json.dumps(TICK), conf=options)
    context = SerializationContext(kind, MessageField.VALUE, [])
    return Record(serialize(value, context), extras=context.headers)


VALUES = {
    "avro": {
        "symbol": "A",
        "ts": datetime(2024, 3, 14, 9, 30, 0, 7, UTC),
        "price": Decimal("10.53"),
        "size": 3,
    },
    "proto": TRADE,
}
IN_HEADER = {"schema.id.serializer": header_schema_id_serializer}


@pytest.fixture(scope="module")
def sound(registry):
    return serialized(registry, "avro", VALUES["avro"]).body


def framed(identifier, body):
    return b"\0" + identifier.to_bytes(4) + body


def test_avro_and_json_share_a_topic(decoder, sound):
    plain = b'{"symbol":"B","ts":86400,"price":2}'
    batch = records([sound, plain, framed(2, plain), framed(6, b"\x02C\x00\x06\x02")])
    assert spelled(decoder.decode(batch, PARTITION).ticks) == [
        "A 2024-03-14T09:30:00.000007Z 10.53 size=3",
        *["B 1970-01-02 2"] * 2,
        "C 1970-01-01 3",
    ]


def test_a_union_of_references_holds_several_kinds_of_event(decoder):
    batch = records([framed(8, b"\x00\x02C\x00\x06"), framed(8, b"\x02\x02C\x00\x04\x08")])
    ticks = decoder.decode(batch, PARTITION).ticks
    assert spelled(ticks) == ["C 1970-01-01 3", "C 1970-01-01 bid=2 ask=4"]


def test_a_guid_may_stand_in_a_header_or_at_the_start(registry, decoder, sound):
    headed = serialized(registry, "avro", VALUES["avro"], **IN_HEADER)
    ticks = decoder.decode([headed, Record(b"\1" + GUID.bytes + sound[5:], 1)], PARTITION).ticks
    assert spelled(ticks) == ["A 2024-03-14T09:30:00.000007Z 10.53 size=3"] * 2
    (reject,) = Decoder(feed_settings()).decode([headed], PARTITION).rejects
    assert "feed.schema_registry" in reject.detail


def test_an_unknown_id_is_asked_for_once_in_a_while(registry, monkeypatch):
    assert len(decode(*[framed(98, b"")] * 50, schema_registry=registry).rejects) == 50
    assert ASKED["/schemas/ids/98"] == 1
    monkeypatch.setattr(registry_module, "RETRY_SECONDS", 0)
    decode(*[framed(98, b"")] * 2, schema_registry=registry)
    assert ASKED["/schemas/ids/98"] == 3


PROTOBUF_TICK = ["A 1970-01-02 10.1 buy id=8"]


@pytest.fixture
def described(tmp_path):
    content = descriptor_pb2.FileDescriptorSet(file=FILES).SerializeToString()
    return {"descriptor_file": str(written(tmp_path, content, "m.pb")), "message": "m.Tick"}


def test_protobuf_by_the_registry_or_by_a_descriptor_file(registry, decoder, described):
    record = serialized(registry, "proto", TRADE)
    assert spelled(decoder.decode([record], PARTITION).ticks) == PROTOBUF_TICK
    batch = [
        record,
        serialized(registry, "proto", TRADE, **IN_HEADER),
        Record(TRADE.SerializeToString()),
    ]
    ticks = Decoder(feed_settings(protobuf=described)).decode(batch, PARTITION).ticks
    assert spelled(ticks) == PROTOBUF_TICK * 3


def test_a_descriptor_file_stands_in_where_a_registry_gives_only_source(registry, described):
    record = framed(3, b"\2\2" + TRADE.SerializeToString())
    assert "descriptor_file" in decode(record, schema_registry=registry).rejects[0].detail
    assert (
        spelled(decode(record, schema_registry=registry, protobuf=described).ticks) == PROTOBUF_TICK
    )


def test_a_mapping_reads_protobuf_in_which_an_unsent_price_is_absent(tmp_path, described):
    rule = '[[ticks]]\neach = "ticks"\nsymbol = "symbol"\nts = "ts"\nprice = "price"\nbid = "bid"'
    batch = TYPES["m.Batch"](ticks=[TRADE, {"symbol": "B", "ts": {"seconds": 86400}, "bid": 2}])
    options = {"mapping": str(written(tmp_path, rule, "m.toml"))}
    decoded = decode(
        batch.SerializeToString(), protobuf=described | {"message": "m.Batch"}, **options
    )
    assert spelled(decoded.ticks) == ["A 1970-01-02 10.1", "B 1970-01-02 bid=2"]


def test_wrong_protobuf_settings_are_refused_with_the_remedy(tmp_path, described):
    source = str(written(tmp_path, 'syntax = "proto3";', "m.proto"))
    for wrong, remedy in (({"message": "Tick"}, "m.Tick"), ({"descriptor_file": source}, "protoc")):
        with pytest.raises(InputError, match=remedy):
            decode(protobuf=described | wrong)


def test_bad_records_are_rejected_with_their_reasons(decoder, sound):
    endless = b"\xfe" * 8 + b"\x7f"
    bad = {
        sound[:-3]: "invalid_avro",
        sound + b"more": "invalid_avro",
        b"\0\0": "invalid_avro",
        framed(1, endless): "invalid_avro",
        framed(99, b""): "unknown_schema",
        b"\1" + bytes(20): "unknown_schema",
        framed(3, b""): "unknown_schema",
        framed(9, b"\2\x08"): "invalid_protobuf",
        framed(9, b"\0\xff"): "invalid_protobuf",
        framed(4, b"\x02" * 500_000): "too_deep",
        framed(5, endless): "unknown_schema",
    }
    decoded = decoder.decode(records([*bad, sound]), PARTITION)
    assert [reject.reason for reject in decoded.rejects] == list(bad.values())
    assert len(decoded.ticks) == 1


@given(st.sampled_from([1, 8, 9]), st.binary(max_size=30))
def test_no_body_raises(decoder, schema, body):
    decoded = decoder.decode(records([framed(schema, body)]), PARTITION)
    assert len(decoded.ticks) + len(decoded.rejects) == 1


def test_a_registry_that_cannot_be_asked_stops_the_run_and_rejects_nothing(registry, sound):
    for wrong, status in (({"password": "hunter2"}, 401), ({"url": registry["url"] + "/x"}, 404)):
        with pytest.raises(RunError, match=f"HTTP {status}") as raised:
            decode(sound, schema_registry=registry | wrong)
        assert "hunter2" not in str(raised.value)


def test_a_password_in_the_url_is_refused_without_being_shown():
    with pytest.raises(InputError, match="not in the URL") as raised:
        feed_settings(schema_registry={"url": "http://me:hunter2@127.0.0.1"})
    assert "hunter2" not in str(raised.value)


@pytest.fixture
def apicurio(tmp_path):
    """A client of Apicurio Registry, in memory, through its Confluent interface."""
    artifact = "-Dartifact=io.apicurio:apicurio-registry-app:2.3.1.Final:tar.gz:all"
    fetch = [require_program("mvn", "maven"), "-B", "-q", "dependency:copy", artifact]
    subprocess.run([*fetch, f"-DoutputDirectory={tmp_path}"], cwd=tmp_path, check=True)
    with tarfile.open(next(tmp_path.glob("*.tar.gz"))) as archive:
        archive.extractall(tmp_path, filter="data")
    port, jar = free_port(), next(tmp_path.glob("*runner.jar"))
    command = ["java", "-Dquarkus.http.host=127.0.0.1", f"-Dquarkus.http.port={port}", "-jar", jar]
    log, url = tmp_path / "log", f"http://127.0.0.1:{port}/apis/ccompat/v6"
    with log.open("w") as output, subprocess.Popen(command, stdout=output) as server:
        try:
            eventually(lambda: "Listening on" in log.read_text(), "the registry to start", 120)
            yield SchemaRegistryClient({"url": url}), {"url": url}
        finally:
            server.kill()


@pytest.mark.long
def test_a_real_registry(apicurio, described):
    client, registry = apicurio
    for name, schema in EVENTS.items():
        client.register_schema(name, Schema(json.dumps(schema), "AVRO"))
    references = [SchemaReference(name, name, 1) for name in EVENTS]
    union = client.register_schema("events", Schema(json.dumps(list(EVENTS)), "AVRO", references))
    source = Schema('syntax = "proto3"; message Batch {} message Tick {}', "PROTOBUF")
    decoded = decode(
        serialized(registry, "avro", VALUES["avro"]).body,
        framed(union, b"\x02\x02C\x00\x04\x08"),
        framed(client.register_schema("proto", source), b"\2\2" + TRADE.SerializeToString()),
        framed(999, b""),
        b"\1" + bytes(20),
        schema_registry=registry,
        protobuf=described,
    )
    assert spelled(decoded.ticks) == [
        "A 2024-03-14T09:30:00.000007Z 10.53 size=3",
        "C 1970-01-01 bid=2 ask=4",
        *PROTOBUF_TICK,
    ]
    assert [reject.reason for reject in decoded.rejects] == ["unknown_schema"] * 2
