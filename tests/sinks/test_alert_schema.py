import json
from dataclasses import fields
from importlib.resources import files

import pytest
from jsonschema import Draft202012Validator

from support.records import alert
from tickwatch.config.loading import load_settings
from tickwatch.config.subscriptions import KINDS
from tickwatch.evaluation.simulation.simulator import Market
from tickwatch.sinks.alert import Alert
from tickwatch.sinks.subscribers.entry import Entry
from tickwatch.stream.replay import replay

SCHEMA = json.loads((files("tickwatch.sinks") / "alert.schema.json").read_text())
VALIDATOR = Draft202012Validator(SCHEMA)


def test_the_schema_names_every_field_and_kind():
    Draft202012Validator.check_schema(SCHEMA)
    assert set(SCHEMA["properties"]) == {"schema", *(each.name for each in fields(Alert))}
    assert {*SCHEMA["required"], "venue"} == set(json.loads(alert().to_json()))
    assert SCHEMA["properties"]["kind"]["examples"] == list(KINDS)


def test_the_monitors_alerts_fit_the_schema_and_can_be_delivered():
    market = Market(5, rate=1, seed=1, quotes=True)
    faults = list(market.faults(after=1800, every=120, until=5400))
    alerts = list(replay(market.ticks(seconds=6000, faults=faults), load_settings()))
    assert len({each.kind for each in alerts}) >= 8
    assert {each.status for each in alerts} >= {"open", "resolved"}
    for each in [*alerts, alert(kind="market_move", group="TECH", members=("A", "B"))]:
        VALIDATOR.validate(json.loads(each.to_json()))
        assert Entry.parse(each.to_json(), 0, 0, 0.0).alert == each


@pytest.mark.parametrize(
    "wrong",
    [
        {"status": "closed"},
        {"strength": 0.5},
        {"strength": float("inf")},
        {"ts": "2026-01-05 14:30"},
        {"p_value": 2},
        {"outcome": "held"},
        {"source": {"offset": "7"}},
    ],
)
def test_the_schema_refuses(wrong):
    assert not VALIDATOR.is_valid(json.loads(alert(**wrong).to_json()))
