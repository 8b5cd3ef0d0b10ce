"""The shape detectors as watches of the `full` profile."""

import pytest

from support.shapes import SHAPE_DETECTORS
from tickwatch.config.loading import load_settings
from tickwatch.detectors.registry import BUILT_IN
from tickwatch.evaluation.simulation.simulator import Market
from tickwatch.sinks.alert import timestamp
from tickwatch.stream.shard.shard import Shard

MARKET = Market(4, rate=0.5, seed=3)
FAULT = MARKET.fault("unusual_shape", at=11_000, scale=4)
TAPE = MARKET.tape(seconds=12_000, faults=[FAULT])


def only(*detectors):
    """The profile's shape watches for these detectors, and no other watch."""
    watches = load_settings(None, {"profile": "full"}).watches
    kept = {f"shape_{name}" for name in detectors}
    changes = {f"watches.{name}.enabled": name in kept for name in watches}
    return load_settings(None, {"profile": "full", **changes})


def test_the_profile_turns_on_every_detector_of_ours():
    settings = load_settings(None, {"profile": "full"})
    running = {watch.detector for watch in settings.watches.values() if watch.enabled}
    assert running >= set(BUILT_IN) - {"river"}
    assert settings.groups.kernel.enabled
    assert settings.groups.topology.enabled


@pytest.mark.parametrize("name", SHAPE_DETECTORS)
def test_a_planted_shape_raises_an_alert_that_the_clean_tape_does_not(name):
    before = int(TAPE.time.searchsorted(FAULT.start))
    shard, control = Shard(only(name)), Shard(only(name))
    earlier = shard.process(TAPE[:before]).alerts
    assert sum(alert.status == "open" for alert in earlier) <= 8
    control.load(shard.save())

    def found(monitor, tape):
        alerts = monitor.process(tape[before:]).alerts
        during = [alert for alert in alerts if alert.ts < timestamp(FAULT.end)]
        return {(each.kind, each.detectors) for each in during if each.symbol == FAULT.symbol}

    assert found(shard, TAPE) == {("unusual_shape", (name,))}
    assert not found(control, MARKET.tape(seconds=12_000))


def test_a_new_owner_repeats_the_alerts_from_a_snapshot_and_the_stored_models():
    settings, early = only("signature", "sparse"), len(TAPE) // 4
    first, second = Shard(settings), Shard(settings)
    first.process(TAPE[:early])
    snapshot = first.save()
    alerts = first.process(TAPE[early:]).alerts
    decisions = first.take_decisions()
    assert second.load(snapshot) == []
    second.recall(decisions)
    assert alerts
    assert second.process(TAPE[early:]).alerts == alerts
    assert decisions
    assert second.take_decisions() == []
