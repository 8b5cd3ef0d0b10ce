"""Small markets and models for the tests of groups and cleaning."""

from pathlib import Path

import numpy as np

from tickwatch.config.loading import load_settings
from tickwatch.detectors.groups.cross_section import CrossSection
from tickwatch.stream.ticks import Ticks

MINUTE = 60 * 10**9
START = 1_767_623_400 * 10**9
GROUP_KINDS = ("peer_divergence", "market_move", "regime_change", "correlation_break")

MODEL = Path(__file__).parents[1] / "detectors" / "fixtures" / "pca-nn-v1.model"
"""Version 1 of the model format: a window of 64, trained on simulated random walks."""


def factor_moves(bars, members, seed=0, common=0.7):
    """Returns of 0.1% a bar, a row for each, that share one factor."""
    random = np.random.default_rng(seed)
    own = random.normal(size=(bars, members)) * (1 - common**2) ** 0.5
    return 0.001 * (own + common * random.normal(size=(bars, 1)))


def findings(detector, moves):
    resolution = np.full(moves.shape[1], 1e-7)
    return [detector.update(CrossSection(row.copy(), resolution)) for row in moves]


def names(count, prefix="S"):
    return [f"{prefix}{number:02d}" for number in range(count)]


def tape_of(moves, symbols=None, spacing=MINUTE):
    """A tick for each return that is not NaN. The members take turns within each bar."""
    symbols = symbols or names(moves.shape[1])
    prices = (100 * np.exp(np.nancumsum(moves, axis=0))).round(6)
    bar, member = np.nonzero(np.isfinite(moves))
    times = START + bar * spacing + member * 10**6
    return Ticks.of([symbols[each] for each in member], times, price=prices[bar, member])


def group_settings(**chosen):
    """One group of all symbols. The shard has no watches, which keeps it cheap."""
    dotted = {key.replace("__", "."): value for key, value in chosen.items()}
    settings = load_settings(None, {"groups.members": {"all": "*"}} | dotted)
    return settings.model_copy(update={"watches": {}})


def walk(count, seed=0):
    """Prices that move about 0.1% a step."""
    return (100 * np.exp(np.random.default_rng(seed).normal(0, 0.001, count).cumsum())).round(4)


def stored_case():
    """Settings, the ticks before a stored state, which leave an incident open, and those after."""
    moves = factor_moves(130, 4)
    moves[100, 1] += 0.02
    moves[115] -= 0.02
    ticks = tape_of(moves)
    settings = group_settings(groups__kernel__enabled=True, groups__topology__enabled=True)
    return settings, ticks[:410], ticks[410:]
