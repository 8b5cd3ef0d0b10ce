"""`tickwatch demo`"""

import signal
import sys
import threading
from contextlib import closing
from typing import Annotated

import typer

from ...config.errors import InputError


def demo(
    forever: Annotated[
        bool, typer.Option("--forever", help="Go on planting faults until Ctrl-C.")
    ] = False,
    speed: Annotated[
        float, typer.Option(metavar="N", help="Market seconds for each real one.")
    ] = 100,
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="Picks the market.")] = 0,
    metrics_port: Annotated[
        int | None,
        typer.Option(
            metavar="PORT", help="Port of /metrics (default 9478, or any if that is taken)."
        ),
    ] = None,
) -> None:
    """Watch a simulated market with planted faults. Needs no broker and no data."""
    if not speed > 0:
        raise InputError("--speed must be above 0")
    # Nothing needs cleaning up yet, and the compiler can swallow a KeyboardInterrupt.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    print("Loading the detectors. The first run also compiles them.", file=sys.stderr)

    import logging

    from rich.console import Console

    from ...config.loading import load_settings
    from ...evaluation.demo import Demo
    from ...stream.decoding.decoder import Decoder
    from ...stream.shard.shard import warm_kernels
    from ...stream.ticks import Origin
    from ..demo_view import show

    settings = load_settings(None, {"metrics.port": metrics_port})
    warm_kernels(settings)
    Decoder(settings).decode([], Origin({}, "offset"))  # compiles its kernel
    logging.getLogger("tickwatch").setLevel(logging.ERROR)  # other lines would tear the screen
    stop = threading.Event()

    def ask_to_stop(number: int, frame: object) -> None:
        stop.set()
        signal.signal(number, signal.SIG_DFL)  # a second one does not wait

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, ask_to_stop)
    running = Demo(settings, seed=seed, speed=speed, forever=forever)
    with closing(running.steps(stop, any_port=metrics_port is None)) as steps:
        show(running, steps, Console(highlight=False))
