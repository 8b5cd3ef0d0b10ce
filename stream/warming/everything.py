"""Every kernel that a command can need, each reached by running what uses it."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from ...config.loading import load_settings
from ...config.settings import Settings
from ...detectors.contract import Observations
from ...detectors.models import Fittable, TakesModel
from ...detectors.registry import NEED_TORCH, create_detector
from ...detectors.repair.pca_nn import (
    ARRAYS,
    FEATURES,
    SHORTEST_WINDOW,
    Network,
    describe,
    largest_error,
    smallest_move,
)
from ...detectors.repair.pca_with_model import PcaWithModel
from ...detectors.shapes.detector import FEWEST_BARS
from ...detectors.training.needs import has_torch
from ..cleaning.feed import CleanedFeed
from ..decoding.scanning import read_ids
from ..groups.monitor import GroupMonitor
from ..shard.books.sides import rank
from ..shard.recent import Recent
from ..shard.shard import FEEDS, warm_kernels
from ..ticks import Ticks
from .second_core import second_core, warm_decoder

TWO_TICKS = Ticks.of("*", np.arange(2) * 10**18, price=1.0)


def compile_everything(settings: Settings) -> None:
    """For these settings, and for each detector at its usual parameters."""
    with second_core(settings, FEEDS[::-1], messages=True):
        for step in _steps(settings):
            step()


def _steps(settings: Settings) -> Iterator[Callable[[], object]]:
    yield partial(warm_kernels, settings, ())
    yield _groups_and_close_ups
    yield from (partial(_detector, *each) for each in _usual_detectors())
    yield _cleaning
    yield partial(warm_kernels, settings)
    yield partial(rank, 1.0, 0)  # for a stored book that is deeper than the limit
    yield partial(read_ids, np.zeros(1, np.uint8), np.zeros(2, np.int32), np.zeros(1, np.int64))
    yield partial(warm_decoder, load_settings(None, {}))


def _usual_detectors() -> Iterator[tuple[str, dict[str, object], int]]:
    for profile in ("full", "metric"):
        for watch in load_settings(None, {"profile": profile}).watches.values():
            if has_torch() or watch.detector not in NEED_TORCH:
                yield watch.detector, dict(watch.parameters), len(watch.signal)
    yield "sdar", {}, 2


def _walk(signals: int) -> Observations:
    return Observations.of(np.random.default_rng(0).normal(size=(2 * FEWEST_BARS, signals)))


def _detector(name: str, parameters: dict[str, object], signals: int) -> None:
    detector = create_detector(name, parameters, signals)
    if hasattr(detector.parameters, "training_steps"):
        detector = create_detector(name, parameters | {"training_steps": 2}, signals)
    if isinstance(detector, Fittable) and isinstance(detector, TakesModel):
        detector.use_model(detector.fit(_walk(signals)))
    detector.update(_walk(signals))


def _groups_and_close_ups() -> None:
    monitor = GroupMonitor(load_settings(None, {"groups.members": {"all": ["*"]}}))
    monitor.recent = Recent()
    monitor.process(TWO_TICKS)


def _cleaning() -> None:
    """With a blank model, since training one takes torch and time."""
    window = SHORTEST_WINDOW
    shapes = (window, window), window, (1, FEATURES), 1, 1, 1
    arrays = {name: np.ones(shape) for name, shape in zip(ARRAYS, shapes, strict=True)}
    network, errors = Network.of(arrays), np.ones(window)
    position = largest_error(errors, network.spread, 0, window)
    describe(errors, position, smallest_move(errors), *network[:2], np.empty(FEATURES))
    CleanedFeed(network, load_settings(None, {})).process(TWO_TICKS)
    detector = PcaWithModel(PcaWithModel.Parameters(window=window))
    detector.use_model(arrays)
    detector.update(_walk(1))
