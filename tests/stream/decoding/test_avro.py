"""Confluent's own serializer and client, against a stand-in for the registry's HTTP interface."""

import base64
import json
import threading
from datetime import UTC, datetime
from decimal import Decimal
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.serialization import MessageField, SerializationContext
from hypothesis import given
from hypothesis import strategies as st

from support.feeds import PARTITION, decode, feed_settings, records, spelled
from tickwatch.config.errors import InputError, RunError
from tickwatch.stream.decoding.decoder import Decoder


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
ANSWERS = {
    "/schemas/ids/1": {"schema": json.dumps(TICK)},
    "/schemas/ids/2": {"schema": "{}", "schemaType": "JSON"},
    "/schemas/ids/3": {"schema": 'syntax = "proto3";', "schemaType": "PROTOBUF"},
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
        path = self.path.partition("?")[0]
        if self.headers["Authorization"] != "Basic " + base64.b64encode(b"me:sesame").decode():
            self.answer(401, {"error_code": 401, "message": "Unauthorized"})
        elif path in ANSWERS:
            self.answer(200, ANSWERS[path])
        elif path.startswith("/schemas/ids/"):
            self.answer(404, {"error_code": 40403, "message": "Schema not found"})
        else:
            self.answer(404, {"error_code": 404, "message": "Not Found"})

    def do_POST(self):
        self.rfile.read(int(self.headers["Content-Length"]))
        self.answer(
            200, {"id": 1, "subject": "ticks-value", "version": 1, **ANSWERS["/schemas/ids/1"]}
        )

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


@pytest.fixture(scope="module")
def sound(registry):
    client = SchemaRegistryClient({"url": registry["url"], "basic.auth.user.info": "me:sesame"})
    serialize = AvroSerializer(
        client, json.dumps(TICK), conf={"subject.name.strategy.type": "TOPIC"}
    )
    tick = {
        "symbol": "A",
        "ts": datetime(2024, 3, 14, 9, 30, 0, 7, UTC),
        "price": Decimal("10.53"),
        "size": 3,
    }
    return serialize(tick, SerializationContext("ticks", MessageField.VALUE))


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


def test_bad_records_are_rejected_with_their_reasons(decoder, sound):
    endless = b"\xfe" * 8 + b"\x7f"
    bad = {
        sound[:-3]: "invalid_avro",
        sound + b"more": "invalid_avro",
        b"\0\0": "invalid_avro",
        framed(1, endless): "invalid_avro",
        framed(99, b""): "unknown_schema",
        framed(3, b""): "unknown_schema",
        framed(4, b"\x02" * 500_000): "too_deep",
        framed(5, endless): "unknown_schema",
    }
    decoded = decoder.decode(records([*bad, sound]), PARTITION)
    assert [reject.reason for reject in decoded.rejects] == list(bad.values())
    assert len(decoded.ticks) == 1


@given(st.binary(max_size=30))
def test_no_body_raises(decoder, body):
    decoded = decoder.decode(records([framed(1, body)]), PARTITION)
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
