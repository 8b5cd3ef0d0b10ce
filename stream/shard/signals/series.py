"""The signals that a watch can name, from ticks or from bars."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ....config.watches import Signal, Watch
from ....detectors.contract import Observations
from .tape import Column, Tape

LOG_RESOLUTION = 0.1  # volume, activity and spread are logarithms; a tenth more is no news
PRICE_SIGNALS = ("return", "level")


@dataclass(frozen=True)
class Series:
    """The ticks of a batch, or the bars that it closed."""

    row: NDArray[np.int64]  # in the batch: where each became known
    place: NDArray[np.int64]  # among the ticks or bars of the batch
    slot: NDArray[np.int32]
    time: NDArray[np.int64]
    local_time: NDArray[np.int64]
    count: NDArray[np.int64]
    price: Column
    level: Column
    move: Column
    resolution: Column
    stretch: Column
    unrest: Column
    volume: Column
    trades: Column
    spread: Column
    gap: Column
    days: Column
    allowance: Column
    day_move: Column
    wait: Column
    floor: Column

    @classmethod
    def of_ticks(cls, tape: Tape) -> Self:
        columns: dict[str, Any] = {
            each.name: getattr(tape, each.name, None) for each in fields(cls)
        }
        # A tick has no count of trades, so the symbol's pace stands in: trades a second.
        columns |= {"volume": tape.ticks.size, "trades": 1 / (tape.gap + 1e-9)}
        columns["row"] = columns["place"] = np.arange(len(tape.slot))
        return cls(**columns)

    @classmethod
    def of_bars(cls, bars: NDArray[Any], instruments: NDArray[Any]) -> Self:
        kept = {each.name for each in fields(cls)}.intersection(bars.dtype.names or ())
        columns = {name: bars[name].copy() for name in kept}
        columns |= {"place": np.arange(len(bars)), "floor": instruments["floor"][bars["slot"]]}
        columns |= {"slot": bars["slot"].astype(np.int32), "unrest": np.ones(len(bars))}
        return cls(**columns)

    def __getitem__(self, rows: NDArray[Any]) -> Self:
        return type(self)(*(getattr(self, each.name)[rows] for each in fields(self)))

    @cached_property
    def step(self) -> Column:
        """The price step in the price's own units, if the values are prices."""
        return self.resolution * np.abs(self.price)

    @cached_property
    def jump_stretch(self) -> Column:
        """Large moves come in clusters, so a jump must stand out from the last few moves too."""
        return self.stretch * self.unrest

    def signal(self, name: Signal) -> Column:
        if name in PRICE_SIGNALS:
            return self.move if name == "return" else self.level
        if name == "spread":
            amount = np.maximum(self.spread, self.step)  # a locked quote has no log
        else:
            amount = self.volume if name == "volume" else self.trades
        known = (amount > 0) & (self.price == self.price)
        return np.log(amount, out=np.full(len(amount), np.nan), where=known)

    def observations(self, watch: Watch) -> Observations:
        names = watch.signal
        columns = [self.signal(name) for name in names]
        values = columns[0].reshape(-1, 1) if len(names) == 1 else np.stack(columns, axis=1)
        if names[0] in PRICE_SIGNALS:
            stretch = self.jump_stretch if watch.kind == "price_jump" else self.stretch
            return Observations(self.slot, self.local_time, values, self.resolution, stretch)
        resolution, stretch = np.full(len(values), LOG_RESOLUTION), np.ones(len(values))
        return Observations(self.slot, self.local_time, values, resolution, stretch)
