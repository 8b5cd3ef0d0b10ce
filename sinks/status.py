"""What a shard shows of itself to metrics, the report and the terminal."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .alert import Alert


@dataclass(frozen=True)
class VenueStatus:
    symbol: str
    venue: str
    price: float
    offset: float  # from the consensus: a share of the price, or an amount for levels; may be NaN
    time: int  # of its last tick, in nanoseconds
    fault: str | None  # the kind of its open incident


@dataclass(frozen=True)
class VenueStatuses:
    """The venues of symbols that have several, as columns, since most are never looked at."""

    symbols: Sequence[str]
    names: Sequence[str]
    kinds: Mapping[int, str]
    slot: NDArray[np.int32]
    venue: NDArray[np.int32]
    offset: NDArray[np.float64]
    price: NDArray[np.float64]
    time: NDArray[np.int64]
    fault: NDArray[np.int64]

    def __iter__(self) -> Iterator[VenueStatus]:
        columns = self.slot, self.venue, self.price, self.offset, self.time, self.fault
        for slot, venue, price, offset, time, fault in zip(
            *(each.tolist() for each in columns), strict=True
        ):
            symbol, kind = self.symbols[slot], self.kinds.get(fault)
            yield VenueStatus(symbol, self.names[venue], price, offset, time, kind)


@dataclass(frozen=True)
class ShardStatus:
    """A copy of a shard's condition, safe to hand to another thread. Arrays follow `symbols`."""

    symbols: Sequence[str]
    ready: NDArray[np.bool_]  # calibrated on its own history; otherwise warming
    price: NDArray[np.float64]
    lower: NDArray[np.float64]  # the band outside which the latest tick was a jump; may be NaN
    upper: NDArray[np.float64]
    budget: NDArray[np.float64]  # statistical incidents a day: asked for
    realised_rate: NDArray[np.float64]  # and opened, over recent days of trading
    open_alerts: Sequence[Alert]  # the latest record of each open incident
    event_time: int | None  # nanoseconds
    detector_seconds: Mapping[str, float]  # by detector name, since this object's shard was built
    failed_watches: Mapping[str, str]  # watch name to the error that switched it off
    venues: Iterable[VenueStatus] = ()


@dataclass(frozen=True)
class VenueTrace:
    """Each venue's own prices, for the symbols whose judged price is a consensus."""

    names: Sequence[str]
    slot: NDArray[np.int32]
    venue: NDArray[np.int32]
    time: NDArray[np.int64]
    price: NDArray[np.float64]


@dataclass(frozen=True)
class Trace:
    """The judged prices of a batch, with the band that was expected for each."""

    symbols: Sequence[str]  # indexed by slot; a slot is reused after its symbol expires
    slot: NDArray[np.int32]
    time: NDArray[np.int64]
    price: NDArray[np.float64]
    lower: NDArray[np.float64]  # NaN while warming
    upper: NDArray[np.float64]
    venues: VenueTrace | None = None


def joined_traces(traces: Sequence[Trace]) -> Trace:
    """One trace for a batch. If symbols expired within it, later slots are numbered on."""
    if len(traces) == 1:
        return traces[0]
    if not traces:
        return Trace([], np.zeros(0, np.int32), np.zeros(0, np.int64), *np.zeros((3, 0)))
    names, offsets = traces[0].symbols, []
    offset, current = 0, names
    for trace in traces:
        if trace.symbols is not current:
            offset, current, names = len(names), trace.symbols, [*names, *trace.symbols]
        offsets.append(offset)

    def joined(parts: Sequence[Any], *columns: str) -> list[NDArray[Any]]:
        given = [(part, offset) for part, offset in zip(parts, offsets, strict=True) if part]
        slots = np.concatenate([part.slot + offset for part, offset in given])
        return [slots, *(np.concatenate([getattr(p, name) for p, _ in given]) for name in columns)]

    own, venues = [trace.venues for trace in traces], None
    if own[-1]:
        venues = VenueTrace(own[-1].names, *joined(own, "venue", "time", "price"))
    slot, time, price, lower, upper = joined(traces, "time", "price", "lower", "upper")
    return Trace(names, slot, time, price, lower, upper, venues)
