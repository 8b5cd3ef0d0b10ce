"""How the kernels that compare sources tell Python what they found."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....detectors.compiling import tick_kernel

# A venue is in one of these states for each symbol, and a change of state is a finding.
SOUND, DIVERGED, DISPUTED, LAGGING, LATE, FROZEN, SILENT = range(7)
# These are findings only.
ADOPTED, BAD_PRINT, VENUE_GONE, VENUE_BACK, OFF_MARKET, QUOTE_STUCK, QUOTE_MOVES = range(7, 14)

KIND_OF_FAULT = {
    DIVERGED: "venue_divergence",
    DISPUTED: "venue_divergence",
    LAGGING: "venue_lag",
    LATE: "venue_lag",
    FROZEN: "frozen",
    SILENT: "stale",
    BAD_PRINT: "price_jump",
    VENUE_GONE: "stale",
    OFF_MARKET: "off_market",
    QUOTE_STUCK: "frozen",
}
NO_VENUE = -1

FAULT = np.dtype(
    [
        ("row", np.int64),
        ("slot", np.int64),
        ("fault", np.int64),
        ("venue", np.int64),
        ("other", np.int64),  # the one venue that it was held against, if there was only one
        ("started", np.int64),
        ("observed", np.float64),
        ("expected", np.float64),
        ("size", np.float64),  # a price's materiality, or a count
    ]
)


def room_for_faults(count: int) -> NDArray[Any]:
    """The first record's `row` counts those that follow it."""
    room = np.empty(count + 1, FAULT)
    room["row"][0] = 0
    return room


def faults_in(room: NDArray[Any]) -> NDArray[Any]:
    return room[1 : room["row"][0] + 1]


@tick_kernel
def tell(
    room: NDArray[Any],
    place: tuple[int, int],
    fault: int,
    venues: tuple[Any, Any],
    started: int,
    values: tuple[float, float, float],
) -> None:
    room[0].row += 1
    found = room[room[0].row]
    found.row, found.slot = place
    found.venue, found.other = venues
    found.observed, found.expected, found.size = values
    found.fault, found.started = fault, started
