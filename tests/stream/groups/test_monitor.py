import json
from importlib.resources import files

import jsonschema
import numpy as np
import pytest

from support.groups import GROUP_KINDS, MINUTE, START, factor_moves, group_settings, names, tape_of
from tickwatch.config.loading import load_settings
from tickwatch.detectors.groups.market_move import MarketMove
from tickwatch.evaluation.simulation.simulator import Market
from tickwatch.sinks.alert import timestamp
from tickwatch.stream.groups.membership import Membership
from tickwatch.stream.groups.message import BarsMessage
from tickwatch.stream.groups.monitor import GroupMonitor
from tickwatch.stream.groups.shard import GroupedShard
from tickwatch.stream.groups.stage import GroupStage
from tickwatch.stream.replay import replay
from tickwatch.stream.state import snapshots

EVERYTHING = {"groups__kernel__enabled": True, "groups__topology__enabled": True}


def of_groups(alerts):
    return [alert for alert in alerts if alert.kind in GROUP_KINDS]


def replayed(ticks, **chosen):
    return of_groups(replay([ticks], group_settings(**chosen)))


def opened(alerts, kind):
    return [alert for alert in alerts if (alert.kind, alert.status) == (kind, "open")]


def at(bar):
    """When a bar is known to be complete."""
    return timestamp(START + (bar + 1) * MINUTE + 5 * 10**9)


@pytest.fixture(scope="module")
def eventful():
    moves = factor_moves(800, 10, common=0.85)
    moves[200, 3] += 0.02
    moves[300] -= 0.02
    moves[450:, 4:7] *= 5
    moves[650:, :3] = factor_moves(150, 3, seed=1, common=0)
    moves[np.random.default_rng(0).random(moves.shape) < 0.01] = np.nan
    moves[:40, 9] = np.nan
    ticks = tape_of(moves)
    return ticks, replayed(ticks, **EVERYTHING)


def test_each_kind_is_raised_with_the_symbols_behind_it(eventful):
    alerts = eventful[1]
    assert (opened(alerts, "peer_divergence")[0].symbol, alerts[0].ts) == ("S03", at(200))
    assert opened(alerts, "market_move")[0].ts == at(300)
    regime = opened(alerts, "regime_change")[0]
    assert set(regime.members[:3]) == {"S04", "S05", "S06"}
    assert at(447) < regime.started < at(452)
    (broken,) = (each for each in opened(alerts, "correlation_break") if each.ts > at(650))
    assert set(broken.members[:3]) == {"S00", "S01", "S02"}
    schema = json.loads(files("tickwatch.sinks").joinpath("alert.schema.json").read_text())
    for alert in alerts:
        jsonschema.validate(json.loads(alert.to_json()), schema)
    assert len({alert.id for alert in alerts}) == len(alerts)


def test_alerts_depend_on_neither_batches_nor_a_restart(eventful):
    ticks, expected = eventful
    settings, alerts = group_settings(**EVERYTHING), []
    monitor = GroupMonitor(settings)
    for start in range(0, len(ticks), 997):
        alerts += monitor.process(ticks[start : start + 997]).alerts
        stored = b"".join(snapshots.Encoded(monitor.save()).chunks(1 << 20))
        monitor = GroupMonitor(settings)
        assert monitor.load(snapshots.decode(stored)) == []
    assert of_groups(alerts + monitor.finish()) == expected


@pytest.mark.parametrize("seed", range(2))
def test_alerts_depend_on_neither_partitions_nor_their_pace(eventful, seed):
    ticks, expected = eventful
    settings, random = group_settings(**EVERYTHING), np.random.default_rng(seed)
    partition = random.integers(4, size=10)[ticks.symbol.codes]
    queues = []
    for number in range(5):  # the last has no symbols
        shard = GroupedShard(settings, Membership(settings.groups), number, 5)
        own = ticks[partition == number]
        for start in range(0, len(own), 150):
            shard.process(own[start : start + 150])
        queues.append(shard.take_messages() + shard.bar_maker.idle(0))
    turns = random.permutation([number for number, queue in enumerate(queues) for _ in queue])
    arrived = [BarsMessage.from_json(queues[number].pop(0).to_json()) for number in turns]
    stage = GroupStage(settings)
    assert stage.process(arrived) + stage.finish() == expected


def test_a_shared_move_is_one_incident_that_names_its_members():
    moves = factor_moves(260, 10)
    moves[200, :9] -= 0.02
    first, *_, last = alerts = [each for each in replayed(tape_of(moves)) if each.symbol == "all"]
    assert len({alert.incident for alert in alerts}) == 1
    assert (first.kind, first.group, sorted(first.members)) == ("market_move", "all", names(9))
    assert first.observed == pytest.approx(-0.02, abs=0.002)
    assert first.summary.startswith("all fell 2")
    assert (last.status, last.outcome) == ("resolved", "held")


def test_a_crash_beyond_the_price_band_is_a_market_move():
    moves = factor_moves(210, 10)
    moves[200] -= 0.35
    assert [each.ts for each in opened(replayed(tape_of(moves)), "market_move")] == [at(200)]


@pytest.mark.parametrize(("back", "outcome"), [(0.02, "reverted"), (0, "held")])
def test_a_divergence_ends_with_what_became_of_it(back, outcome):
    moves = factor_moves(260, 10)
    moves[200, 3] += 0.02
    moves[202, 3] -= back
    first, *_, last = replayed(tape_of(moves))
    assert first.observed / first.expected == pytest.approx(1.02, abs=0.003)
    assert (last.incident, last.outcome) == (first.incident, outcome)
    assert replayed(tape_of(moves), minimum_move=0.03) == []


def test_a_simulated_lone_mover_diverges_from_its_sector():
    market = Market(25, rate=0.5, seed=3)
    fault = market.fault("price_drift", 9000, "BANK.B", scale=2)
    settings = load_settings(None, {"groups.members": market.sectors})
    settings = settings.model_copy(update={"watches": {"swing": settings.watches["swing"]}})
    alerts = list(replay(market.ticks(seconds=10_000, faults=[fault]), settings))
    during = [each for each in alerts if each.ts > timestamp(fault.start)]
    assert "BANK.B" in [each.symbol for each in opened(during, "peer_divergence")]
    own = [each for each in during if (each.symbol, each.kind) == ("BANK.B", "price_drift")]
    assert own[0].group in market.sectors


def test_a_quiet_market_stays_within_the_budget():
    moves = np.random.default_rng(0).standard_t(3, (2880, 10)) * 0.001
    incidents = len(opened(replayed(tape_of(moves)), "peer_divergence"))
    assert 0 < incidents <= 1.5 * 0.5 * 2 * 10


def test_an_overnight_gap_is_given_room():
    moves = factor_moves(260, 10)
    moves[200] *= 10
    ticks = tape_of(moves)
    assert replayed(ticks)
    ticks.time[2000:] += 17 * 60 * MINUTE
    assert replayed(ticks) == []


def test_a_stamp_from_the_future_closes_no_bars():
    moves = factor_moves(260, 10)
    moves[200, 3] += 0.02
    ticks = tape_of(moves)
    ticks.time[1005] += 10**6 * MINUTE
    assert [each.ts for each in opened(replayed(ticks), "peer_divergence")] == [at(200)]


def test_a_feed_that_starts_over_is_followed():
    moves = factor_moves(460, 10)
    moves[400, 3] += 0.02
    ticks, monitor = tape_of(moves), GroupMonitor(group_settings())
    monitor.process(ticks)
    again = monitor.process(ticks).alerts
    assert at(400) in [each.ts for each in opened(again, "peer_divergence")]
    assert "raise groups.lateness" in monitor.advice()[0]


def test_a_member_that_has_left_gives_up_its_place():
    moves = factor_moves(300, 5)
    moves[100, 0] += 0.02
    moves[101:, 0], moves[:200, 4] = np.nan, np.nan
    monitor = GroupMonitor(group_settings(limits__symbol_expiry="1h"))
    alerts = of_groups(monitor.process(tape_of(moves)).alerts)
    assert [(each.symbol, each.status) for each in alerts] == [("S00", "open"), ("S00", "resolved")]
    assert monitor.save().details["groups"]["0"]["members"]["names"] == ["S04", *names(4)[1:]]


def test_changing_one_watch_warms_up_only_that_one(eventful):
    before = GroupMonitor(group_settings())
    before.process(eventful[0][: np.searchsorted(eventful[0].time, START + 295 * MINUTE)])
    after = GroupMonitor(group_settings(groups__peers__window=60))
    assert after.load(before.save()) == ["groups.peers is new or changed, so it warms up afresh"]
    rest = eventful[0][eventful[0].time >= START + 295 * MINUTE]
    assert opened(after.process(rest).alerts, "market_move")[0].ts == at(300)


def test_a_history_makes_the_first_live_bars_count():
    moves = factor_moves(204, 10)
    moves[201, 3] += 0.02
    ticks, settings = tape_of(moves), group_settings()
    history = GroupMonitor(settings)
    history.process(ticks[:2000])
    shard, stage = GroupedShard(settings, Membership(settings.groups)), GroupStage(settings)
    for each, state in zip((shard, stage), history.learned(), strict=True):
        each.load(state)
    shard.process(ticks[2000:])
    assert [each.symbol for each in stage.process(shard.take_messages())] == ["S03"]


def test_a_watch_that_raises_is_switched_off_alone(eventful, monkeypatch):
    monkeypatch.setattr(MarketMove, "judge", lambda *_: 1 / 0)
    monitor = GroupMonitor(group_settings())
    assert opened(monitor.process(eventful[0][:2500]).alerts, "peer_divergence")
    assert "ZeroDivisionError" in monitor.status().failed_watches["groups.market_move"]
