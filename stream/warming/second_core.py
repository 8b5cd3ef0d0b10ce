"""A child process that compiles kernels which its parent is about to need.

The parent meets them in the order of a tick's way. The child starts with those that can be reached
without the rules, and goes on to those of the kinds of feed that it was given.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress

import numpy as np

from ...config.settings import Settings
from ...detectors.calibration.thresholds import Calibration
from ...detectors.contract import Observations
from ...detectors.kernels.progress import observed
from ...detectors.registry import create_detector
from ..decoding.decoder import Decoder
from ..decoding.packing import Packer
from ..shard.shard import Feed, warm_kernels
from ..ticks import Origin


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


@contextmanager
def second_core(
    settings: Settings, feeds: Sequence[Feed] = (), messages: bool = False
) -> Iterator[None]:
    """If a kernel has to be compiled in this block, have the others compiled meanwhile."""
    with ExitStack() as stack:
        # Compiling is not worth a second process where the two would share a core.
        jobs = [(settings, feeds, messages)] * (usable_cores() > 1)

        def start(kernel: str) -> None:
            with suppress(IndexError, OSError):
                job, quiet = pickle.dumps(jobs.pop()), subprocess.DEVNULL
                command = [sys.executable, "-P", "-m", __name__]
                child = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet)
                stack.enter_context(child)
                stack.callback(child.kill)
                assert child.stdin is not None
                with child.stdin:
                    child.stdin.write(job)

        with observed(start):
            yield


def warm_decoder(settings: Settings) -> None:
    Decoder(settings).decode([], Origin({}, "offset"))
    Packer()


def _compile(settings: Settings, feeds: Sequence[Feed], messages: bool) -> None:
    for watch in settings.watches.values():
        if watch.enabled:
            detector = create_detector(watch.detector, watch.parameters, len(watch.signal))
            detector.update(Observations.of(np.ones((1, len(watch.signal)))))
    Calibration((1.0, 2.0)).judge(np.zeros(1, np.int32), *np.ones((3, 1)))
    if messages:
        warm_decoder(settings)
    warm_kernels(settings, feeds)


if __name__ == "__main__":
    import gc

    gc.set_threshold(200_000, 20, 100)
    _compile(*pickle.load(sys.stdin.buffer))
