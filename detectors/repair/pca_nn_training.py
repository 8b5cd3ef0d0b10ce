"""Trains PCA-NN on windows of a history, half of them with a shock put in."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ...config.errors import InputError
from ..state import Arrays
from .pca_nn import FEATURES, Floats, describe, error_weights, largest_error, smallest_move

WINDOWS = 12_000
HIDDEN = 16
STEPS = 300
DECAY = 0.05  # overlapping windows share their shocks, which a freer network learns by heart
BANDWIDTH = 0.5  # of the kernel densities of the two classes' scores
SHOCKS = (3.0, 60.0)  # in mean absolute moves of the window
GLARING = 8.0  # the same; a spike this large in the history is taken to be a bad print
RANDOM_WALK = 0.5
SEED = 0
USUAL_OVER = 101  # values
PIECE = 200_000  # values of a series that are in memory at once


class Sliced(Protocol):
    """An array, or numbers on disk."""

    def __len__(self) -> int: ...
    def __getitem__(self, part: slice, /) -> Floats: ...


def train_on_history(series: Sequence[Sliced], window: int, components: int) -> Arrays:
    """A model from series that are mostly good. They are log prices, or levels."""
    random = np.random.default_rng(SEED)
    long_enough = [each for each in series if len(each) >= window]
    if not long_enough:
        longest = max(map(len, series), default=0)
        raise InputError(
            f"too little history: the longest series has {longest} values, and a window has "
            f"{window}; give more, or a shorter window"
        )
    windows = _sampled(long_enough, window, random)
    scale = np.abs(np.diff(windows)).mean(axis=1)
    windows, scale = windows[scale > 0], scale[scale > 0]
    if len(windows) < 10:
        raise InputError("the history hardly moves, so there is nothing to learn from it")

    count = len(windows)
    least, most = np.log(SHOCKS)
    sizes = scale * np.exp(random.uniform(least, most, count)) * random.choice([-1, 1], count)
    # A shock smaller than the price step cannot be printed.
    steps = np.array([smallest_move(each) for each in windows])
    sizes += 2 * steps * np.sign(sizes)
    shocked = np.arange(count) % 2 == 0
    windows[shocked, random.integers(window, size=count)[shocked]] += sizes[shocked]
    # Moves that hold are news, not faults, and a calm history would show the network none.
    jumped = np.arange(count) % 8 == 1
    held = np.arange(window) >= random.integers(2, window - 1, (int(jumped.sum()), 1))
    windows[jumped] += held * sizes[jumped, None]
    return train(windows, shocked, components)


def train(windows: Floats, shocked: NDArray[np.bool_], components: int) -> Arrays:
    """A model from labelled windows, a row each."""
    moves = np.diff(windows[~shocked], prepend=windows[~shocked, :1])
    moves /= np.maximum(np.abs(moves).mean(axis=1, keepdims=True), 1e-300)
    paths = moves.clip(-GLARING, GLARING).cumsum(axis=1)
    paths -= paths.mean(axis=1, keepdims=True)
    covariance = paths.T @ paths / len(paths)
    # Part of a random walk, so that a history of few windows still defines every component.
    walk = np.tri(len(covariance))
    walk -= walk.mean(axis=0)
    covariance += walk @ walk.T * RANDOM_WALK
    variances, vectors = np.linalg.eigh(covariance)
    # The smallest is the constant, which centring emptied; the largest are the components kept.
    variances, minor = variances[1:-components], vectors.T[1:-components]
    projector, spread = error_weights(minor, variances)

    features = np.empty((len(windows), FEATURES))
    for window, row in zip(windows, features, strict=True):
        errors = projector @ (window - window.mean())
        position = largest_error(errors, spread, 0, len(errors))
        describe(errors, position, smallest_move(window), projector, spread, row)
    return {"minor_components": minor, "variances": variances, **_network(features, shocked)}


def loss(scores: Any, cut_off: Any, shocked: Any) -> Any:
    """Cross-entropy, plus the area of each class's kernel density beyond the cut-off.

    With a Gaussian kernel each area is a mean of normal distribution functions.
    """
    import torch

    margin = scores - cut_off
    entropy = torch.nn.functional.binary_cross_entropy_with_logits(margin, shocked.to(margin.dtype))
    false_alarms = torch.special.ndtr(margin[~shocked] / BANDWIDTH).mean()
    misses = torch.special.ndtr(-margin[shocked] / BANDWIDTH).mean()
    return entropy + false_alarms + misses


def _network(features: Floats, shocked: NDArray[np.bool_]) -> Arrays:
    import torch

    mean, deviation = features.mean(axis=0), np.maximum(features.std(axis=0), 0.05)
    inputs, labels = torch.tensor((features - mean) / deviation), torch.tensor(shocked)
    random = np.random.default_rng(SEED)
    starts = random.normal(0, 0.3, (HIDDEN, FEATURES)), np.zeros(HIDDEN)
    weights, bias, output, cut_off = (
        torch.tensor(start, requires_grad=True)
        for start in (*starts, random.normal(0, 0.3, HIDDEN), np.zeros(1))
    )
    optimiser = torch.optim.Adam([weights, bias, output, cut_off], lr=0.02, weight_decay=DECAY)
    for _ in range(STEPS):
        optimiser.zero_grad()
        loss((inputs @ weights.T + bias).relu() @ output, cut_off, labels).backward()
        optimiser.step()
    folded = weights.detach().numpy() / deviation
    return {
        "hidden_weights": folded,
        "hidden_bias": bias.detach().numpy() - folded @ mean,
        "output_weights": output.detach().numpy(),
        "cut_off": cut_off.detach().numpy(),
    }


def _sampled(series: Sequence[Sliced], window: int, random: np.random.Generator) -> Floats:
    starts = np.array([len(each) - window + 1 for each in series])
    counts = random.multinomial(WINDOWS, starts / starts.sum())
    drawn = [
        _windows_at(each, random.integers(start, size=count), window)
        for each, start, count in zip(series, starts, counts, strict=True)
    ]
    return random.permutation(np.concatenate(drawn))


def _windows_at(values: Sliced, starts: NDArray[np.int64], window: int) -> Floats:
    windows, smallest, moves = np.empty((len(starts), window)), np.inf, 0
    for first in range(0, len(values) if len(starts) else 0, PIECE):
        sizes = np.abs(np.diff(values[first : first + PIECE + 1]))
        smallest, moves = sizes[sizes > 0].min(initial=smallest), moves + int((sizes > 0).sum())
    for piece in np.unique(starts // PIECE).tolist():
        first, within = max(piece * PIECE - USUAL_OVER, 0), starts // PIECE == piece
        part = values[first : (piece + 1) * PIECE + window + USUAL_OVER]
        calm = _without_glaring_spikes(part, smallest if moves > 2 else 0.0)
        windows[within] = sliding_window_view(calm, window)[starts[within] - first]
    return windows


def _without_glaring_spikes(values: Floats, step: float) -> Floats:
    """Left in, they would teach the network that bad prints are ordinary."""
    from scipy.ndimage import median_filter, uniform_filter1d

    smooth = median_filter(values, size=3, mode="mirror")
    # The smoothed series moves about half as much, and has no spikes to inflate the measure.
    moves = np.abs(np.diff(smooth, prepend=smooth[0]))
    usual = 2 * uniform_filter1d(moves, USUAL_OVER, mode="mirror")
    limit = np.maximum(GLARING * usual, 2.5 * step)
    return np.where(np.abs(values - smooth) > limit, smooth, values)
