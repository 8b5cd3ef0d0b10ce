import json
import os
import subprocess

import pytest

from support.kafka import unique
from support.services import TICKWATCH, eventually


def command(kafka, topic, *flags):
    return [TICKWATCH, "publish", "--broker", kafka.address, "--topic", topic, *flags]


def publish(*arguments):
    return subprocess.run(command(*arguments), capture_output=True, text=True)


def test_a_file_goes_to_a_new_topic_partitioned_as_java_would(kafka, tmp_path):
    # The hashes that Kafka's own UtilsTest gives for these keys.
    hashes = {"21": -973932308, "foobar": -790332482, "abc": 479470107}
    path, topic = tmp_path / "ticks.csv", unique("ticks")
    rows = [f"{symbol},{1_700_000_000 + step},1.5\n" for step, symbol in enumerate(hashes)]
    path.write_text("symbol,ts,price\n" + "".join(rows))
    result = publish(kafka, topic, path, "--partitions", "7")
    assert (result.returncode, result.stdout) == (0, "")
    assert "published 3 ticks" in result.stderr
    messages = kafka.read(topic)
    places = {each.key().decode(): each.partition() for each in messages}
    assert places == {symbol: (number & 0x7FFFFFFF) % 7 for symbol, number in hashes.items()}
    assert {json.loads(each.value())["price"] for each in messages} == {1.5}


def test_the_simulator_stops_at_a_count(kafka):
    topic = unique("ticks")
    assert (
        publish(kafka, topic, "--simulate", "3", "--speed", "0", "--count", "1234").returncode == 0
    )
    messages = kafka.read(topic)
    assert (len(messages), len({each.key() for each in messages})) == (1234, 3)


def test_the_endless_simulator_stops_cleanly_on_a_signal(kafka):
    topic = kafka.topic()
    with subprocess.Popen(
        command(kafka, topic, "--simulate", "20"), stderr=subprocess.PIPE
    ) as process:
        try:
            eventually(lambda: kafka.read(topic), "ticks")
        finally:
            process.terminate()
        said = process.stderr.read().decode()
    assert process.returncode == 0
    assert f"published {len(kafka.read(topic)):,} ticks" in said


def test_a_new_topic_gets_the_replication_that_is_set(kafka):
    env = os.environ | {"TICKWATCH_KAFKA__REPLICATION": "99"}
    arguments = command(kafka, unique("ticks"), "--simulate", "1", "--count", "1")
    result = subprocess.run(arguments, env=env, capture_output=True, text=True)
    assert (result.returncode, "kafka.replication" in result.stderr) == (2, True)


@pytest.mark.parametrize("flags", [[], ["missing.csv"], ["missing.csv", "--simulate", "2"]])
def test_wrong_input_exits_2_and_creates_no_topic(kafka, flags):
    topic = unique("ticks")
    result = publish(kafka, topic, *flags)
    assert (result.returncode, len(result.stderr.splitlines())) == (2, 1)
    assert kafka.partitions(topic) == 0
