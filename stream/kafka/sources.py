"""The topics that `tickwatch run` consumes, and the stage that each one feeds."""

from collections.abc import Callable, Iterable

from confluent_kafka import Message

from ...config.settings import Settings
from ...sinks.status import ShardStatus
from ..decoding.decoder import Decoder
from ..shard.shard import Shard, warm_kernels
from ..state import State
from ..ticks import Origin, Ticks
from .stage import Output, Source


class TickStage:
    """Decodes a partition of ticks into its shard."""

    def __init__(self, settings: Settings, decoder: Decoder, partition: int) -> None:
        self._decoder = decoder
        self._origin = Origin({"topic": settings.kafka.topic, "partition": partition}, "offset")
        self._shard = Shard(settings)

    def process(self, messages: list[Message]) -> Output:
        decoded = self._decoder.decode(messages, self._origin)
        result = self._shard.process(decoded.ticks)
        return Output(
            alerts=result.alerts,
            rejects=[*decoded.rejects, *result.rejects],
            ticks=len(decoded.ticks) - len(result.rejects),
            skipped=decoded.skipped,
            strengths=result.strengths,
        )

    def notice_silence(self, idle_nanoseconds: int) -> Output:
        return Output(alerts=self._shard.notice_silence(idle_nanoseconds))

    def take_decisions(self) -> list[State]:
        return self._shard.take_decisions()

    def recall(self, decisions: list[State]) -> None:
        self._shard.recall(decisions)

    def save(self) -> State:
        return self._shard.save()

    def load(self, state: State) -> list[str]:
        return self._shard.load(state)

    def status(self) -> ShardStatus:
        return self._shard.status()


def sources(
    settings: Settings, partitions: Callable[[], int], history: Iterable[Ticks] | None
) -> list[Source]:
    """Everything to consume, with kernels compiled. `partitions` counts those of the input."""
    kafka = settings.kafka
    decoder = Decoder(settings)
    decoder.decode([], Origin({}, "offset"))
    warm_kernels(settings)
    ticks = Source(
        topic=kafka.topic,
        state_topic=kafka.state_topic or kafka.own_topic(f"{kafka.topic}.state"),
        stage=lambda partition: TickStage(settings, decoder, partition),
        initial=None if history is None else _learned(settings, history),
    )
    return [ticks]


def _learned(settings: Settings, history: Iterable[Ticks]) -> State:
    """Every partition starts from the whole history: only the producer knows where symbols go."""
    shard = Shard(settings)
    for ticks in history:
        shard.process(ticks)
        shard.take_decisions()
    shard.end_history()
    return shard.save()
