"""Workers as processes: signals, the metrics port, and several on one machine."""

import gc
import logging
import multiprocessing
import os
import sys
import threading
from collections.abc import Callable, Iterable
from multiprocessing.connection import wait
from multiprocessing.process import BaseProcess

from ...config.errors import InputError, RunError
from ...config.settings import Settings
from ...sinks.metrics import Metrics
from ...sinks.server import serving
from ..ticks import Ticks
from .background import stop_on_signals
from .worker import reach_inputs, run_worker

log = logging.getLogger(__name__)

History = Callable[[], Iterable[Ticks]]
RESTART_PAUSE = 2.0


def serve(
    settings: Settings, stop: threading.Event, history: History | None, index: int = 0
) -> None:
    """Be a worker, in a process that has nothing else to do."""
    # Each batch makes thousands of short-lived objects, which would set off the collector.
    gc.set_threshold(200_000, 20, 100)
    # The committing thread needs the interpreter several times for each transaction.
    sys.setswitchinterval(0.0005)
    reach_inputs(settings)  # before anything else is said
    metrics = Metrics(settings.metrics)
    host, first_port = settings.metrics.host, settings.metrics.port
    with serving(metrics, host, first_port and first_port + index) as port:
        log.info("process %d serves http://%s:%d/metrics", os.getpid(), host, port)
        run_worker(settings, stop, metrics, history() if history else None)


def supervise(
    settings: Settings, stop: threading.Event, history: History | None, count: int
) -> None:
    """Run `count` workers. One that is killed is replaced; one that gives up stops them all."""
    if settings.metrics.port + count > 65_536:
        raise InputError(f"{count} workers need as many ports from --metrics-port; choose a lower")
    reach_inputs(settings)
    context = multiprocessing.get_context("spawn")  # Kafka's clients do not survive a fork
    failures = context.SimpleQueue()

    def start(index: int) -> BaseProcess:
        process = context.Process(target=_child, args=(settings, history, index, failures.put))
        process.start()
        return process

    workers = [start(index) for index in range(count)]
    try:
        while not stop.is_set():
            wait([worker.sentinel for worker in workers], 0.2)
            for index, worker in enumerate(workers):
                if worker.exitcode is None:
                    continue
                if worker.exitcode > 0:
                    raise RunError(f"worker {index} failed") if failures.empty() else failures.get()
                if not stop.wait(RESTART_PAUSE):
                    log.warning("worker %d was ended from outside; starting another", index)
                    workers[index] = start(index)
    finally:
        for worker in workers:
            worker.terminate()
        for worker in workers:
            worker.join()


def _child(
    settings: Settings, history: History | None, index: int, fail: Callable[[Exception], None]
) -> None:
    stop = stop_on_signals()
    logging.basicConfig(format=f"%(asctime)s %(levelname)s worker {index}: %(message)s")
    logging.getLogger("tickwatch").setLevel(logging.INFO)

    def stop_with_parent() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        stop.set()

    threading.Thread(target=stop_with_parent, daemon=True).start()
    try:
        serve(settings, stop, history, index)
    except (InputError, RunError) as error:
        fail(error)
        sys.exit(1)
