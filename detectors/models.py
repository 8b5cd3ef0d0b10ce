"""Model files: what `tickwatch fit` writes and a watch's `model` parameter names.

A file is safetensors, with one JSON object in its metadata. Reading one runs no code from it.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

import numpy as np
import orjson
from numpy.typing import NDArray
from safetensors import SafetensorError
from safetensors import numpy as safetensors

from ..config.errors import InputError
from .state import Arrays

VERSION = 1
HEADER = "tickwatch"


@dataclass(frozen=True)
class Model:
    detector: str
    parameters: dict[str, Any]  # those it was trained with
    arrays: Arrays

    @property
    def checksum(self) -> str:
        digest = hashlib.sha256()
        for name in sorted(self.arrays):
            digest.update(name.encode() + self.arrays[name].tobytes())
        return digest.hexdigest()

    def to_bytes(self) -> bytes:
        header = {
            "version": VERSION,
            "detector": self.detector,
            "parameters": self.parameters,
            "checksum": self.checksum,
        }
        arrays = {name: np.array(array, order="C") for name, array in self.arrays.items()}
        return safetensors.save(arrays, metadata={HEADER: orjson.dumps(header).decode()})


@runtime_checkable
class Fittable(Protocol):
    """A detector that `tickwatch fit` can train."""

    def fit(self, history: Sequence[NDArray[np.float64]]) -> Arrays:
        """A model's arrays, from each symbol's finite values: a row each, a column per signal.

        Seeded. Raises InputError if the history is too short.
        """


def read_model(path: Path | str, detector: str) -> Model:
    """The model in a file, which must be one for this detector."""
    try:
        raw = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"cannot read the model {path}: {error.strerror}") from None
    remedy = f"make one with `tickwatch fit --detector {detector}`"
    try:
        arrays = safetensors.load(raw)
        length = int.from_bytes(raw[:8], "little")
        header = orjson.loads(orjson.loads(raw[8 : 8 + length])["__metadata__"][HEADER])
        newer = header["version"] > VERSION
        if not newer:
            model = Model(header["detector"], dict(header["parameters"]), arrays)
            intact = model.checksum == header["checksum"]
    except (SafetensorError, KeyError, TypeError, ValueError):
        raise InputError(f"{path} is not a tickwatch model; {remedy}") from None
    if newer:
        raise InputError(f"{path} is from a newer tickwatch; upgrade, or {remedy}")
    if not intact:
        raise InputError(f"{path} is damaged; copy it again, or {remedy}")
    if model.detector != detector:
        raise InputError(f"{path} is a model for {model.detector}, not {detector}; {remedy}")
    return model
