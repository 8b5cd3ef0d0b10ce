"""PCA-NN on its paper's simulation: 20 correlated geometric Brownian motions with shocks."""

from collections import defaultdict
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tickwatch.config.cleaning import CleaningSettings
from tickwatch.detectors.repair.pca_nn import Network, examine
from tickwatch.detectors.repair.pca_nn_training import train, train_on_history
from tickwatch.detectors.repair.repairer import Repairer
from tickwatch.stream.cleaning.risk import QUANTILE, value_at_risk

SIMULATIONS = 20
STOCKS = 20
TRAINING, TEST = 1024, 512
STEP = 1 / (TRAINING + TEST)
LARGEST_SHOCK = 0.04
FRESH_PATHS = 10  # test sets in each simulation: one has only 40 shocks, so it is noisy
DEFAULTS = CleaningSettings()


class Stocks:
    def __init__(self, random):
        self.random = random
        volatility = random.uniform(0.01, 0.1, STOCKS)
        self.mean = (random.uniform(0.01, 0.2, STOCKS) - volatility**2 / 2) * STEP
        loadings = random.uniform(0.3, 0.9, STOCKS)  # on one factor; the paper leaves this open
        correlation = np.outer(loadings, loadings)
        np.fill_diagonal(correlation, 1)
        self.covariance = correlation * np.outer(volatility, volatility) * STEP
        self.true_risk = QUANTILE * self.covariance.mean() ** 0.5 - self.mean.mean()

    def log_prices(self, steps, shocks):
        """Clean paths, the same with shocks, and where those are; a row for each stock."""
        moves = self.random.multivariate_normal(self.mean, self.covariance, steps).T
        clean = np.log(self.random.normal(100, 1, (STOCKS, 1))) + moves.cumsum(axis=1)
        shocked = self.random.permuted(np.tile(np.arange(steps) < shocks, (STOCKS, 1)), axis=1)
        sizes = self.random.uniform(-LARGEST_SHOCK, LARGEST_SHOCK, clean.shape)
        return clean, clean + shocked * np.log1p(sizes), shocked

    def windows(self, dirty, shocked, clean_for_each):
        """Windows with at most one shock, in the given ratio, and the shock's position or -1."""
        windows, marks = (
            sliding_window_view(each, DEFAULTS.window, axis=1).reshape(-1, DEFAULTS.window)
            for each in (dirty, shocked)
        )
        bad, good = (self.random.permutation(np.flatnonzero(marks.sum(1) == n)) for n in (1, 0))
        count = min(len(bad), len(good) // clean_for_each)
        rows = np.append(bad[:count], good[: count * clean_for_each])
        return windows[rows], np.where(marks[rows].any(axis=1), marks[rows].argmax(axis=1), -1)


def f1(flagged, shocked):
    return 2 * (flagged & shocked).sum() / (flagged.sum() + shocked.sum())


def peak_over_median(windows, model):
    errors = np.abs(windows @ model["minor_components"].T @ model["minor_components"])
    return errors.max(axis=1) / np.median(errors, axis=1)


def cleaned(paths, network):
    slot = np.repeat(np.arange(STOCKS, dtype=np.int32), paths.shape[1])
    repairer = Repairer(network, DEFAULTS)
    values = repairer.repair(slot, paths.ravel(), np.full(paths.size, paths.size)).value
    return np.where(np.isnan(values), paths.ravel(), values).reshape(paths.shape)


def simulate(seed, figures):
    stocks = Stocks(np.random.default_rng(seed))
    _, history, marks = stocks.log_prices(TRAINING, 4)
    training, training_positions = stocks.windows(history, marks, 1)
    tests = [stocks.windows(*stocks.log_prices(TEST, 2)[1:], 5) for _ in range(FRESH_PATHS)]
    labelled = train(training, training_positions >= 0, DEFAULTS.components)
    networks = {
        "labelled": Network.of(labelled),
        "fit": Network.of(train_on_history(history, DEFAULTS.window, DEFAULTS.components)),
    }
    paths = [stocks.log_prices(TRAINING + TEST, 6) for _ in range(FRESH_PATHS)]

    def risk_error(each):
        return abs(value_at_risk(np.diff(each).mean(axis=0)) / stocks.true_risk - 1)

    for name, network in networks.items():
        for test, positions in tests:
            found, odds = np.array([examine(window, network) for window in test]).T
            figures["Identification F1", name].append(f1(odds > 0, positions >= 0))
            figures["Localisation", name].append((found == positions)[positions >= 0].mean())
        for clean, dirty, marked in paths:
            repaired = cleaned(dirty, network)
            figures["Shocks repaired", name].append((repaired != dirty)[marked].mean())
            figures["Good values changed", name].append((repaired != dirty)[~marked].mean())
            figures["VaR error, dirty", name].append(risk_error(dirty))
            figures["VaR error, cleaned", name].append(risk_error(repaired))
            figures["VaR error, clean", name].append(risk_error(clean))

    ratios = peak_over_median(training, labelled)
    cuts = np.quantile(ratios, np.linspace(0.01, 0.99, 197))
    cut = max(cuts, key=lambda cut: ((ratios > cut) == (training_positions >= 0)).mean())
    for test, positions in tests:
        flagged = peak_over_median(test, labelled) > cut
        figures["F1 with no network", "labelled"].append(f1(flagged, positions >= 0))


def run(data: Path) -> float:
    figures = defaultdict(list)
    for seed in range(SIMULATIONS):
        simulate(seed, figures)
    print(f"Mean of {SIMULATIONS} simulations, each tested on {FRESH_PATHS} fresh sets of paths")
    print("labelled: trained on the paper's labelled windows")
    print("fit: trained as `tickwatch fit` does, on the dirty history without its labels")
    print(f"{'':22}{'labelled':>10}{'fit':>10}")
    for figure in dict.fromkeys(figure for figure, _ in figures):
        runs = [figures[figure, name] for name in ("labelled", "fit") if (figure, name) in figures]
        print(f"{figure:22}" + "".join(f"{np.mean(each):10.5f}" for each in runs))
    return float(np.mean(figures["Identification F1", "labelled"]))
