"""Several inputs, with any keys, through the router on Apache Kafka."""

import json
import time

import numpy as np
import pytest
from confluent_kafka import Producer, TopicPartition
from confluent_kafka.admin import AdminClient

from support.kafka import unique
from support.monitor import Deployment, replayed, without_source
from support.services import eventually
from tickwatch.evaluation.simulation.simulator import Market
from tickwatch.stream.decoding.decoder import Decoder
from tickwatch.stream.decoding.encoding import encode_ticks
from tickwatch.stream.kafka.routing.batches import BatchReader, shard_of
from tickwatch.stream.kafka.routing.router import Router
from tickwatch.stream.kafka.transactions import Transactions
from tickwatch.stream.shard.shard import Shard
from tickwatch.stream.ticks import Ticks

QUICK = {"kafka.merge_wait": 0.2, "watches.jump_lstm.enabled": False}
START = 1_700_000_000


@pytest.fixture(autouse=True)
def _quick_looks(monkeypatch):
    monkeypatch.setattr("tickwatch.stream.kafka.routing.router.DISCOVERY_SECONDS", 0.1)
    monkeypatch.setattr("tickwatch.stream.kafka.runner.SURVEY_SECONDS", 0.2)


def tick(symbol, second, price=10.0):
    return b"trades", json.dumps({"symbol": symbol, "ts": START + second, "price": price}).encode()


def metric(metrics, name, **labels):
    return metrics.registry.get_sample_value(f"tickwatch_{name}", labels) or 0


def test_a_backlog_equals_a_replay_through_failed_commits(kafka, tmp_path, monkeypatch):
    market, prefix = Market(6, rate=1, seed=4, quotes=True), unique("feed")
    tape = market.tape(count=30_000, faults=list(market.faults(after=600, every=100, until=3000)))
    tape = tape[np.unique(tape.time, return_index=True)[1]]
    tape.price[[100, 20_000]] = -1.0
    # One topic is busy, one is sparse, one ends early and one is empty.
    chosen = np.random.default_rng(0).choice(3, len(tape), p=[0.7, 0.02, 0.28])
    chosen[15_000:] %= 2
    for number in range(4):
        values = encode_ticks(tape[chosen == number])
        topic = kafka.create(f"{prefix}{number}")
        for start in range(0, len(values), 10_000):
            kafka.produce(topic, [(b"trades", each) for each in values[start : start + 10_000]])
    commit, fates = Transactions.commit, ["aborted", "unknown", "committed unknown"]

    def failing_commit(self, records, *rest):
        if not (fates and records and records[0].topic.endswith(".routed")):
            return commit(self, records, *rest)
        *really, told = fates.pop(0).split()
        assert not really or commit(self, records, *rest) == "committed"
        return told

    monkeypatch.setattr(Transactions, "commit", failing_commit)
    monkeypatch.setattr("tickwatch.stream.kafka.routing.intake.MOST_HELD", 2000)
    settings = QUICK | {"budget": 100, "kafka.batch_size": 500}
    deployment = Deployment(kafka, tmp_path, settings=settings, topic=f"{prefix}*")
    deployment.consume()
    alerts = deployment.alerts()
    assert fates == []
    assert without_source(alerts) == replayed(tape, deployment.settings)
    opened = [
        each for each in alerts if (each["kind"], each["status"]) == ("invalid_price", "open")
    ]
    for row in 100, 20_000:
        offset = int((chosen[:row] == chosen[row]).sum())
        source = {"topic": f"{prefix}{chosen[row]}", "partition": 0, "offset": offset}
        assert source in [each["source"] for each in opened]


def test_inputs_come_and_go_each_read_in_its_own_way(kafka, tmp_path, monkeypatch, caplog):
    prefix, decode, seen = unique("feed"), Decoder.decode, []
    mapping = tmp_path / "odd.toml"
    mapping.write_text('[[ticks]]\nsymbol = "what"\nts = "when"\nprice = "howmuch"\n')
    inputs = [{"topic": f"{prefix}-odd", "mapping": str(mapping), "venue": "oddex"}, f"{prefix}*"]
    settings = QUICK | {"inputs": inputs, "limits.symbols_per_shard": 2}
    deployment = Deployment(kafka, tmp_path, settings=settings, topic=f"{prefix}*")
    odd = json.dumps({"what": "X", "when": START, "howmuch": 10}).encode()
    kafka.produce(kafka.create(f"{prefix}-odd"), [(None, odd)])

    def fragile_decode(self, messages, *rest):
        assert b"poison" not in [each.value() for each in messages]
        return decode(self, messages, *rest)

    def noting_process(self, ticks):
        seen.extend(zip(ticks.symbol.tolist(), ticks.venue.tolist(), strict=True))
        return process(self, ticks)

    process = Shard.process
    monkeypatch.setattr(Decoder, "decode", fragile_decode)
    monkeypatch.setattr(Shard, "process", noting_process)
    with deployment.running() as metrics:
        eventually(lambda: metric(metrics, "symbols", state="warming"), "the first tick")
        later = kafka.create(f"{prefix}-later")
        bad = [(b"k", b"{broken"), (None, b"poison")]
        kafka.produce(later, [tick("X", 1, -1), *bad, tick("Y", 2), tick("Z", 3)])
        deployment.wait()
        assert metric(metrics, "messages_total", topic=later, partition="0") == 5
        admin = AdminClient(kafka.client)
        admin.delete_topics([later])[later].result(60)
        eventually(lambda: "are gone" in caplog.text, "the topic to be missed")
        kafka.produce(kafka.create(later), [tick("Y", 4, -1)])
        deployment.wait()
    assert seen[-5:] == [("X", "oddex"), ("X", None), ("Y", None), ("Z", None), ("Y", None)]
    opened = [(each["symbol"], each["source"]) for each in deployment.alerts()]
    source = {"topic": later, "partition": 0, "offset": 0}
    assert opened == [("X", source), ("Y", source)]
    letters = [dict(each.headers()) for each in kafka.read(deployment.dead_letters)]
    assert {each["topic"] for each in letters} == {later.encode()}
    assert [(each["reason"], each["offset"]) for each in letters] == [
        (b"invalid_json", b"1"),
        (b"crash", b"2"),
        (b"symbol_limit", b"4"),
    ]


def test_the_spellings_of_a_symbol_in_cryptofeeds_topics_meet_in_one_shard(kafka, tmp_path):
    prefix, spellings = unique("trades"), {"COINBASE": "BTC-USD", "KRAKEN": "XBTUSD"}
    assert len({shard_of(each, 3) for each in spellings.values()}) == 2
    for exchange, symbol in spellings.items():
        common = {"exchange": exchange, "symbol": symbol, "side": "buy", "amount": 1, "type": None}
        trades = [
            common | {"price": 10, "id": str(at), "timestamp": at, "receipt_timestamp": at}
            for at in range(START, START + 30)
        ]
        if exchange == "KRAKEN":
            trades[20]["price"] = -1
        topic = kafka.create(f"{prefix}-{exchange}-{symbol}")
        kafka.produce(topic, [(b"trades", json.dumps(each)) for each in trades])
    settings = QUICK | {"aliases": {"BTC-USD": ["XBTUSD"]}}
    deployment = Deployment(kafka, tmp_path, 3, settings, f"{prefix}-*")
    deployment.consume()
    routed = [
        each.partition()
        for each in kafka.read(deployment.sharded)
        if len(BatchReader().read(each.value()).ticks)
    ]
    assert set(routed) == {shard_of("BTC-USD", 3)}
    (alert,) = [each for each in deployment.alerts() if each["status"] == "open"]
    source = {"topic": topic, "partition": 0, "offset": 20}
    assert (alert["symbol"], alert["kind"], alert["source"]) == ("BTC-USD", "invalid_price", source)


def test_only_the_router_can_tell_a_shard_that_the_feed_is_silent(kafka, tmp_path, monkeypatch):
    settings = QUICK | {"stale_after": "1s", "kafka.route": True}
    deployment = Deployment(kafka, tmp_path, settings=settings)
    feed = Producer(kafka.client | {"transactional.id": unique("feed")})
    feed.init_transactions(60)
    feed.begin_transaction()  # its marker ends the topic, and is no unread message
    for value in encode_ticks(Market(5, rate=200, seed=1).tape(count=5000)):
        feed.produce(deployment.topic, value)
    feed.commit_transaction(60)

    def silences():
        return [each for each in deployment.alerts() if each["symbol"] == "*"]

    tell_idle = Router._tell_idle
    monkeypatch.setattr(Router, "_tell_idle", lambda self: None)
    with deployment.running():
        deployment.wait()
        time.sleep(1.5)  # long enough for the shard's own clock
        assert silences() == []
        monkeypatch.setattr(Router, "_tell_idle", tell_idle)
        assert eventually(silences, "stale")[0]["kind"] == "stale"


def test_a_group_changes_to_routing_where_it_stands_and_reports_deleted_input(kafka, tmp_path):
    deployment = Deployment(kafka, tmp_path, partitions=2, settings=QUICK)
    deployment.publish(Ticks.of("OLD", [START * 10**9], price=-1.0), 0)
    deployment.consume()
    kafka.produce(deployment.topic, [tick("LOST", 1, -1), tick("X", 2)], 1)
    kafka.produce(deployment.topic, [tick("X", 1), tick("X", 3, 20)], 0)
    admin = AdminClient(kafka.client)
    for request in admin.delete_records([TopicPartition(deployment.topic, 1, 1)]).values():
        request.result(60)
    with deployment.running(**{"kafka.route": True}) as metrics:
        eventually(lambda: len(deployment.alerts()) > 1, "the jump, seen across partitions")
    assert sorted(each["symbol"] for each in deployment.alerts()) == ["OLD", "X"]
    assert metric(metrics, "lost_messages_total") == 1
    assert kafka.partitions(f"{deployment.group}.routed") == 4


@pytest.mark.parametrize("route", [False, True])
def test_the_names_of_instrument_ids_outlast_a_restart(kafka, tmp_path, route):
    def named(symbol):
        return {"hd": {"rtype": 22, "instrument_id": 7}, "stype_out_symbol": symbol}

    def traded(second, price):
        head = {"rtype": 0, "instrument_id": 7, "ts_event": (START + second) * 10**9}
        return {"hd": head, "action": "T", "price": price}

    def send(*messages):
        kafka.produce(deployment.topic, [(None, json.dumps(each)) for each in messages])

    settings = QUICK | {"kafka.route": route, "feed.mapping": "databento"}
    deployment = Deployment(kafka, tmp_path, settings=settings)
    send(named("OLD"), traded(0, "-1.5"), named("NEW"), traded(1, "1.5"))
    with deployment.running() as metrics:
        deployment.wait()
    send(traded(2, "-1.5"))
    deployment.consume()
    assert [each["symbol"] for each in deployment.alerts()] == ["OLD", "NEW"]
    assert metric(metrics, "skips_total", reason="naming") == 2
