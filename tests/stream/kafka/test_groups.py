"""The group stage and the cleaned topic in real workers, on Apache Kafka."""

import json
from collections import defaultdict

import numpy as np
from confluent_kafka import Producer

from support.groups import GROUP_KINDS, MODEL, START, factor_moves, names, tape_of
from support.kafka import unique
from support.monitor import Deployment
from support.services import eventually
from tickwatch.stream.decoding.encoding import encode_ticks
from tickwatch.stream.replay import replay

SECOND = 10**9
BARS = 900


def market():
    moves = np.hstack([factor_moves(BARS, 6), factor_moves(BARS, 6, seed=1)])
    for number, bar in enumerate(range(100, BARS, 50)):
        if number % 3:
            moves[bar, number % 12] += 0.02
        else:
            moves[bar, number % 2 * 6 :][:6] -= 0.02
    moves[640:, 7:10] *= 6
    moves[-1, 0] += 0.05  # only a feed that is seen to be quiet closes this bar
    moves[500:, 11] = np.nan  # its partition falls idle
    ticks = tape_of(moves, names(6, "A") + names(6, "B"), spacing=SECOND)
    ticks.price[[1501, 5000, 9000]] *= 1.1
    return ticks


def by_symbol(records):
    series = defaultdict(list)
    for record in records:
        series[record["symbol"]].append(record)
    return dict(series)


def test_two_workers_of_which_one_is_killed_agree_with_a_replay(kafka, tmp_path):
    ticks, cleaned_topic = market(), unique("cleaned")
    partition = np.array([0, 1, 2, 0, 1, 2, 0, 1, 2, 0, 1, 3])[ticks.symbol.codes]  # 4 stays empty
    settings = {
        "groups.members": {"first": "A*", "second": "B*"},
        "groups.bar": "1s",
        "groups.lateness": "5s",
        "groups.kernel.enabled": True,
        "budget": 2000,
        "kafka.snapshot_interval": 2,
        "cleaning.topic": cleaned_topic,
        "cleaning.model": str(MODEL),
        "cleaning.look_ahead": "5s",
        "watches.jump_lstm.enabled": False,
    }
    with Deployment(kafka, tmp_path, partitions=5, settings=settings) as deployment:
        replayed = replay([ticks], deployment.settings)
        expected = [json.loads(each.to_json()) for each in replayed if each.kind in GROUP_KINDS]
        assert {each["kind"] for each in expected} == set(GROUP_KINDS) - {"correlation_break"}

        def publish(first_bar, last_bar):
            """In time order, as a live feed is: a partition held back would count as idle."""
            bar = (ticks.time - START) // SECOND
            rows, producer = (bar >= first_bar) & (bar < last_bar), Producer(kafka.client)
            for message, number in zip(encode_ticks(ticks[rows]), partition[rows], strict=True):
                producer.produce(deployment.topic, message, partition=int(number))
            assert producer.flush(60) == 0

        def group_alerts():
            return [each for each in deployment.alerts() if each["kind"] in GROUP_KINDS]

        victim, survivor = deployment.start(), deployment.start()

        def owns_both(worker):
            assert worker.process.poll() is None, worker.log
            topics = deployment.topic, f"{deployment.group}.bars"
            return all(
                worker.log.count(f"took over {t}[") > worker.log.count(f"gave up {t}[")
                for t in topics
            )

        eventually(
            lambda: owns_both(victim) and owns_both(survivor), "both stages to be shared", 300
        )
        publish(0, 400)
        eventually(group_alerts, "the first group alerts", 200)
        publish(400, 620)
        victim.kill()
        publish(620, BARS)
        eventually(lambda: len(group_alerts()) >= len(expected), "every group alert", 300)
        eventually(lambda: len(kafka.read(cleaned_topic)) >= len(ticks), "every cleaned tick")
        survivor.stop()

        assert by_symbol(group_alerts()) == by_symbol(expected)
        assert kafka.read(deployment.dead_letters) == []
        messages = kafka.read(cleaned_topic)
    cleaned = by_symbol(json.loads(each.value()) for each in messages)
    for code, symbol in enumerate(ticks.symbol.names):
        times = ticks.time[ticks.symbol.codes == code] // 10**6
        assert [each["ts"] for each in cleaned[symbol]] == times.tolist()
    originals = {
        float(dict(each.headers())["original-price"]) for each in messages if each.headers()
    }
    assert originals >= set(ticks.price[[1501, 5000, 9000]])
