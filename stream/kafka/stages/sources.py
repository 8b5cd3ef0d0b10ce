"""The topics that `tickwatch run` consumes, and the stage that each one feeds."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, replace
from functools import partial

import numpy as np
from confluent_kafka import Message

from ....config.settings import Settings
from ...cleaning.feed import CleanedFeed
from ...cleaning.series import read_network
from ...groups.membership import Membership
from ...groups.monitor import GroupMonitor
from ...shard.recent import Recent
from ...shard.shard import FEEDS, Feed, Shard, warm_kernels
from ...state.parts import State
from ...ticks import Ticks
from ...warming.second_core import second_core
from ..routing.inputs import ROUTED
from ..stage import Source, Steerable
from .bars_stage import BarsStage
from .history import HISTORY, Arrivals
from .reading import InputReader, origin_of
from .routed_stage import RoutedStage
from .tick_stage import BARS, DirectStage, Shared


def sources(
    settings: Settings,
    partitions: Callable[[], int],
    history: Iterable[Ticks] | None,
    feeds: Sequence[Feed] = FEEDS,
) -> list[Source]:
    """Everything to consume. `partitions` counts those that hold shards.

    The kernels for `feeds` are compiled first: a pause in the group could outlast a transaction.
    """
    kafka, cleaning, grouped = settings.kafka, settings.cleaning, settings.groups.in_use
    shared = Shared(
        settings,
        Membership(settings.groups) if grouped else None,
        read_network(cleaning.model) if cleaning.topic and cleaning.model else None,
    )
    with second_core(settings, feeds[::-1], messages=True):
        _warm(shared, feeds)
        ticks = _routed(shared, partitions) if kafka.route else _direct(shared, partitions)
    for_ticks, for_bars = (None, None) if history is None else _learned(settings, history)
    bars_topic = kafka.own_topic(BARS)
    ticks = replace(
        ticks,
        state_topic=kafka.state_topic or ticks.state_topic,
        writes=tuple(topic for topic in (grouped and bars_topic, cleaning.topic) if topic),
        initial=for_ticks,
    )
    if not grouped:
        return [ticks]
    bars_state = kafka.own_topic(f"{BARS}.state")
    bars = _source(bars_topic, bars_state, settings, lambda tuned, _: BarsStage(tuned))
    return [ticks, replace(bars, initial=for_bars)]


def _source(
    topic: str, state_topic: str, settings: Settings, stage: Callable[[Settings, int], Steerable]
) -> Source:
    return Source(topic, state_topic, partial(stage, settings), tuned_stage=stage)


def _routed(shared: Shared, partitions: Callable[[], int]) -> Source:
    topic = shared.settings.kafka.own_topic(ROUTED)

    def stage(settings: Settings, number: int) -> Steerable:
        return RoutedStage(replace(shared, settings=settings), number, partitions())

    return _source(topic, f"{topic}.state", shared.settings, stage)


def _direct(shared: Shared, partitions: Callable[[], int]) -> Source:
    kafka, (only,) = shared.settings.kafka, shared.settings.inputs
    reader, sampler = InputReader(shared.settings, only), InputReader(shared.settings, only)
    spellings = shared.settings.spellings()

    def symbols_in(messages: list[Message]) -> set[str]:
        origin = origin_of(kafka.topic, messages[0].partition() or 0)
        names = set(sampler.decode(messages, origin, {}).ticks.symbol.tolist())
        return {spellings.get(name, name) for name in names if name}

    def stage(settings: Settings, number: int) -> Steerable:
        return DirectStage(replace(shared, settings=settings), reader, number, partitions())

    source = _source(kafka.topic, kafka.own_topic(f"{kafka.topic}.state"), shared.settings, stage)
    return replace(source, symbols_in=symbols_in, schemas=reader.schemas)


def _warm(shared: Shared, feeds: Sequence[Feed]) -> None:
    settings = shared.settings
    warm_kernels(settings, feeds)
    ticks = Ticks.of("*", np.arange(2) * 10**18, price=1.0)
    if settings.console.publish:
        shard = Shard(settings)
        shard.recent = Recent()
        shard.process(ticks)
    if shared.membership:
        GroupMonitor(settings).process(ticks)
    if shared.network:
        CleanedFeed(shared.network, settings).process(ticks)


def _learned(settings: Settings, history: Iterable[Ticks]) -> tuple[State, State | None]:
    """Every partition starts from the whole history, and then finds out what is its own."""
    shard = GroupMonitor(settings) if settings.groups.in_use else Shard(settings)
    for ticks in history:
        shard.process(ticks)
        shard.take_decisions()
    arrivals = Arrivals(ended=shard.event_time or 0)
    if isinstance(shard, GroupMonitor):
        state, for_bars = shard.learned()
    else:
        shard.end_history()
        state, for_bars = shard.save(), None
    return State(state.arrays, state.details | {HISTORY: asdict(arrivals)}), for_bars
