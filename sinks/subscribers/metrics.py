"""The metrics and health of `tickwatch alerts`."""

import time
from collections.abc import Iterator, Sequence

from prometheus_client import CollectorRegistry
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from .delivery import Courier

STALLED_AFTER = 300.0


class DeliveryMetrics(Collector):
    def __init__(self, couriers: Sequence[Courier]) -> None:
        self._couriers = couriers
        self.registry = CollectorRegistry(auto_describe=False)
        self.registry.register(self)

    @property
    def not_healthy(self) -> str | None:
        """A dead subscriber is no reason to restart; a stuck thread is."""
        limit = time.monotonic() - STALLED_AFTER
        stuck = [courier.name for courier in self._couriers if courier.last_turn < limit]
        return f"stuck: {', '.join(stuck)}" if stuck else None

    @property
    def not_ready(self) -> str | None:
        joining = [courier.name for courier in self._couriers if courier.subscriber is None]
        return f"joining their groups: {', '.join(joining)}" if joining else None

    def collect(self) -> Iterator[Metric]:
        deliveries = CounterMetricFamily(
            "tickwatch_deliveries",
            "Records delivered, attempts that failed, and alerts that were held_back by a rate "
            "limit, had expired by max_age, or were hushed by a mute or an acknowledgement.",
            labels=["subscriber", "outcome"],
        )
        failing = GaugeMetricFamily(
            "tickwatch_subscriber_failing_seconds",
            "How long every attempt has failed; 0 if the last succeeded.",
            labels=["subscriber"],
        )
        connected = GaugeMetricFamily(
            "tickwatch_subscriber_connected",
            "1 while it is a member of its consumer group.",
            labels=["subscriber"],
        )
        for courier in self._couriers:
            for outcome, count in courier.outbox.counts.items():
                deliveries.add_metric([courier.name, outcome], count)
            since = courier.outbox.failing_since
            failing.add_metric([courier.name], 0 if since is None else time.time() - since)
            connected.add_metric([courier.name], courier.subscriber is not None)
        yield from (deliveries, failing, connected)
