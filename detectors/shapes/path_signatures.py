"""Truncated signatures of paths, and the distance from one to the nearest of a corpus."""

from collections.abc import Collection
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from ..compiling import kernel
from ..state import Arrays
from .windows import multiply

Doubles = NDArray[np.float64]
Transform = Literal["time_difference", "lead_lag", "time", "invisibility_reset"]


def transformed(paths: Doubles, transforms: Collection[Transform]) -> Doubles:
    """Add what a signature cannot see by itself. The axes are path, point and coordinate.

    `time_difference` needs the points' times, so the caller brings that coordinate along.
    """
    if "lead_lag" in transforms:  # the area between a path and its delayed copy is its roughness
        doubled = np.repeat(paths, 2, axis=1)
        paths = np.concatenate([doubled[:, 1:], doubled[:, :-1]], axis=2)
    if "time" in transforms:  # the pace along the path
        paths = _with_coordinate(paths, np.linspace(0, 1, paths.shape[1]))
    if "invisibility_reset" in transforms:  # its position: lift the pen, and return to the origin
        paths = np.concatenate([paths, paths[:, -1:], np.zeros_like(paths[:, -1:])], axis=1)
        paths = _with_coordinate(paths, np.r_[np.ones(paths.shape[1] - 2), 0, 0])
    return paths


def _with_coordinate(paths: Doubles, values: Doubles) -> Doubles:
    return np.concatenate([paths, np.broadcast_to(values[:, None], (*paths.shape[:2], 1))], axis=2)


def term_count(dimensions: int, order: int) -> int:
    return sum(dimensions**level for level in range(1, order + 1))


def signatures(paths: Doubles, order: int) -> Doubles:
    """A row per path: levels 1 to `order`, each with its words in dictionary order."""
    terms = np.zeros((len(paths), term_count(paths.shape[2], order)))
    _sign(np.ascontiguousarray(paths, np.float64), order, terms)
    return terms


@kernel
def _sign(paths: Doubles, order: int, terms: Doubles) -> None:
    """Chen's identity, a straight segment at a time, nested in the manner of Horner's rule."""
    dimensions = paths.shape[2]
    step, partial = np.empty(dimensions), np.empty(dimensions**order)
    for path in range(len(paths)):
        for point in range(1, paths.shape[1]):
            for axis in range(dimensions):
                step[axis] = paths[path, point, axis] - paths[path, point - 1, axis]
            for level in range(order, 0, -1):  # downwards, since a level reads the old lower ones
                partial[0], size, offset = 1.0, 1, 0
                for inner in range(1, level + 1):
                    for word in range(size - 1, -1, -1):
                        stem = partial[word] / (level - inner + 1)
                        for axis in range(dimensions):
                            longer = word * dimensions + axis
                            partial[longer] = terms[path, offset + longer] + stem * step[axis]
                    size *= dimensions
                    offset += size
                for word in range(size):
                    terms[path, offset - size + word] = partial[word]


def corpus_of(terms: Doubles, floor: float) -> Arrays:
    """Whiten signatures, so that the plain distance between them is Mahalanobis's.

    Some directions have no variance: terms obey identities, and a coordinate may be constant. To
    drop them would hide a path that differs only there, and to invert them would blow up rounding
    errors. So no spread counts as less than `floor`, in units of the terms' own.
    """
    centre = terms.mean(axis=0)
    scale = np.maximum(terms.std(axis=0), floor * np.maximum(np.abs(centre), 1))
    standard = (terms - centre) / scale
    variances, directions = np.linalg.eigh(standard.T @ standard / len(terms))
    whitening = directions.T / np.sqrt(np.maximum(variances, floor**2))[:, None] / scale
    model = {"centre": centre, "whitening": np.ascontiguousarray(whitening)}
    return model | {"corpus": _whitened(model, terms).astype(np.float32)}


def conformance(model: Arrays, terms: Doubles) -> Doubles:
    """The distance from each signature to the nearest one of the corpus."""
    return _nearest(model["corpus"], np.ascontiguousarray(_whitened(model, terms).T))


def _whitened(model: Arrays, terms: Doubles) -> Doubles:
    return multiply(model["whitening"], np.ascontiguousarray((terms - model["centre"]).T))


@kernel
def _nearest(corpus: NDArray[np.float32], points: Doubles) -> Doubles:
    distances, squares = np.empty(len(points)), np.empty(corpus.shape[1])
    for point in range(len(points)):
        squares[:] = 0.0
        for term in range(len(corpus)):
            value, members = points[point, term], corpus[term]
            for member in range(len(squares)):
                squares[member] += (members[member] - value) ** 2
        least = np.inf
        for square in squares:
            least = min(least, square)
        distances[point] = np.sqrt(least)
    return distances
