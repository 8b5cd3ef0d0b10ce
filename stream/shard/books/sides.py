"""One side of a book: levels in an array, worst first, since most changes are near the best."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....detectors.compiling import Record, inlined, tick_kernel
from ....detectors.state import Fields
from ...book_updates import BIDS

SIDES: Fields = [
    ("count", np.int64, 2),
    ("horizon", np.float64, 2),  # levels of this rank or lower were dropped for want of room
]
Sides = NDArray[Any]
"""A book's levels: a row for its bids and one for its asks."""


@inlined
def rank(price: float, side: int) -> float:
    """Higher is better."""
    return price if side == BIDS else -price


@inlined
def clear(book: Record) -> None:
    for side in range(2):
        book.count[side], book.horizon[side] = 0, -np.inf


@inlined
def best(book: Record, sides: Sides, side: int, place: int) -> Record:
    return sides[side, book.count[side] - 1 - place]


@tick_kernel
def put(book: Record, sides: Sides, level: Record, removes: bool, replaces: bool) -> None:
    """Enter a level, or take out the one at its price. A full side gives up its worst."""
    side = level.side & 1
    levels, count, wanted = sides[side], book.count[side], rank(level.price, side)
    place, end = 0, count
    while place < end:
        middle = (place + end) // 2
        if rank(levels[middle].price, side) < wanted:
            place = middle + 1
        else:
            end = middle
    if place < count and levels[place].price == level.price:
        if removes:
            for later in range(place, count - 1):
                levels[later] = levels[later + 1]
            book.count[side] -= 1
        elif replaces:
            levels[place] = level
    elif removes:
        return
    elif count < len(levels):
        for later in range(count, place, -1):
            levels[later] = levels[later - 1]
        levels[place] = level
        book.count[side] += 1
    else:
        dropped = rank(levels[0].price, side) if place else wanted
        book.horizon[side] = max(book.horizon[side], dropped)
        for earlier in range(place - 1):
            levels[earlier] = levels[earlier + 1]
        if place:
            levels[place - 1] = level


@tick_kernel
def keep_best(book: Record, sides: Sides, depth: int) -> None:
    """Drop the levels beyond this depth, and those of size 0."""
    for side in range(2):
        kept = 0
        for place in range(max(book.count[side] - depth, 0), book.count[side]):
            if sides[side, place].size > 0.0:
                sides[side, kept] = sides[side, place]
                kept += 1
        book.count[side] = kept
