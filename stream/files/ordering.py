"""Puts a file that is newest first, or laid out symbol by symbol, into the order of time."""

import itertools
from collections.abc import Iterable, Iterator
from contextlib import ExitStack

import numpy as np

from ..ticks import Ticks, concatenate
from .job import Job
from .merging import merged
from .spool import ParkedTicks, Spool

TICKS_A_RUN = 400_000
TICKS_A_PIECE = 4096
TICKS_LOOKED_AT = 200_000


def in_time_order(
    batches: Iterator[Ticks], job: Job, stack: ExitStack, live: bool
) -> Iterator[Ticks]:
    """Ticks that are merely out of place stay there: the clock rule is to see them."""
    head: list[Ticks] = []
    for ticks in batches:
        head.append(ticks)
        if sum(map(len, head)) >= (1 if live else TICKS_LOOKED_AT):
            break
    if not head:
        return
    start = concatenate(head)
    batches = itertools.chain(head, batches)
    if start.books is not None:  # deltas make sense only in the order in which they came
        yield from batches
        return
    newest_first = _is_newest_first(start)
    by_symbol = _is_by_symbol(start, newest_first)
    del start, head
    if newest_first:
        job.describe("newest first, so read backwards")
        batches = _reversed(batches, Spool(stack))
    if by_symbol:
        job.describe("one symbol after another, so sorted by time")
        yield from merged(list(_sorted_runs(batches, Spool(stack))))
        return
    for ticks in batches:
        if _is_by_symbol(ticks, False):
            job.warn(
                "time starts over with a new symbol too far in for the file to be sorted; sort it "
                "by time, or give each symbol a file"
            )
        yield ticks


def parked(batches: Iterable[Ticks], spool: Spool) -> Iterator[Ticks]:
    """Writes all the ticks to disk now, to give them back in small pieces."""
    pieces = [
        ParkedTicks(ticks[start : start + TICKS_A_PIECE], spool)
        for ticks in batches
        for start in range(0, len(ticks), TICKS_A_PIECE)
    ]
    return (piece.load() for piece in pieces)


def _is_newest_first(ticks: Ticks) -> bool:
    order = np.argsort(ticks.symbol.codes, kind="stable")
    time, same = ticks.time[order], np.diff(ticks.symbol.codes[order]) == 0
    falls, rises = ((time[1:] < time[:-1]) & same).sum(), ((time[1:] > time[:-1]) & same).sum()
    if falls + rises == 0:
        falls, rises = (
            (ticks.time[1:] < ticks.time[:-1]).sum(),
            (ticks.time[1:] > ticks.time[:-1]).sum(),
        )
        return bool(falls and not rises)  # a snapshot of last trades is in no order
    return bool(falls > 2 * rises)


def _is_by_symbol(ticks: Ticks, newest_first: bool) -> bool:
    codes = ticks.symbol.codes
    starts = np.flatnonzero(np.diff(codes, prepend=-1))
    if (
        len(starts) < 2
        or len(ticks) < 2 * len(starts)
        or len(np.unique(codes[starts])) < len(starts)
    ):
        return False
    # Time must start over where a symbol does, and by more than a late tick would.
    earlier, later = (
        ticks.time[starts[1:] - 1],
        ticks.time[np.minimum(starts[1:] + 1, len(ticks) - 1)],
    )
    first = ticks.time[starts[1:]]
    if newest_first:
        return bool(((first > earlier) & (later >= earlier)).any())
    return bool(((first < earlier) & (later <= earlier)).any())


def _reversed(batches: Iterable[Ticks], spool: Spool) -> Iterator[Ticks]:
    for piece in reversed([ParkedTicks(ticks, spool) for ticks in batches]):
        ticks = piece.load()
        rows = np.arange(len(ticks))[::-1]
        lines = ticks.position[rows]
        if ticks.symbol.codes.min() < ticks.symbol.codes.max() and (np.diff(lines) == 0).any():
            # The ticks of one row of a wide table stay in the order of its columns.
            runs = np.cumsum(
                (np.diff(lines, prepend=0) != 0) | (np.diff(ticks.time[rows], prepend=0) != 0)
            )
            rows = rows[np.lexsort((ticks.symbol.codes[rows], runs))]
        yield ticks[rows]


def _sorted_runs(batches: Iterable[Ticks], spool: Spool) -> Iterator[Iterator[Ticks]]:
    run: list[Ticks] = []
    for ticks in itertools.chain(batches, [None]):
        run += [] if ticks is None else [ticks]
        if run and (ticks is None or sum(map(len, run)) >= TICKS_A_RUN):
            whole, run = concatenate(run), []
            yield parked([whole[np.argsort(whole.time, kind="stable")]], spool)
