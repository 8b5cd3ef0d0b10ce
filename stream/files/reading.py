"""Files in, ticks out."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv

from ...config.settings import Settings
from ..ticks import Labels, Origin, Ticks, labels
from .skipped import SkippedRows


class TickFiles:
    def __init__(self, paths: Sequence[Path | str], settings: Settings) -> None:
        self._paths = paths
        self.progress = 0.0
        self.skipped = SkippedRows()

    def __iter__(self) -> Iterator[Ticks]:
        texts = dict.fromkeys(("symbol", "venue", "condition"), pa.string())
        for path in self._paths:
            table = csv.read_csv(path, convert_options=csv.ConvertOptions(column_types=texts))
            table = table.rename_columns([name.lower() for name in table.column_names])
            have = table.column_names
            time = table[next(n for n in ("ts", "timestamp", "date") if n in have)]
            if pa.types.is_integer(time.type):
                time = time.cast(pa.timestamp("ms"))
            time = time.cast(pa.timestamp("ns", "UTC")).cast(pa.int64()).to_numpy()
            names = {"close": "price", "volume": "size"}
            columns = {
                names.get(name, name): table[name].to_numpy()
                for name in ("price", "close", "bid", "ask", "size", "volume")
                if name in have
            }
            if "side" in have:
                columns["side"] = np.where(table["side"].to_numpy() == "buy", 1, -1)
            columns |= {name: labels(table[name].to_pylist()) for name in texts if name in have}
            symbol: Labels[str] | str = columns.pop("symbol", Path(path).name.split(".")[0])
            origin = Origin({"file": str(path)}, "line")
            ticks = Ticks.of(
                symbol, time, origin=origin, position=np.arange(len(time)) + 2, **columns
            )
            if time[0] > time[-1] and "symbol" not in have:
                ticks = ticks[np.arange(len(time))[::-1]]
            for start in range(0, len(ticks), 50_000):
                self.progress = min(1.0, (start + 50_000) / len(ticks))
                yield ticks[start : start + 50_000]


def read_ticks(paths: Sequence[Path | str], settings: Settings) -> TickFiles:
    return TickFiles(paths, settings)
