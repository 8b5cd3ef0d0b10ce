import pytest

from tickwatch.config.errors import RunError
from tickwatch.config.kafka import KafkaSettings
from tickwatch.stream.kafka.broker import publisher
from tickwatch.stream.ticks import Ticks


class Clock:
    """Stands in for both the time and the event that is waited on."""

    now = 0.0

    def monotonic(self):
        return self.now

    def wait(self, seconds):
        self.now += seconds


def test_ticks_are_paced_by_their_times_but_not_by_late_ones_or_nights(monkeypatch):
    monkeypatch.setattr(publisher, "time", clock := Clock())
    ticks = Ticks.of("X", [seconds * 10**9 for seconds in (100, 104, 1, 106, 50_000, 50_002)])
    sent = [
        (position, round(clock.now, 1))
        for part in publisher.paced([ticks[:2], ticks[:0], ticks[2:]], 2.0, clock)
        for position in part.position.tolist()
    ]
    assert sent == [(0, 0), (1, 2), (2, 2), (3, 3), (4, 13), (5, 14)]


def test_a_refused_tick_is_an_error(kafka):
    topic = kafka.topic(config={"max.message.bytes": "70"})
    sender = publisher.Publisher(KafkaSettings(broker=kafka.address, topic=topic))
    with pytest.raises(RunError, match="too large"):
        sender.send(Ticks.of("X", [10**18], price=1.0)) or sender.flush()
