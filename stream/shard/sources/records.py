"""What is kept of a symbol with several venues, of each of its listings, and of each venue.

A *level* is the logarithm of a price, or the value itself if it is none.
"""

import numpy as np

from ....detectors.state import Fields
from ..rules.rhythm import RHYTHM
from ..signals.day_move import DAY_MOVE

LAGS = (5, 7, 9, 11, 14, 17, 20, 24, 28, 33, 39, 46, 53, 60)  # seconds
PAST_SECONDS = 64

CONSENSUS: Fields = [
    ("ticks", np.int64),
    ("changes", np.int64),
    ("time", np.int64),
    ("gap", np.float64),
    ("alive", np.float64),  # seconds, which stand still while all venues are silent
    ("opened", np.float64),  # on that clock: when the last long break ended
    ("trading_days", np.float64),
    ("consensus", np.float64),
    ("price", np.float64),
    ("confirmed", np.int64),  # when a tick last bore the consensus out
    ("jumped", np.int64),  # in `changes`
    ("agreed", np.float64),  # where two venues last stood together
    ("waited", np.int64),
    ("latest", np.int32, 3),  # on a tape: the last three listings that traded
    *DAY_MOVE,
]
VENUE_OF_SYMBOL: Fields = [
    ("fault", np.int64),
    ("since", np.int64),
    ("told", np.bool_),  # a silence is not, if the whole venue's is
    ("ticks", np.int64),
    ("time", np.int64),
    ("alive", np.float64),
    ("limit", np.float64),
    ("symbol_ticks", np.int64),
    # Its prices.
    ("compared", np.int64),
    ("priced", np.int64),
    ("quoted", np.int64),
    ("price", np.float64),
    ("spread", np.float64),
    ("level", np.float64),
    ("offset", np.float64),
    ("scatter", np.float64),
    ("step", np.float64),
    ("moves", np.int64),
    ("grid", np.float64),
    # Its last change.
    ("changed", np.int64),
    ("changed_alive", np.float64),
    ("change", np.int64),  # in the symbol's `changes`
    ("repeats", np.float64),
    ("longest_run", np.float64),
    # While it is away from the consensus.
    ("away", np.int64),
    ("left", np.int64),
    ("left_change", np.int64),
    ("left_from", np.float64),
    ("distance", np.float64),
    ("size", np.float64),
    ("farthest", np.float64),
    ("farthest_price", np.float64),
    ("farthest_size", np.float64),
    ("back", np.int64),
    ("back_since", np.int64),
    # Whether it runs late.
    ("late", np.int64),
    ("late_since", np.int64),
    ("second", np.int64),
    ("base", np.float64),
    ("lag_evidence", np.float32, len(LAGS)),
    ("lag_bias", np.float32, len(LAGS) + 1),  # the last is for no lag
    ("past", np.float32, PAST_SECONDS),
    *RHYTHM,
]
VENUE: Fields = [("time", np.int64), ("symbols", np.int64), ("gone", np.bool_)]
