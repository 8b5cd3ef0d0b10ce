"""The UCR anomaly archive: does the top score lie within 100 points of a series' one anomaly?"""

import csv
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tickwatch.detectors.contract import Observations
from tickwatch.detectors.registry import create_detector

TOLERANCE = 100
PARAMETERS = {"jump_limit": 0}  # the spikes of a heartbeat belong to its shape


@dataclass(frozen=True)
class Series:
    name: str
    values: np.ndarray
    training: int
    first: int
    last: int

    def is_hit(self, scores: np.ndarray, window: int) -> bool:
        """`scores` has one for the window that ends at each point after the training part."""
        middle = self.training + int(np.nanargmax(scores)) - window // 2
        return self.first - TOLERANCE <= middle <= self.last + TOLERANCE


def archive(data: Path) -> Iterator[Series]:
    for row in csv.DictReader((data / "ucr/index.csv").read_text().splitlines()):
        with np.load(data / f"ucr/{row['name']}.npz") as stored:
            values = stored[stored.files[0]].astype(np.float64)
        marks = (int(row[key]) for key in ("train_length", "anomaly_first", "anomaly_last"))
        yield Series(row["name"], values, *marks)


def detector_scores(name: str, series: Series) -> tuple[np.ndarray, int]:
    """Fit on the training part, then stream the whole series."""
    detector, stream = create_detector(name, PARAMETERS), Observations.of(series.values)
    detector.use_model(detector.fit(stream[: series.training]))
    return detector.update(stream).score[series.training :], detector.window


def nearest_neighbour_scores(series: Series, window: int) -> np.ndarray:
    """The distance from each z-normalised window to the nearest one of the training part."""
    windows = sliding_window_view(series.values, window)
    windows = windows - windows.mean(axis=1, keepdims=True)
    windows /= np.maximum(np.linalg.norm(windows, axis=1, keepdims=True), 1e-12)
    known, new = np.split(windows.astype(np.float32), [series.training - window + 1])
    parts = np.array_split(new, len(new) // 512 + 1)
    return np.concatenate([1 - (part @ known.T).max(axis=1) for part in parts])


def hit_rate(name: str, data: Path) -> float:
    print(f"{'series':34}{'window':>7}{name:>11}{'nearest neighbour':>19}")
    hits = []
    for series in archive(data):
        scores, window = detector_scores(name, series)
        baseline = nearest_neighbour_scores(series, window)
        hits.append([series.is_hit(scores, window), series.is_hit(baseline, window)])
        own, other = ("hit" if hit else "-" for hit in hits[-1])
        print(f"{series.name:34}{window:7}{own:>11}{other:>19}", flush=True)
    table = np.array(hits)
    # The designs were chosen on the odd rows of the index alone.
    for label, rows in {"odd rows": table[::2], "even rows": table[1::2], "all": table}.items():
        if len(rows):
            own, other = rows.mean(axis=0)
            print(f"{f'{label} ({len(rows)} series)':41}{own:11.3f}{other:19.3f}")
    return float(table[:, 0].mean())
