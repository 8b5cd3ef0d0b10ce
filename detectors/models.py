"""Model files: what `tickwatch fit` writes and a watch's `model` parameter names.

A file is safetensors, with one JSON object in its metadata. Reading one runs no code from it.
"""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

import numpy as np
import orjson
from safetensors import SafetensorError
from safetensors import numpy as safetensors

from ..config.errors import InputError
from .contract import Detector, Observations
from .state import Arrays

VERSION = 1
HEADER = "tickwatch"

Creator = Callable[[dict[str, Any]], Detector]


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
    """A detector that `tickwatch fit` can train on what its watch would see."""

    def fit(self, observations: Observations) -> Arrays:
        """A model's arrays, from a whole history. Seeded. InputError if the history is short."""


@runtime_checkable
class TakesModel(Protocol):
    def use_model(self, arrays: Arrays) -> None:
        """Serve this model, and train no other. ValueError if it does not fit the parameters."""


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


def with_model(name: str, parameters: Mapping[str, Any], create: Creator) -> Detector:
    """The detector for a watch whose parameters name a `model`, which supplies the others."""
    chosen = dict(parameters)
    path = str(chosen.pop("model"))
    model = read_model(path, name)
    detector = create({**model.parameters, **chosen})
    if not isinstance(detector, TakesModel):
        raise InputError(f"detector {name} takes no model")
    try:
        detector.use_model(model.arrays)
    except (KeyError, ValueError) as error:
        raise InputError(f"the model {path} does not fit this watch: {error}") from None
    return detector
