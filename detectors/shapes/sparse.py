"""Sparse codes of a window's spectral bands, scored by the cost of moving them onto known ones."""

from functools import cache
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from ..compiling import kernel
from ..state import Arrays
from .detector import Layout, ShapeDetector, ShapeParameters
from .windows import Floats, multiply

BAND_EDGES = (1, 4, 12, 32)  # in half cycles a window
BANDS, SAMPLES = len(BAND_EDGES) - 1, 32
PATTERNS, PATTERN_LENGTH, ACTIVATIONS = 4, 12, 4
PLACES = SAMPLES + PATTERN_LENGTH - 1  # a pattern may hang over either end
FEATURES = BANDS * (PATTERNS + 1)


class Sparse(ShapeDetector):
    """Finds breaks and bursts in a signal that never settles, and can learn from a dirty history.

    It knows which patterns a window holds but not in what order.
    """

    class Parameters(ShapeParameters):
        training_steps: int = Field(30, ge=1, le=1000)
        seed: int = Field(0, ge=0, lt=2**32)

    tail, heaviest_tail = 0.5, 0.6
    trainer = "sparse_training:train"

    def layout(self, window: int) -> Layout:
        return {
            "band_gains": (BANDS,),
            "patterns": (BANDS, PATTERNS, PATTERN_LENGTH),
            "references": (FEATURES + 1, None),
            "blur": (1,),
            "low": (1,),
            "spread": (1,),
        }

    def measure(self, windows: Floats) -> Floats:
        return event_costs(self.model, windows)


@cache
def _band_filters(window: int) -> Floats:
    """Ideal filters in the cosine basis, which also resample each band to a fixed length."""

    def cosines(low: int, high: int, points: int) -> NDArray[np.float64]:
        cycles = np.arange(low, min(high, window))
        return np.cos(np.pi * np.outer(cycles, np.arange(points) + 0.5) / points)

    filters = [cosines(*edge, SAMPLES).T @ cosines(*edge, window) for edge in pairwise(BAND_EDGES)]
    return (np.concatenate(filters) * 2 / window).astype(np.float32)


def bands_of(windows: Floats) -> Floats:
    """The axes are window, band and sample."""
    product = multiply(_band_filters(windows.shape[1]), np.ascontiguousarray(windows[..., 0].T))
    return np.ascontiguousarray(product.T).reshape(-1, BANDS, SAMPLES)


def events(model: Arrays, windows: Floats) -> Floats:
    """For each window and band: how strongly each pattern is present, and what none explains."""
    bands = bands_of(windows) * model["band_gains"][:, None]
    return encode(model["patterns"], bands, np.zeros_like(model["patterns"])).reshape(-1, FEATURES)


def event_costs(model: Arrays, windows: Floats) -> Floats:
    costs = transport_costs(model["references"], float(model["blur"][0]), events(model, windows))
    return costs[None]


@kernel
def encode(patterns: Floats, bands: Floats, pull: Floats) -> Floats:
    """Convolutional matching pursuit. `pull` gathers the way each pattern should move."""
    codes = np.zeros((len(bands), BANDS, PATTERNS + 1), np.float32)
    edge = PATTERN_LENGTH - 1
    rest, match = np.zeros(PLACES + edge, np.float32), np.empty(PLACES, np.float32)
    for window in range(len(bands)):
        for band in range(BANDS):
            for sample in range(SAMPLES):
                rest[edge + sample] = bands[window, band, sample]
            for _ in range(ACTIVATIONS):
                size, best, start = np.float32(0), 0, 0
                for pattern in range(PATTERNS):
                    match[:] = 0
                    for lag in range(PATTERN_LENGTH):
                        weight = patterns[band, pattern, lag]
                        for place in range(PLACES):
                            match[place] += weight * rest[place + lag]
                    for place in range(PLACES):
                        if abs(match[place]) > abs(size):
                            size, best, start = match[place], pattern, place
                codes[window, band, best] += size * size
                for lag in range(max(0, edge - start), min(PATTERN_LENGTH, PLACES - start)):
                    rest[start + lag] -= size * patterns[band, best, lag]
                    pull[band, best, lag] += size * rest[start + lag]
            for value in rest:
                codes[window, band, PATTERNS] += value * value
            for feature in range(PATTERNS + 1):
                codes[window, band, feature] = np.sqrt(codes[window, band, feature])
    return codes


@kernel
def transport_costs(references: Floats, blur: float, codes: Floats) -> Floats:
    """The mean squared distance over which the entropic transport plan would spread each event.

    `references` has a column per known event: its code, and last its dual potential.
    """
    costs, squares = np.empty(len(codes), np.float32), np.empty(references.shape[1], np.float32)
    potentials = references[FEATURES]
    for event in range(len(codes)):
        squares[:] = 0
        for feature in range(FEATURES):
            value, known = codes[event, feature], references[feature]
            for other in range(len(squares)):
                squares[other] += (known[other] - value) * (known[other] - value)
        top, mass, cost = -np.inf, 0.0, 0.0
        for other in range(len(squares)):
            top = max(top, potentials[other] - squares[other])
        for other in range(len(squares)):
            share = np.exp((potentials[other] - squares[other] - top) / blur)
            mass += share
            cost += share * squares[other]
        costs[event] = cost / mass
    return costs
