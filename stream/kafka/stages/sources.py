"""The topics that `tickwatch run` consumes, and the stage that each one feeds."""

from collections.abc import Callable, Iterable

import numpy as np

from ....config.settings import Settings
from ...cleaning.feed import CleanedFeed
from ...cleaning.series import read_network
from ...decoding.decoder import Decoder
from ...groups.membership import Membership
from ...groups.monitor import GroupMonitor
from ...shard.shard import Shard, warm_kernels
from ...state.parts import State
from ...ticks import Origin, Ticks
from ..stage import Source
from .bars_stage import BarsStage
from .tick_stage import BARS, Shared, TickStage


def sources(
    settings: Settings, partitions: Callable[[], int], history: Iterable[Ticks] | None
) -> list[Source]:
    """Everything to consume, with kernels compiled. `partitions` counts those of the input."""
    kafka, cleaning, grouped = settings.kafka, settings.cleaning, settings.groups.in_use
    shared = Shared(
        settings,
        Decoder(settings),
        Membership(settings.groups) if grouped else None,
        read_network(cleaning.model) if cleaning.topic and cleaning.model else None,
    )
    _warm(shared)
    for_ticks, for_bars = (None, None) if history is None else _learned(settings, history)
    bars_topic = kafka.own_topic(BARS)
    ticks = Source(
        topic=kafka.topic,
        state_topic=kafka.state_topic or kafka.own_topic(f"{kafka.topic}.state"),
        stage=lambda partition: TickStage(shared, partition, partitions() if grouped else 0),
        writes=tuple(topic for topic in (grouped and bars_topic, cleaning.topic) if topic),
        initial=for_ticks,
    )
    if not grouped:
        return [ticks]
    bars_state = kafka.own_topic(f"{BARS}.state")
    return [ticks, Source(bars_topic, bars_state, lambda _: BarsStage(settings), initial=for_bars)]


def _warm(shared: Shared) -> None:
    settings = shared.settings
    shared.decoder.decode([], Origin({}, "offset"))
    warm_kernels(settings)
    ticks = Ticks.of("*", np.arange(2) * 10**18, price=1.0)
    if shared.membership:
        GroupMonitor(settings).process(ticks)
    if shared.network:
        CleanedFeed(shared.network, settings).process(ticks)


def _learned(settings: Settings, history: Iterable[Ticks]) -> tuple[State, State | None]:
    """Every partition starts from the whole history: only the producer knows where symbols go."""
    shard = GroupMonitor(settings) if settings.groups.in_use else Shard(settings)
    for ticks in history:
        shard.process(ticks)
        shard.take_decisions()
    if isinstance(shard, GroupMonitor):
        return shard.learned()
    shard.end_history()
    return shard.save(), None
