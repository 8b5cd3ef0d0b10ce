"""A market, the embedded broker and the real monitor, in one process."""

import itertools
import math
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, closing
from typing import Any

import numpy as np
from confluent_kafka import OFFSET_BEGINNING, Consumer, TopicPartition

from ..config.errors import RunError
from ..config.feed import FeedSettings
from ..config.kafka import KafkaSettings
from ..config.settings import Settings
from ..sinks.alert import Alert
from ..sinks.metrics import Metrics, Partition
from ..sinks.server import serving
from ..sinks.status import ShardStatus
from ..stream.kafka.broker.clients import client_settings
from ..stream.kafka.broker.embedded import embedded_broker
from ..stream.kafka.broker.publisher import Publisher, paced
from ..stream.kafka.worker import run_worker
from ..stream.ticks import SECOND, Ticks
from .scoreboard import GRACE, Scoreboard
from .simulation.faults import KINDS
from .simulation.simulator import Market

STOCKS, SYMBOLS, RATE = 16, 18, 1.0
WARM_UP = 3 * 3600.0  # seconds of quiet market, sent as fast as the monitor takes them
JOINING = WARM_UP + 300  # after the first alerts, which need not wait for their kernels
OPENING_KIND, OPENING = "invalid_price", 60.0
FAULT_EVERY = 180.0
LATER_FAULT_EVERY = 1200.0  # kept up for days, the first pace would exceed the budget
DEMO_KINDS = [kind for kind in KINDS if kind != "unusual_shape"]  # no default watch raises it
MOST_BACKLOG = 20_000  # ticks; the embedded broker drops what lies beyond 5 MB


class _Tally(Metrics):
    """The usual metrics, and how far the monitor has come."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings.metrics)
        self.messages = self.alerts = 0
        self.event_times: dict[Partition, int] = {}
        self.ready: dict[Partition, set[str]] = {}

    def processed(self, partition: Partition, **work: Any) -> None:
        super().processed(partition, **work)
        self.alerts += len(work.get("alerts", ()))
        self.messages += work.get("ticks", 0) + len(work.get("rejects", ()))

    def status(self, partition: Partition, status: ShardStatus) -> None:
        super().status(partition, status)
        self.ready[partition] = set(itertools.compress(status.symbols, status.ready))
        if status.event_time is not None:
            self.event_times[partition] = status.event_time


class EmbeddedRun(ABC):
    """Iterate over `steps()`, and read the attributes between them."""

    def __init__(self, settings: Settings) -> None:
        # The user's variables may hold settings for a real cluster and feed.
        self._settings = settings.model_copy(
            update={"kafka": KafkaSettings(), "feed": FeedSettings()}
        )
        self._tally = _Tally(settings)
        self._alerts_read = 0
        self.phase = "starting the monitor"
        self.broker = self.metrics_url = self.console_url = ""
        # Serves a console for these settings, and gives its address.
        self.console: Callable[[Settings], AbstractContextManager[str]] | None = None

    @abstractmethod
    def _batches(self, stop: threading.Event) -> Iterator[Ticks]: ...

    @abstractmethod
    def _sending(self, ticks: Ticks) -> None: ...

    @abstractmethod
    def _heard(self, alert: Alert) -> None: ...

    def _judged_until(self, time: float) -> None:
        """Every alert up to this event time has been heard."""
        return

    @property
    def ticks(self) -> int:
        return self._tally.messages

    def steps(self, stop: threading.Event, any_port: bool) -> Generator[None, None, None]:
        """Run to the end, or until `stop` is set. With `any_port`, a taken port is no error."""
        with ExitStack() as stack:
            self._serve(stack, any_port)
            kafka = self._settings.kafka
            self.broker = stack.enter_context(embedded_broker(kafka.topic, kafka.alerts_topic))
            kafka = kafka.model_copy(update={"broker": self.broker})
            settings = self._settings.model_copy(update={"kafka": kafka})
            if self.console:
                self.console_url = stack.enter_context(self.console(settings))
            reader = stack.enter_context(closing(_alert_reader(kafka)))
            halt = threading.Event()
            pool = stack.enter_context(ThreadPoolExecutor(1, "monitor"))
            stack.callback(halt.set)
            monitor = pool.submit(run_worker, settings, halt, self._tally)
            for wait in self._publish(Publisher(kafka), stop):
                self._listen(reader, monitor, wait)
                yield
                if stop.is_set():
                    self.phase = "stopped"
                    return
            self._judged_until(math.inf)
            self.phase = "finished"

    def _serve(self, stack: ExitStack, any_port: bool) -> None:
        host, port = self._settings.metrics.host, self._settings.metrics.port
        try:
            port = stack.enter_context(serving(self._tally, host, port))
        except RunError:
            if not any_port:
                raise
            port = stack.enter_context(serving(self._tally, host, 0))
        self.metrics_url = f"http://{f'[{host}]' if ':' in host else host}:{port}/metrics"

    def _publish(self, publisher: Publisher, stop: threading.Event) -> Iterator[float]:
        """Send the ticks. Between batches, yield the seconds to spend listening."""
        tally = self._tally
        while tally.not_ready:
            yield 0.05
        for ticks in self._batches(stop):
            self._sending(ticks)
            publisher.send(ticks)
            yield 0.02
            while publisher.sent - tally.messages > MOST_BACKLOG:
                yield 0.02
        publisher.flush()
        yield 0
        while tally.messages < publisher.sent or self._alerts_read < tally.alerts:
            yield 0.05

    def _listen(self, reader: Consumer, monitor: Future[None], seconds: float) -> None:
        if monitor.done():
            monitor.result()
            raise RunError("the monitor stopped before the market did")
        for message in reader.consume(1000, seconds):
            if not message.error():
                self._alerts_read += 1
                self._heard(Alert.from_json(message.value() or b""))
        if self._alerts_read >= self._tally.alerts:
            self._judged_until(min(list(self._tally.event_times.values()), default=0))


class Demo(EmbeddedRun):
    """The simulated market, with planted faults."""

    def __init__(self, settings: Settings, *, seed: int, speed: float, forever: bool) -> None:
        super().__init__(settings)
        self._market = market = Market(
            STOCKS,
            rate=RATE,
            seed=seed,
            quotes=True,
            two_venues=2,
            bars_and_book=True,
            joining=JOINING,
        )
        planned = market.faults(after=WARM_UP + 60, every=FAULT_EVERY, kinds=DEMO_KINDS)
        first_round = list(itertools.islice(planned, len(DEMO_KINDS)))
        # A rule needs no learning, so one fault is moved up and there is an alert at once.
        others = [fault for fault in first_round if fault.kind != OPENING_KIND]
        first_round = [market.fault(OPENING_KIND, OPENING), *others]
        end = (max(fault.end for fault in first_round) - market.start) / SECOND + GRACE
        later = market.faults(after=end + FAULT_EVERY, every=LATER_FAULT_EVERY, kinds=DEMO_KINDS)
        faults = itertools.chain(first_round, later if forever else ())
        self._seconds = None if forever else end
        self._faults, announced = itertools.tee(faults)
        self.scoreboard = Scoreboard(announced)
        self.speed, self.clock = speed, market.start

    @property
    def progress(self) -> float | None:
        if self._seconds is None:
            return None
        elapsed = (self.clock - self._market.start) / SECOND
        return float(np.interp(elapsed, [0, WARM_UP, self._seconds - 1], [0, 0.2, 1]))

    def _batches(self, stop: threading.Event) -> Iterator[Ticks]:
        batches = self._market.ticks(seconds=self._seconds, faults=self._faults, batch=2000)
        self.phase = "learning three quiet hours"
        for ticks in batches:
            if ticks.time.max() >= self._market.start + WARM_UP * SECOND:
                self.phase = f"planting faults ({self.speed:g}x)"
                yield from paced(itertools.chain([ticks], batches), self.speed, stop)
                return
            yield ticks

    def _sending(self, ticks: Ticks) -> None:
        self.scoreboard.sent(ticks)
        self.clock = max(self.clock, int(ticks.time.max()))

    def _heard(self, alert: Alert) -> None:
        self.scoreboard.heard(alert)

    def _judged_until(self, time: float) -> None:
        self.scoreboard.judged_until(time)


def _alert_reader(kafka: KafkaSettings) -> Consumer:
    """Assigned by hand, since joining a group takes seconds."""
    own = {"group.id": "demo", "enable.auto.commit": False, "fetch.wait.max.ms": 50}
    reader = Consumer(client_settings(kafka, own))
    topic = kafka.alerts_topic
    partitions = reader.list_topics(topic, timeout=kafka.connect_timeout).topics[topic].partitions
    reader.assign([TopicPartition(topic, number, OFFSET_BEGINNING) for number in partitions])
    return reader
