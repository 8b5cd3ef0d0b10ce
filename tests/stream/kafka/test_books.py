"""Order books on Apache Kafka."""

import orjson
import pytest

from support.books import binance, changes
from support.feeds import decode
from support.monitor import Deployment, replayed, without_source


@pytest.mark.parametrize("route", [False, True])
def test_a_book_outlives_a_restart(kafka, tmp_path, route):
    some = changes(150, every=1000, scale=lambda number: 0.02 if number > 90 else 1)
    messages = [orjson.dumps(binance(each)) for each in some[:140] + some[141:]]
    settings = {"kafka.route": route, "kafka.merge_wait": 0.2, "watches.jump_lstm.enabled": False}
    deployment = Deployment(kafka, tmp_path, settings=settings)
    for half in (messages[:100], messages[100:]):
        kafka.produce(deployment.topic, [(b"A", each) for each in half])
        deployment.consume()
    alerts = deployment.alerts()
    assert {"liquidity_drop", "sequence_gap"} <= {each["kind"] for each in alerts}
    assert without_source(alerts) == replayed(decode(*messages).ticks, deployment.settings)
