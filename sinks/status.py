"""What a shard shows of itself to metrics, the report and the terminal."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .alert import Alert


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


@dataclass(frozen=True)
class Trace:
    """The judged prices of a batch, with the band that was expected for each."""

    symbols: Sequence[str]  # indexed by slot; a slot is reused after its symbol expires
    slot: NDArray[np.int32]
    time: NDArray[np.int64]
    price: NDArray[np.float64]
    lower: NDArray[np.float64]  # NaN while warming
    upper: NDArray[np.float64]
