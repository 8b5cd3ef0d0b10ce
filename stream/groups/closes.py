"""Closing prices by bar and symbol, as both ends of the bars topic keep them."""

from collections.abc import Iterable

import numpy as np

from ...detectors.state import Arrays
from ..state.parts import State
from .message import Close


class Closes:
    def __init__(self, bar: int) -> None:
        self._bar = bar
        self._by_start: dict[int, dict[str, Close]] = {}
        self.count = 0

    @property
    def end(self) -> int:
        """Of the latest bar, if there is any."""
        return max(self._by_start) + self._bar

    def add(self, closes: Iterable[Close]) -> None:
        """The latest tick of a bar closes it; of two at one time, the one that came last."""
        for close in closes:
            symbol, time, _ = close
            bar = self._by_start.setdefault(time - time % self._bar, {})
            if (known := bar.get(symbol)) is None:
                self.count += 1
            if known is None or time >= known[1]:
                bar[symbol] = close

    def take(self, until: float, keep: float = np.inf) -> list[tuple[int, list[Close]]]:
        """Remove the bars that end by `until`, then more until `keep` closes are left."""
        taken = []
        for start in sorted(self._by_start):
            if start + self._bar > until and self.count <= keep:
                break
            taken.append((start, sorted(self._by_start.pop(start).values())))
            self.count -= len(taken[-1][1])
        return taken

    def save(self) -> State:
        closes = [close for bar in self._by_start.values() for close in bar.values()]
        codes: dict[str, int] = {}
        symbols = [codes.setdefault(close[0], len(codes)) for close in closes]
        arrays: Arrays = {
            "symbol": np.array(symbols, np.int32),
            "time": np.array([close[1] for close in closes], np.int64),
            "price": np.array([close[2] for close in closes], np.float64),
        }
        return State(arrays, {"symbols": list(codes)})

    def load(self, state: State) -> None:
        names = state.details["symbols"]
        codes, times, prices = (state.arrays[name].tolist() for name in ("symbol", "time", "price"))
        self.add(zip((names[code] for code in codes), times, prices, strict=True))
