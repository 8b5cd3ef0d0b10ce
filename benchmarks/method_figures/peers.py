"""Peers on daily S&P 500 returns by sector, with 0.1% of them replaced by outliers."""

import csv
from collections import defaultdict
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pyarrow import csv as arrow_csv

from tickwatch.config.groups import PeersWatch
from tickwatch.detectors.groups.cross_section import CrossSection
from tickwatch.detectors.groups.peers import create_peers

RECALL = 0.34
RATE = 0.001
SKEWED = 0.5  # the paper leaves this limit open
WINDOW = 24
NEIGHBOUR = 3
SEEDS = range(3)


def sector_returns(folder):
    """Each sector's returns, a row a day, and the year of each row."""
    table = arrow_csv.read_csv(folder / "adjusted_close.csv.gz")
    sectors = defaultdict(list)
    with (folder / "sectors.csv").open() as file:
        for row in csv.DictReader(file):
            closes = table[row["symbol"]].cast("float64").to_numpy()
            sectors[row["sector"]].append(closes[1:] / closes[:-1] - 1)
    years = table["date"].to_numpy().astype("datetime64[Y]")[1:]
    return {name: np.array(columns).T for name, columns in sorted(sectors.items())}, years


def with_outliers(returns, years, random):
    planted = np.isfinite(returns) & (random.random(returns.shape) < RATE)
    dirty = returns.copy()
    for day, symbol in np.argwhere(planted):
        year = returns[years == years[day], symbol]
        year = year[np.isfinite(year)]
        mean, deviation = year.mean(), year.std()
        fences = mean - 3 * deviation, mean + 3 * deviation
        if abs(((year - mean) ** 3).mean()) > SKEWED * deviation**3:
            lower, upper = np.quantile(year, [0.25, 0.75])
            fences = lower - 3 * (upper - lower), upper + 3 * (upper - lower)
        dirty[day, symbol] = fences[random.integers(2)]
    return dirty, planted


def watch_scores(returns, form):
    detector = create_peers(PeersWatch(form=form))
    resolution = np.full(returns.shape[1], 1e-6)
    return np.array([detector.update(CrossSection(day, resolution)).score for day in returns])


def windows(returns):
    padded = np.vstack([np.full((WINDOW - 1, returns.shape[1]), np.nan), returns])
    return sliding_window_view(padded, WINDOW, axis=0)


def random_walk_scores(returns):
    recent = windows(returns)
    return abs(recent[..., -1] - recent[..., -2]) / (recent.std(axis=-1) + 1e-6)


def neighbour_scores(returns):
    recent = windows(returns)
    distances = np.sort(abs(recent[..., :-1] - recent[..., -1:]), axis=-1)
    return distances[..., NEIGHBOUR - 1] / (recent.std(axis=-1) + 1e-6)


def precision_at_recall(scores, planted):
    """An outlier that got no score counts as missed."""
    scores = np.nan_to_num(scores, nan=-1.0)
    ranked = np.sort(scores[planted])[::-1]
    flagged = scores >= ranked[int(np.ceil(RECALL * len(ranked))) - 1]
    return planted[flagged].mean()


def run(data: Path) -> float:
    sectors, years = sector_returns(data / "sp500")
    methods = {
        "robust": lambda returns: watch_scores(returns, "robust"),
        "paper": lambda returns: watch_scores(returns, "paper"),
        "random walk": random_walk_scores,
        "kNN": neighbour_scores,
    }
    print(f"Precision at recall {RECALL:.0%}, mean of {len(SEEDS)} seeds")
    print(f"{'':24}" + "".join(f"{name:>13}" for name in methods))
    table, at_one = [], []
    for number, (sector, returns) in enumerate(sectors.items()):
        precisions = []
        for seed in SEEDS:
            dirty, planted = with_outliers(returns, years, np.random.default_rng([seed, number]))
            scores = {name: method(dirty) for name, method in methods.items()}
            precisions.append([precision_at_recall(each, planted) for each in scores.values()])
            flagged = scores["paper"] > 1
            at_one.append([flagged[planted].mean(), planted[flagged].mean()])
        table.append(np.mean(precisions, axis=0))
        print(f"{sector:24}" + "".join(f"{value:13.1%}" for value in table[-1]))
    means = np.mean(table, axis=0)
    print(f"{'mean':24}" + "".join(f"{value:13.1%}" for value in means))
    recall, precision = np.mean(at_one, axis=0)
    print(f"The paper's form at its own threshold: recall {recall:.0%}, precision {precision:.2%}")
    return float(means[0])
