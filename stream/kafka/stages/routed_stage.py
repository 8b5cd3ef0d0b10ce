"""The stage for a partition of routed ticks."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from confluent_kafka import Message

from ...decoding.encoding import encode_ticks
from ...state.parts import State
from ...ticks import ABSENT, Reject, Ticks, concatenate
from ..broker.messages import offset_of
from ..dead_letters import dead_letter, dead_letter_topic
from ..routing.batches import BatchReader, shard_of
from ..stage import Output, Record
from .history import HISTORY
from .joining import Joining
from .tick_stage import Shared, TickStage


class RoutedStage(TickStage):
    def __init__(self, shared: Shared, partition: int, partitions: int) -> None:
        super().__init__(shared, partition, partitions)
        self._reader, self._spellings = BatchReader(), shared.settings.spellings()
        self._joining = Joining(self._shard, self._spellings)
        self._idle: int | None = None  # the router's latest word, if no tick has come since

    def process(self, messages: list[Message]) -> Output:
        batches, unreadable = [], []
        for message in messages:
            try:
                batches.append(self._reader.read(message.value() or b""))
                self._idle = batches[-1].idle
            except ValueError as error:
                unreadable.append(Reject(offset_of(message), "bad_batch", str(error)))
        ticks = concatenate(batch.ticks for batch in batches if len(batch.ticks))
        output = self._judge(ticks)
        if output.rejects:
            output.records = [*output.records, *self._letters(ticks, output.rejects)]
        # These count, but their positions are no offsets of this topic, and they have letters.
        output.rejects = [*unreadable, *(replace(each, position=ABSENT) for each in output.rejects)]
        output.timestamp = min((each.written for each in batches if each.written), default=None)
        return output

    def _pieces(self, ticks: Ticks) -> Iterator[Ticks]:
        return self._joining.pieces(ticks)

    def _letters(self, ticks: Ticks, rejects: Sequence[Reject]) -> list[Record]:
        """For rows that found no room. The message is far away, so each has our JSON."""
        held, letters = set(self._shard.slot_names), []
        reasons = {each.position: each for each in rejects}
        suspects = ticks[np.isin(ticks.position, list(reasons))]
        topic = dead_letter_topic(self._settings.kafka)
        for row, value in enumerate(encode_ticks(suspects)):
            symbol, is_book = (
                suspects.symbol.at(row) or "",
                suspects.books and suspects.books.present[row],
            )
            if self._spellings.get(symbol, symbol) not in held or is_book:
                source = suspects.source(row)
                place = str(source["topic"]), int(source["partition"])
                letter = dead_letter(topic, place, reasons[int(source["offset"])])
                letters.append(letter._replace(key=symbol.encode(), value=value))
        return letters

    def notice_silence(self, idle_nanoseconds: int) -> Output:
        idle, self._idle = self._idle, None
        return Output() if idle is None else super().notice_silence(idle)

    def save(self) -> State:
        state = super().save()
        return State(state.arrays, state.details | {"inputs": self._joining.save()})

    def load(self, state: State) -> list[str]:
        notes = super().load(state)
        self._joining.load(state.details.get("inputs", {}))
        if state.details.get(HISTORY):
            self._shard.keep_only(lambda symbol: shard_of(symbol, self._shards) == self._partition)
        return notes
