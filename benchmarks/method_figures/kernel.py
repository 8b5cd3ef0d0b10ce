"""Kernel change points on the Turing Change Point Dataset, by its F1 with a margin of 5."""

import csv
import json
from pathlib import Path

import numpy as np

from tickwatch.detectors.groups import change_points as method

MARGIN = 5


def hits(marked, found):
    """How many marked points have a found one near, each found one counting once."""
    left, count = set(found), 0
    for point in sorted(marked):
        nearest = min(left, key=lambda each: (abs(each - point), each), default=None)
        if nearest is not None and abs(nearest - point) <= MARGIN:
            left.remove(nearest)
            count += 1
    return count


def f1(annotations, found):
    """As van den Burg and Williams define it: the series' start counts as a change for all."""
    found = {0, *found}
    marked = [{0, *points} for points in annotations.values()]
    precision = hits(set().union(*marked), found) / len(found)
    recall = np.mean([hits(points, found) / len(points) for points in marked])
    return 2 * precision * recall / (precision + recall)


def standardised(path):
    values = np.array([each["raw"] for each in json.loads(path.read_text())["series"]], float).T
    values = np.where(np.isnan(values), np.nanmean(values, axis=0), values)
    return (values - values.mean(axis=0)) / values.std(axis=0)


def without_trend_check(values):
    gram = method.gram_matrix(values, "linear")
    return method.best_partition(method.segment_costs(gram, 2), method.price_of_a_change(gram, 3))


def run(data: Path) -> float:
    folder = data / "tcpd"
    annotations = json.loads((folder / "annotations.json").read_text())
    with (folder / "published_default_f1_25.csv").open() as file:
        published = {row.pop("dataset"): row for row in csv.DictReader(file)}
    series = {path.stem: standardised(path) for path in sorted(folder.glob("datasets/*/*.json"))}
    others = [name for name in series if name not in published]
    finders = {
        "linear (default)": method.change_points,
        "linear, penalty 2": lambda values: method.change_points(values, penalty=2),
        "linear, penalty 4": lambda values: method.change_points(values, penalty=4),
        "linear, no trend check": without_trend_check,
        "rbf": lambda values: method.change_points(values, "rbf"),
        "no change at all": lambda values: [],
    }
    print(f"{'mean F1':26}{f'{len(published)} published':>14}{f'{len(others)} others':>12}")
    means = []
    for label, find in finders.items():
        scores = {name: f1(annotations[name], find(values)) for name, values in series.items()}
        means.append(np.mean([scores[name] for name in published]))
        print(f"{label:26}{means[-1]:14.3f}{np.mean([scores[name] for name in others]):12.3f}")
    for rival in next(iter(published.values())):
        mean = np.mean([float(row[rival]) for row in published.values()])
        print(f"{f'published: {rival}':26}{mean:14.3f}")
    return float(means[0])
