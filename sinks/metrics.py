"""What the runner reports, kept for Prometheus and for the health endpoints.

Report work after its transaction commits, and not during a muted replay, so that it counts once.
"""

import time
from collections import Counter as Tally
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from importlib.metadata import version
from itertools import product
from threading import Lock
from typing import Literal, get_args

import numpy as np
from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, Info, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.metrics import disable_created_metrics
from prometheus_client.registry import Collector

from ..config.metrics import MetricsSettings
from ..config.subscriptions import KINDS
from .alert import Alert, Severity, Status
from .status import ShardStatus
from .symbol_series import SymbolSeries

LATENCY_BUCKETS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300, 3600)
STATE_BUCKETS = (0.01, 0.05, 0.1, 0.5, 1, 5, 10, 30, 120)
STALLED_AFTER = 300.0  # Kafka's own default for giving up on a consumer that has stopped polling

Partition = tuple[str, int]
"""A topic and a partition number."""

TransactionOutcome = Literal["committed", "aborted"]
RestoreOutcome = Literal["latest", "older", "fresh"]
"""What a new owner started from: the latest snapshot, one before it, or none."""

_PARTITION_COUNTERS = {
    "messages": "Input messages processed.",
    "ticks": "Ticks processed. A message may hold none or several.",
}
_PARTITION_GAUGES = {
    "lag_messages": "Messages in the partition that are not yet committed as processed.",
    "event_timestamp_seconds": "The shard's event time.",
    "snapshot_size_bytes": "Size of the latest snapshot.",
    "snapshot_timestamp_seconds": "Wall time of the latest snapshot that this worker wrote.",
}


@dataclass
class _Owned:
    """What is known of a partition that this worker owns."""

    status: ShardStatus | None = None
    values: dict[str, float] = field(default_factory=lambda: dict.fromkeys(_PARTITION_COUNTERS, 0))


class Metrics(Collector):
    """One worker's metrics and health. Every method may be called from any thread."""

    def __init__(
        self, settings: MetricsSettings, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._clock = clock
        self._lock = Lock()
        self._owned: dict[Partition, _Owned] = {}
        self._symbols = SymbolSeries(settings, clock)
        self._beats: dict[str, tuple[float, str | None]] = {}  # by loop: when, and what it said
        self._hanging: Sequence[str] = ()

        disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = CollectorRegistry(auto_describe=False)
        self.registry.register(self)
        ProcessCollector(registry=self.registry)
        build = Info("tickwatch_build", "The running version.", registry=self.registry)
        build.info({"version": version("tickwatch")})
        self._rejects = self._counter(
            "rejects", "Messages and ticks sent to the dead-letter topic.", "reason"
        )
        self._skipped = self._counter(
            "skipped_messages", "Heartbeats, subscription replies and the like."
        )
        self._skips = self._counter("skips", "The skipped messages, by what they were.", "reason")
        self._lost = self._counter("lost_messages", "Messages that retention deleted unread.")
        self._alerts = self._counter(
            "alerts",
            "Alert records. Those with status open count the incidents.",
            "kind",
            "severity",
            "status",
        )
        self._detectors = self._counter("detector_seconds", "Time spent in detectors.", "detector")
        self._transactions = self._counter(
            "transactions", "Kafka transactions, committed or aborted.", "outcome"
        )
        self._restores = self._counter(
            "restores",
            "Shards taken over: from the latest snapshot, an older one, or fresh.",
            "snapshot",
        )
        self._split = Gauge(
            "tickwatch_split_symbols",
            "Symbols of this worker that arrive on more than one partition.",
            registry=self.registry,
        )
        self._latency = self._histogram(
            "latency", "Age of a transaction's oldest message when it commits.", LATENCY_BUCKETS
        )
        self._snapshots = self._histogram("snapshot_duration", "Time to write a snapshot.")
        self._restoring = self._histogram("restore_duration", "Time to take over a shard.")
        # A series that first appears at 1 shows no increase, so known ones start at 0.
        for labels in product(KINDS, get_args(Severity), get_args(Status)):
            self._alerts.labels(*labels)
        for outcome in get_args(TransactionOutcome):
            self._transactions.labels(outcome)
        for outcome in get_args(RestoreOutcome):
            self._restores.labels(outcome)

    def _counter(self, name: str, text: str, *labels: str) -> Counter:
        return Counter(f"tickwatch_{name}", text, labels, registry=self.registry)

    def _histogram(
        self, name: str, text: str, buckets: tuple[float, ...] = STATE_BUCKETS
    ) -> Histogram:
        return Histogram(f"tickwatch_{name}_seconds", text, buckets=buckets, registry=self.registry)

    def beat(self, not_ready: str | None = None, loop: str = "") -> None:
        """A consuming loop has turned. `not_ready` says why it is not doing its work."""
        self._beats[loop] = self._clock(), not_ready

    def hanging(self, places: Sequence[str]) -> None:
        self._hanging = places

    @property
    def not_ready(self) -> str | None:
        if hanging := self._hanging:
            return f"a transaction hangs on {hanging[0]}; the log gives the remedy"
        reasons = [reason for _, reason in list(self._beats.values())]
        return next(filter(None, reasons), None) if reasons else "starting"

    @property
    def not_healthy(self) -> str | None:
        """Why a restart would help. Start-up, with its compiling, takes as long as it takes."""
        now = self._clock()
        still = max((now - at for at, _ in list(self._beats.values())), default=0.0)
        if still < STALLED_AFTER:
            return None
        return f"the consuming loop has not turned for {still:.0f} s"

    def processed(
        self,
        partition: Partition,
        *,
        messages: int = 0,
        ticks: int = 0,
        skipped: int = 0,
        skipped_by_reason: Mapping[str, int] | None = None,
        rejects: Iterable[str] = (),
        alerts: Iterable[Alert] = (),
        strengths: Mapping[str, float] | None = None,
    ) -> None:
        """Count committed work. `rejects` holds the reason of each."""
        if skipped:
            self._skipped.inc(skipped)
        for reason, count in (skipped_by_reason or {}).items():
            self._skips.labels(reason).inc(count)
        for reason in rejects:
            self._rejects.labels(reason).inc()
        with self._lock:
            values = self._own(partition).values
            values["messages"] += messages
            values["ticks"] += ticks
            self._symbols.note_strengths(strengths or {})
            for alert in alerts:
                self._alerts.labels(alert.kind, alert.severity, alert.status).inc()
                self._symbols.note_alert(alert)

    def transaction(self, outcome: TransactionOutcome, latency: float | None = None) -> None:
        """`latency` is the seconds since the Kafka timestamp of its oldest input message."""
        self._transactions.labels(outcome).inc()
        if latency is not None:
            self._latency.observe(max(latency, 0.0))  # the producer's clock may run ahead

    def status(self, partition: Partition, status: ShardStatus) -> None:
        with self._lock:
            owned = self._own(partition)
            before = owned.status.detector_seconds if owned.status else {}
            owned.status = status
            if status.event_time is not None:
                owned.values["event_timestamp_seconds"] = status.event_time / 1e9
        for detector, seconds in status.detector_seconds.items():
            spent = seconds - before.get(detector, 0.0)
            self._detectors.labels(detector).inc(spent if spent >= 0 else seconds)  # a new shard

    def lag(self, partition: Partition, messages: int) -> None:
        with self._lock:
            self._own(partition).values["lag_messages"] = max(messages, 0)

    def snapshot(self, partition: Partition, *, size: int, seconds: float) -> None:
        self._snapshots.observe(seconds)
        with self._lock:
            self._own(partition).values.update(
                snapshot_size_bytes=size, snapshot_timestamp_seconds=time.time()
            )

    def restored(self, outcome: RestoreOutcome, seconds: float) -> None:
        self._restores.labels(outcome).inc()
        self._restoring.observe(seconds)

    def lost(self, messages: int) -> None:
        self._lost.inc(messages)

    def split_symbols(self, count: int) -> None:
        self._split.set(count)

    def release(self, partition: Partition) -> None:
        """Drop the series of a partition, and of its symbols, that this worker no longer owns."""
        with self._lock:
            self._owned.pop(partition, None)

    def _own(self, partition: Partition) -> _Owned:
        return self._owned.setdefault(partition, _Owned())

    def collect(self) -> Iterator[Metric]:
        with self._lock:
            owned = {
                (topic, str(number)): _Owned(each.status, dict(each.values))
                for (topic, number), each in sorted(self._owned.items())
            }
            recent = self._symbols.recent()
        statuses = [each.status for each in owned.values() if each.status]
        ready = self.not_ready is None and self.not_healthy is None
        yield GaugeMetricFamily("tickwatch_ready", "1 while the worker is judging ticks.", ready)
        yield GaugeMetricFamily(
            "tickwatch_hanging_transactions",
            "Partitions whose readers are held back by a transaction that does not end.",
            len(self._hanging),
        )
        yield from _partition_families(owned)
        yield from _shard_families(statuses)
        yield from self._symbols.families(statuses, recent)


def _partition_families(owned: Mapping[tuple[str, str], _Owned]) -> Iterator[Metric]:
    labels = ("topic", "partition")
    families: dict[str, CounterMetricFamily | GaugeMetricFamily] = {
        name: GaugeMetricFamily(f"tickwatch_{name}", text, labels=labels)
        for name, text in _PARTITION_GAUGES.items()
    }
    for name, text in _PARTITION_COUNTERS.items():
        families[name] = CounterMetricFamily(f"tickwatch_{name}", text, labels=labels)
    for partition, each in owned.items():
        for name, value in each.values.items():
            families[name].add_metric(partition, value)
    yield from families.values()


def _shard_families(statuses: list[ShardStatus]) -> Iterator[Metric]:
    ready = sum(int(status.ready.sum()) for status in statuses)
    symbols = GaugeMetricFamily(
        "tickwatch_symbols", "Symbols that are ready, or still warming.", labels=["state"]
    )
    symbols.add_metric(["ready"], ready)
    symbols.add_metric(["warming"], sum(len(status.symbols) for status in statuses) - ready)
    yield symbols

    # Sums, since means could not be combined across workers.
    yield GaugeMetricFamily(
        "tickwatch_budget_daily_incidents",
        "Statistical incidents a day that the budget allows, summed over symbols.",
        sum(float(np.nansum(status.budget)) for status in statuses),
    )
    yield GaugeMetricFamily(
        "tickwatch_realised_daily_incidents",
        "Statistical incidents a day over recent trading, summed over symbols.",
        sum(float(np.nansum(status.realised_rate)) for status in statuses),
    )

    tally = Tally(
        (alert.kind, alert.severity) for status in statuses for alert in status.open_alerts
    )
    incidents = GaugeMetricFamily(
        "tickwatch_open_incidents", "Incidents open now.", labels=["kind", "severity"]
    )
    for labels in product(KINDS, get_args(Severity)):
        incidents.add_metric(labels, tally[labels])
    yield incidents

    failures = Tally(watch for status in statuses for watch in status.failed_watches)
    failed = GaugeMetricFamily(
        "tickwatch_failed_watches",
        "Shards in which an error switched the watch off.",
        labels=["watch"],
    )
    for watch, count in sorted(failures.items()):
        failed.add_metric([watch], count)
    yield failed
