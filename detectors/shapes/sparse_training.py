"""Learns the patterns of `sparse`, its reference events, and the distribution of their costs."""

import numpy as np
from numpy.typing import NDArray

from ..state import Arrays
from .sparse import BANDS, PATTERN_LENGTH, PATTERNS, bands_of, encode, event_costs, events
from .training import Examples
from .windows import Floats

BATCH, MOST_REFERENCES, SINKHORN_STEPS = 256, 512, 100
DIRTY_SHARE = 0.05
"""This share of the history's events, the costliest, is taken for faults and left out."""

Doubles = NDArray[np.float64]


def train(inputs: Arrays) -> Arrays:
    examples, random = Examples.of(inputs), np.random.default_rng(inputs["seed"][0])
    windows, ends = examples.for_learning, examples.ends[~examples.held_back]
    bands = bands_of(windows)
    gains = 1 / np.maximum(np.median(np.linalg.norm(bands, axis=2), axis=0), 0.1)
    patterns = _patterns(bands * gains[:, None], int(inputs["training_steps"][0]), random)
    model: Arrays = {"band_gains": gains, "patterns": patterns}

    chosen = np.linspace(0, len(windows) - 1, min(len(windows), MOST_REFERENCES)).astype(int)
    # An event may not move onto itself, nor onto a window that shares most of its bars.
    allowed = np.abs(ends[chosen, None] - ends[chosen]) >= windows.shape[1] // 2
    model |= _references(events(model, windows[chosen]), allowed)

    # An exponential distribution, fitted by quantiles since faults would inflate a mean.
    costs = examples.measured(event_costs, model)[:, examples.held_back]
    low, median = np.quantile(costs, [0.01, 0.5], axis=1)
    return examples.finished(model, low, low + (median - low) / np.log(2) * np.log(100))


def _patterns(bands: Floats, steps: int, random: np.random.Generator) -> Floats:
    patterns = random.normal(size=(BANDS, PATTERNS, PATTERN_LENGTH)).astype(np.float32)
    patterns /= np.linalg.norm(patterns, axis=2, keepdims=True)
    # No window may pull harder than a typical one, or the faults would become the patterns.
    bands = bands / np.maximum(np.linalg.norm(bands, axis=2, keepdims=True), 1)
    for _ in range(steps):
        pull = np.zeros_like(patterns)
        codes = encode(patterns, bands[random.integers(len(bands), size=BATCH)], pull)
        patterns += pull / (np.square(codes[..., :PATTERNS]).sum(axis=0)[..., None] + 1e-6)
        patterns /= np.linalg.norm(patterns, axis=2, keepdims=True)
    return patterns


def _references(codes: Floats, allowed: NDArray[np.bool_]) -> Arrays:
    squares = np.square(codes[:, None].astype(np.float64) - codes).sum(axis=2)
    blur = max(float(np.median(np.where(allowed, squares, np.inf).min(axis=1))), 1e-4)
    _, costs = self_transport(squares, allowed, blur)
    clean = costs <= np.quantile(costs, 1 - DIRTY_SHARE)
    potentials, _ = self_transport(squares[clean][:, clean], allowed[clean][:, clean], blur)
    references = np.vstack([codes[clean].T, potentials])
    return {"references": np.ascontiguousarray(references, np.float32), "blur": np.array([blur])}


def self_transport(
    squares: Doubles, allowed: NDArray[np.bool_], blur: float
) -> tuple[Doubles, Doubles]:
    """Move a set of events onto itself by Sinkhorn's iteration: the potentials, and each cost."""
    barred = np.where(allowed, squares, 2 * squares.max() + 50 * blur)
    potentials = np.zeros(len(squares))
    for _ in range(SINKHORN_STEPS):
        exponents = (potentials - barred) / blur
        top = exponents.max(axis=1)
        plan = np.exp(np.maximum(exponents - top[:, None], -100))
        mass = plan.sum(axis=1)
        potentials = (potentials - blur * (top + np.log(mass))) / 2
    return potentials, (plan * squares).sum(axis=1) / mass
