"""A supervisor who acts at random, and the alerts that should come of it."""

import json
from contextlib import suppress
from functools import lru_cache

from tickwatch.config.errors import InputError, RunError
from tickwatch.config.inputs import Input
from tickwatch.config.tuning import in_force, tuned
from tickwatch.console.actions import act
from tickwatch.console.desks.kafka import KafkaDesk
from tickwatch.sinks.control.board import Board
from tickwatch.sinks.control.records import Tuning, read_record
from tickwatch.stream.kafka.routing.batches import BatchReader
from tickwatch.stream.kafka.stages.reading import InputReader, origin_of
from tickwatch.stream.shard.shard import Shard
from tickwatch.stream.ticks import concatenate

from .services import eventually

ROUNDS = 30  # of three changes; a shard reports its last hundred


def act_until(stop, deployment, chance, pause):
    desk = KafkaDesk(deployment.settings)
    with desk.following(desk.control, desk.alerts):
        for _ in range(ROUNDS):
            for step in _verdicts, _undo, _retune:
                if stop.wait(pause * chance.random()):
                    return
                with suppress(RunError, InputError, IndexError):  # no broker, or nothing to act on
                    step(desk, chance, deployment.settings)


def _verdicts(desk, chance, _):
    with desk.incidents.lock:
        incident = chance.choice([*desk.incidents.open, *desk.incidents.resolved][:500])
    word = chance.choice(["false_alarm"] * 3 + ["real"])
    act(desk, {"type": "acknowledge", "incident": incident}, "ann")
    act(desk, {"type": "verdict", "incident": incident, "verdict": word}, "ann")


def _undo(desk, chance, _):
    act(desk, {"type": "mute", "kind": "pump", "for": "1m"}, "ann")
    if chance.random() < 0.5:
        act(desk, {"type": "undo", "record": chance.choice(desk.board.verdicts()).id}, "ann")


def _retune(desk, chance, settings):
    tuning = in_force(settings) | {"budget": chance.choice([400, 500, 700])}
    tuning["watches"]["swing_ticks"]["parameters"]["stride"] = chance.choice([4, 8])
    desk.publish(Tuning.new("ann", settings=tuning))


def applied_changes(deployment, partitions):
    """For each partition, input offsets and the board from there on, once all have caught up."""
    cluster, group = deployment.cluster, deployment.group

    def caught_up():
        records = cluster.read(f"{group}.control")
        told = {each.key().decode(): each for each in cluster.read(f"{group}.console")}
        names = [f"health/{deployment.sharded}/{number}" for number in range(partitions)]
        reports = [json.loads(told[name].value())["control"] for name in names if name in told]
        done = [each["offset"] for each in reports] == [records[-1].offset()] * partitions
        return done and (records, reports)

    records, reports = eventually(caught_up, "every shard to have read the control topic")

    def board(last):
        return Board(read_record(each.value()) for each in records if each.offset() <= last)

    return [[(offset, board(last)) for last, offset in each["applied"]] for each in reports]


@lru_cache(2)
def _batches(deployment, number):
    messages = deployment.cluster.read(deployment.sharded)
    messages = [each for each in messages if each.partition() == number]
    if deployment.routed:
        return [(each.offset(), BatchReader().read(each.value()).ticks) for each in messages]
    reader = InputReader(deployment.settings, Input(topic=deployment.topic))
    return reader.decode(messages, origin_of(deployment.topic, number), {}).ticks


def ticks_of(deployment, number, end=2**62):
    """What a partition's shard is given before this offset."""
    held = _batches(deployment, number)
    if deployment.routed:
        return concatenate(ticks for offset, ticks in held if offset < end and len(ticks))
    return held[held.position < end]


def judged(ticks, boards, own, shards):
    """The alerts of one shard that takes up each board after so many ticks."""
    shard, tuning, done, alerts = Shard(own, shards=shards), None, 0, []
    for count, board in [*boards, (len(ticks), None)]:
        alerts += shard.process(ticks[done:count]).alerts
        done = count
        if board and board.tuning != tuning:
            state, tuning = shard.save(), board.tuning
            shard = Shard(tuned(own, tuning.settings), shards=shards)
            shard.load(state)
        shard.teach(board.verdicts() if board else [])
    return [json.loads(each.to_json()) for each in alerts]
