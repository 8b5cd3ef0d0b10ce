"""Detectors by name. Each is imported only when a watch asks for it."""

import pkgutil
from collections.abc import Mapping
from importlib.metadata import entry_points
from typing import Any, cast

from ..config.errors import InputError
from ..config.section import suggestion, validated
from .contract import Detector
from .models import with_model
from .training.needs import require_torch

ENTRY_POINTS = "tickwatch.detectors"

BUILT_IN = {
    "sdar": "series.sdar:Sdar",
    "lstm": "series.lstm:Lstm",
    "uq": "series.uq:Uq",
    "pca": "series.pca:Pca",
    "drift": "series.drift:Drift",
    "swing": "series.swing:Swing",
    "volatility": "series.volatility:Volatility",
    "pump": "series.pump:Pump",
    "novelty": "series.novelty:Novelty",
    "river": "series.river_watch:RiverWatch",
    "signature": "shapes.signature:Signature",
    "cnn": "shapes.cnn:Cnn",
    "lipschitz": "shapes.lipschitz:Lipschitz",
    "sparse": "shapes.sparse:Sparse",
}
NEED_TORCH = ("cnn", "lipschitz")
"""They judge nothing until they are trained, unless they are given a model."""
WITH_MODEL = {"pca": "repair.pca_with_model:PcaWithModel"}
"""Where a model file brings a detector of its own."""


def detector_class(name: str) -> type[Detector]:
    if name in BUILT_IN:
        found = pkgutil.resolve_name(f"{__package__}.{BUILT_IN[name]}")
    else:
        installed = entry_points(group=ENTRY_POINTS)
        if name not in installed.names:
            advice = suggestion(name, [*BUILT_IN, *installed.names])
            raise InputError(f"unknown detector {name!r}; {advice}")
        found = installed[name].load()
    return cast(type[Detector], found)


def create_detector(
    name: str, parameters: Mapping[str, Any] | None = None, signals: int = 1
) -> Detector:
    """A fresh detector for observations with `signals` columns."""
    if parameters and "model" in parameters:
        own = WITH_MODEL.get(name)
        served = pkgutil.resolve_name(f"{__package__}.{own}") if own else detector_class(name)
        return with_model(name, parameters, lambda rest: _created(served, name, rest, signals))
    if name in NEED_TORCH:
        require_torch(f"training the {name} detector")
    return _created(detector_class(name), name, parameters or {}, signals)


def _created(
    chosen: type[Detector], name: str, parameters: Mapping[str, Any], signals: int
) -> Detector:
    if signals not in chosen.signals:
        fewest, most = chosen.signals[0], chosen.signals[-1]
        takes = str(fewest) if fewest == most else f"{fewest} to {most}"
        raise InputError(f"detector {name} takes {takes} signal(s), not {signals}")
    return chosen(validated(chosen.Parameters, parameters, f"parameters of {name}"), signals)
