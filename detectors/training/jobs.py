"""Training beside the stream, with results that do not depend on how long it takes.

A detector calls `start` at one count of observations and `finish` at a later one. The work runs
in a child process, so torch's import and Python code never hold the consuming thread's lock.
"""

import atexit
import contextlib
import copy
import logging
import os
import queue
import subprocess
import sys
import threading
from concurrent.futures import Future
from functools import cache
from typing import IO

import numpy as np
from safetensors import numpy as safetensors

from ..state import Arrays, prefixed, within
from .needs import NO_TRAINING, has_torch

log = logging.getLogger(__name__)


def write_frame(pipe: IO[bytes], payload: bytes) -> None:
    pipe.write(len(payload).to_bytes(8, "little"))
    pipe.write(payload)
    pipe.flush()


def read_frame(pipe: IO[bytes]) -> bytes:
    """The next frame; empty once the other end has gone."""
    return pipe.read(int.from_bytes(pipe.read(8), "little"))


def packed(arrays: Arrays) -> bytes:
    return safetensors.save({name: np.array(array, order="C") for name, array in arrays.items()})


class _Trainer:
    """One child process that serves every detector of this process, a job at a time."""

    def __init__(self) -> None:
        self.jobs: queue.SimpleQueue[tuple[str, bytes, Future[Arrays]]] = queue.SimpleQueue()
        self._child: subprocess.Popen[bytes] | None = None
        self._closed = False
        threading.Thread(target=self._serve, name="trainer", daemon=True).start()
        atexit.register(self._close)

    def _serve(self) -> None:
        while True:
            function, inputs, future = self.jobs.get()
            if not future.set_running_or_notify_cancel():
                continue
            try:
                try:
                    future.set_result(self._run(function, inputs))
                except BrokenPipeError:  # killed from outside; a new child gives the same result
                    future.set_result(self._run(function, inputs))
            except Exception as error:
                future.set_exception(error)

    def _run(self, function: str, inputs: bytes) -> Arrays:
        if self._closed:
            raise RuntimeError("the program is ending")
        if self._child is None:
            self._child = subprocess.Popen(
                [sys.executable, "-P", "-m", f"{__package__}.process"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                # One thread keeps sums in a fixed order, and leaves the other cores to the stream.
                env={**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
                start_new_session=True,
            )
        assert self._child.stdin is not None
        assert self._child.stdout is not None
        with contextlib.suppress(BrokenPipeError):
            write_frame(self._child.stdin, function.encode())
            write_frame(self._child.stdin, inputs)
        problem, result = read_frame(self._child.stdout), read_frame(self._child.stdout)
        if problem:
            raise RuntimeError(f"training failed: {problem.decode()}")
        if not result:
            self._child.wait()
            self._child = None
            raise BrokenPipeError("the training process ended")
        return safetensors.load(result)

    def _close(self) -> None:
        self._closed = True
        if child := self._child:
            child.kill()
            child.wait()


_trainer = cache(_Trainer)


def import_early(module: str) -> None:
    """Have the child import a module that needs torch, which takes longer than a training."""
    if has_torch():
        _trainer().jobs.put((module, packed({}), Future()))


@cache
def _warn_of_no_torch() -> None:
    log.warning(NO_TRAINING)


class Training:
    """A detector's series of training jobs, at most one under way.

    `function` is "module:name" of a seeded function from arrays to arrays. Processors round
    differently, so results are kept for the runner to store, and can be handed back to a new
    owner in place of training again. `without_torch` is the result where torch is missing, and is
    stored like any other, so that installing torch later changes nothing that has been judged.
    """

    def __init__(self, function: str, without_torch: Arrays | None = None) -> None:
        self._function, self._without_torch = function, without_torch
        self._inputs: Arrays = {}
        self._future: Future[Arrays] | None = None
        self.finished = 0
        self.recalled: dict[int, Arrays] = {}
        self.results: dict[int, Arrays] = {}

    @property
    def under_way(self) -> bool:
        return bool(self._inputs)

    def start(self, inputs: Arrays) -> None:
        self._inputs = {name: np.array(array) for name, array in inputs.items()}
        self._future = None
        self.resume()

    def resume(self) -> None:
        """Get a loaded job going, unless its result is known."""
        if self.under_way and self._future is None and self.finished not in self.recalled:
            self._future = Future()
            if self._without_torch is None or has_torch():
                _trainer().jobs.put((self._function, packed(self._inputs), self._future))
            else:
                _warn_of_no_torch()
                self._future.set_result(self._without_torch)

    def finish(self) -> Arrays:
        """The job's result, waiting for it if need be."""
        self.resume()
        if self.finished in self.recalled:
            result = self.recalled.pop(self.finished)
        else:
            assert self._future is not None
            result = self._future.result()
            self.results[self.finished] = result
        self._inputs, self._future = {}, None
        self.finished += 1
        return result

    def copy(self) -> "Training":
        """Another that waits on the same job."""
        other = copy.copy(self)
        other.recalled, other.results = dict(self.recalled), dict(self.results)
        return other

    def save(self) -> Arrays:
        return {"finished": np.array([self.finished]), **prefixed("inputs", self._inputs)}

    def load(self, arrays: Arrays) -> None:
        self.finished = int(arrays["finished"][0])
        self._inputs, self._future = within("inputs", arrays), None
