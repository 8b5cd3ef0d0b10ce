"""The real shard through Kafka, beside a replay."""

import numpy as np
import pytest
from confluent_kafka.admin import AdminClient, ConfigResource

from support.kafka import Cluster, unique
from support.monitor import Deployment, replayed, without_source
from support.services import eventually
from tickwatch.config.errors import InputError
from tickwatch.config.loading import load_settings
from tickwatch.evaluation.simulation.simulator import Market
from tickwatch.stream.kafka.broker.embedded import embedded_broker
from tickwatch.stream.kafka.broker.publisher import Publisher
from tickwatch.stream.replay import replay
from tickwatch.stream.ticks import Ticks

SETTINGS = {"budget": 100, "watches.jump_lstm.parameters": {"first_training": 1000}}
TAKEN_OVER = "tickwatch_restore_duration_seconds_count", {}


@pytest.fixture(scope="module")
def tape():
    market = Market(3, rate=1, seed=4, quotes=True)
    return market.tape(count=6000, faults=list(market.faults(after=600, every=100, until=2000)))


@pytest.mark.parametrize("batch_size", [7, 10_000])
def test_alerts_equal_those_of_a_replay_for_any_batch_size(kafka, tmp_path, tape, batch_size):
    deployment = Deployment(kafka, tmp_path, settings=SETTINGS | {"kafka.batch_size": batch_size})
    deployment.publish(tape)
    deployment.consume()
    expected = replayed(tape, deployment.settings)
    assert sum(each["p_value"] is not None for each in expected) > 5
    assert without_source(deployment.alerts()) == expected


def test_weights_calibration_and_open_incidents_survive_restarts(kafka, tmp_path, tape):
    deployment = Deployment(kafka, tmp_path, settings=SETTINGS)
    opened = [each for each in replay([tape], deployment.settings) if each.status == "open"]
    rows = [int((tape.time <= nanoseconds(opened[index].ts)).sum()) for index in (2, -2)]
    for start, end in zip([0, *rows], [*rows, len(tape)], strict=True):
        deployment.publish(tape[start:end])
        deployment.consume()
    assert without_source(deployment.alerts()) == replayed(tape, deployment.settings)


def nanoseconds(text):
    return int(np.datetime64(text.removesuffix("Z"), "ns").astype("int64"))


def test_changing_one_watch_warms_up_that_one_alone(kafka, tmp_path, tape, caplog):
    deployment = Deployment(kafka, tmp_path, settings=SETTINGS)
    deployment.publish(tape)
    deployment.consume()
    caplog.clear()
    deployment.consume(**{"watches.volume.bar": "2m", "budget": 50})
    (note,) = [each.getMessage() for each in caplog.records if each.levelname == "WARNING"]
    assert "volume" in note
    caplog.clear()
    deployment.consume(**{"watches.volume.bar": "2m", "budget": 50})
    assert "volume" not in caplog.text


def test_with_a_history_the_first_live_tick_is_judged(kafka, tmp_path):
    past = Market(4, seed=2).tape(count=20_000)
    symbol = past.symbol.at(-1)
    jump = Ticks.of(symbol, [past.time[-1] + 10**8], price=round(past.price[-1] * 1.05, 2))
    found = []
    for history in ([past], None):
        deployment = Deployment(kafka, tmp_path, partitions=2)
        deployment.publish(jump, partition=1)
        deployment.consume(history)
        found.append([(each["symbol"], each["kind"]) for each in deployment.alerts()])
    assert found == [[(symbol, "price_jump")], []]


def test_a_symbol_on_two_partitions_is_judged_on_each_and_reported(kafka, tmp_path, caplog):
    deployment = Deployment(kafka, tmp_path, partitions=2)
    for partition in (0, 1):
        times = [10**18 + partition + step * 10**9 for step in range(3)]
        deployment.publish(Ticks.of("SPLIT", times, price=[10.0, 10.0, -1.0]), partition)
    with deployment.running() as metrics:
        deployment.wait()
        eventually(lambda: metrics.registry.get_sample_value("tickwatch_split_symbols"), "a count")
    assert "more than one partition, such as 'SPLIT'" in caplog.text
    found = [(each["kind"], each["source"]["partition"]) for each in deployment.alerts()]
    assert sorted(found) == [("invalid_price", 0), ("invalid_price", 1)]


def test_workers_that_hold_one_partition_each_report_split_symbols(kafka, tmp_path, caplog):
    settings = {"aliases": {"SPELT": ["SPELT0", "SPELT1"]}}
    deployment = Deployment(kafka, tmp_path, partitions=2, settings=settings)
    with deployment.running() as first, deployment.running() as second:
        eventually(lambda: second.registry.get_sample_value(*TAKEN_OVER), "the work to be shared")
        for partition in (0, 1):
            symbols = ["SPLIT", f"SPELT{partition}", f"WHOLE{partition}"]
            ticks = Ticks.of(symbols, [10**18] * 3, price=10.0)
            deployment.publish(ticks, partition)

        def counts():
            return [each.registry.get_sample_value("tickwatch_split_symbols") for each in workers]

        workers = first, second
        eventually(lambda: counts() == [2, 2], "both to tell")
    assert "such as 'SPELT'" in caplog.text
    assert "--route" in caplog.text
    assert "`aliases`" in caplog.text


def test_a_silent_feed_is_told_once_though_its_owner_changes(kafka, tmp_path):
    deployment = Deployment(kafka, tmp_path, settings={"stale_after": "1s"})
    tape = Market(5, rate=200, seed=1).tape(count=5010)
    deployment.publish(tape[:5000])
    with deployment.running():
        eventually(lambda: [each for each in deployment.alerts() if each["symbol"] == "*"], "stale")
    with deployment.running():
        deployment.publish(tape[5000:])
        deployment.wait()
    silences = [each["status"] for each in deployment.alerts() if each["symbol"] == "*"]
    assert silences[:2] == ["open", "resolved"]


def test_one_topic_cannot_serve_two_purposes(kafka, tmp_path):
    deployment = Deployment(kafka, tmp_path)
    with pytest.raises(InputError, match="two purposes"):
        deployment.consume(**{"kafka.alerts_topic": deployment.topic})


def test_the_state_topic_is_created_compacted_and_as_wide_as_the_input(kafka, tmp_path):
    deployment = Deployment(kafka, tmp_path, partitions=3)
    deployment.consume()
    admin, resource = AdminClient(kafka.client), ConfigResource("topic", deployment.state_topic)
    config = admin.describe_configs([resource])[resource].result(60)
    assert config["cleanup.policy"].value == "compact"
    assert kafka.partitions(deployment.state_topic) == 3


def test_the_embedded_broker_carries_ticks_and_alerts(tmp_path):
    topic = unique("ticks")
    with embedded_broker(topic) as address:
        deployment = Deployment(Cluster(address), tmp_path, topic=topic)
        publisher = Publisher(load_settings(None, deployment.overrides).kafka)
        publisher.send(Ticks.of("X", [10**18, 10**18 + 1], price=[10.0, -1.0]))
        publisher.flush()
        with deployment.running():
            (alert,) = eventually(deployment.alerts, "an alert")
    assert alert["kind"] == "invalid_price"
