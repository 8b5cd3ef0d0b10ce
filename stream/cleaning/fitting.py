"""Training a model on a history."""

from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import fields

import numpy as np

from ...config.errors import InputError
from ...config.loading import load_settings
from ...config.section import suggestion
from ...config.settings import Settings
from ...config.watches import Watch
from ...detectors.contract import Observations
from ...detectors.models import Fittable, Model
from ...detectors.registry import create_detector, detector_class
from ...detectors.training.needs import require_torch
from ..shard.incidents.telling.summaries import duration
from ..shard.shard import Shard
from ..ticks import Ticks
from .files import Repairing
from .history import History


def fitted(
    batches: Iterable[Ticks], settings: Settings, detector: str | None, watch: str | None
) -> tuple[Model, str]:
    """The model, and some words on what it was trained on."""
    if watch is not None:
        if watch not in settings.watches:
            raise InputError(f"there is no watch {watch!r}; {suggestion(watch, settings.watches)}")
        chosen = settings.watches[watch]
        if detector not in (None, chosen.detector):
            raise InputError(f"watch {watch} uses {chosen.detector}; leave out --detector")
        detector = chosen.detector
    if detector in (None, "pca"):
        if watch and chosen.bar:
            raise InputError(
                "PCA-NN trains on the rows of the file; for bars, give it a file of bars"
            )
        require_torch("training PCA-NN")
        with ExitStack() as stack:
            history = History(batches, stack)
            arrays = Repairing(history, settings).train()
        model = Model("pca", {"window": arrays["minor_components"].shape[1]}, arrays)
        return model, f"{history.count:,} ticks of {len(history.symbols):,} symbol(s)"
    assert detector is not None
    if not issubclass(detector_class(detector), Fittable):
        raise InputError(f"{detector} learns as the stream runs, and has no model to fit")
    return _fitted_watch(batches, settings, chosen if watch else _watch_of(detector, settings))


def _watch_of(detector: str, settings: Settings) -> Watch:
    for watches in (settings.watches, load_settings(None, {"profile": "full"}).watches):
        names = [name for name, watch in watches.items() if watch.detector == detector]
        if len(names) > 1:
            raise InputError(f"{' and '.join(names)} use {detector}; choose one with --watch")
        if names:
            return watches[names[0]]
    raise InputError(f"no watch uses {detector}; add one to the settings")


def _fitted_watch(batches: Iterable[Ticks], settings: Settings, watch: Watch) -> tuple[Model, str]:
    parameters = {key: value for key, value in watch.parameters.items() if key != "model"}
    detector = create_detector(watch.detector, parameters, len(watch.signal))
    assert isinstance(detector, Fittable)
    observations = _observations(batches, settings, watch)
    model = Model(
        watch.detector, detector.parameters.model_dump(mode="json"), detector.fit(observations)
    )
    rows = f"bars of {duration(watch.bar)}" if watch.bar else "ticks"
    return model, f"{len(observations):,} {rows} ({', '.join(watch.signal)})"


def _observations(batches: Iterable[Ticks], settings: Settings, watch: Watch) -> Observations:
    """What the watch would be given, taken from a shard in which a cheap one stands in for it."""
    seen: list[Observations] = []
    stand_in = watch.model_copy(update={"detector": "sdar", "parameters": {}, "enabled": True})
    shard = Shard(
        settings.model_copy(update={"watches": {"fit": stand_in}}),
        on_scores=lambda name, observations, scores: seen.append(observations),
    )
    for ticks in batches:
        shard.process(ticks)
    if not seen:
        raise InputError("the history gives this watch nothing to train on; give more of it")
    names = [column.name for column in fields(Observations)]
    return Observations(*(np.concatenate([getattr(each, n) for each in seen]) for n in names))
