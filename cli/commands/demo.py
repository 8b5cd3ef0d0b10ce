"""`tickwatch demo`"""

import signal
import sys
import threading
from contextlib import closing
from typing import Annotated

import typer

from ...config.errors import InputError
from ..exchange_options import ExchangeConfig, ExchangeName

SPEED = 100


def demo(
    context: typer.Context,
    symbols: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[SYMBOL]...", help="With --exchange, its markets (default: BTC, ETH and SOL)."
        ),
    ] = None,
    forever: Annotated[
        bool, typer.Option("--forever", help="Go on planting faults until Ctrl-C.")
    ] = False,
    speed: Annotated[
        float, typer.Option(metavar="N", help="Market seconds for each real one.")
    ] = SPEED,
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="Picks the market.")] = 0,
    metrics_port: Annotated[
        int | None,
        typer.Option(
            metavar="PORT", help="Port of /metrics (default 9478, or any if that is taken)."
        ),
    ] = None,
    console_port: Annotated[
        int | None,
        typer.Option(
            metavar="PORT", help="Port of the console (default 9479, or any if that is taken)."
        ),
    ] = None,
    exchange: ExchangeName = None,
    exchange_config: ExchangeConfig = None,
) -> None:
    """Watch a simulated market with planted faults, or an exchange. Needs no broker or data."""
    if not speed > 0:
        raise InputError("--speed must be above 0")
    if exchange is None and (symbols or exchange_config):
        raise InputError("symbols and --exchange-config need --exchange NAME")
    if exchange is not None and (speed != SPEED or seed):
        raise InputError("--speed and --seed are for the simulated market, not for --exchange")
    # Nothing needs cleaning up yet, and the compiler can swallow a KeyboardInterrupt.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    live = None
    if exchange is not None:
        from ...stream.kafka.broker.exchange import Exchange

        live = Exchange(exchange, symbols or (), exchange_config)
    print("Loading the detectors.", file=sys.stderr)

    import logging

    from rich.console import Console

    from ...config.loading import load_settings
    from ...console.desks.beside import Beside
    from ...detectors.training.needs import NO_TRAINING, has_torch
    from ...evaluation.demo import Demo
    from ...evaluation.exchange_demo import ExchangeDemo
    from ...stream.shard.shard import warm_kernels
    from ...stream.warming.second_core import second_core, warm_decoder
    from ..demo_view import show
    from ..exchange_view import show_exchange

    settings = load_settings(None, {"metrics.port": metrics_port, "console.port": console_port})
    page = Beside(settings, any_port=console_port is None)
    if not has_torch():
        print(f"Note: {NO_TRAINING}.", file=sys.stderr)
    # Bars and a book join after the first alert, so the second core has time for their kernels.
    context.with_resource(second_core(settings, () if live else ("venues", "bars", "books"), True))
    warm_kernels(settings, ("numbers",) if live else ("numbers", "quotes", "venues"))
    warm_decoder(settings)
    logging.getLogger("tickwatch").setLevel(logging.ERROR)  # other lines would tear the screen
    stop = threading.Event()

    def ask_to_stop(number: int, frame: object) -> None:
        stop.set()
        signal.signal(number, signal.SIG_DFL)  # a second one does not wait

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, ask_to_stop)
    console, any_port = Console(highlight=False), metrics_port is None
    if live:
        watching = ExchangeDemo(settings, live)
        watching.console = page.serving
        with page, closing(watching.steps(stop, any_port)) as steps:
            show_exchange(watching, steps, console)
        return
    running = Demo(settings, seed=seed, speed=speed, forever=forever)
    running.console = page.serving
    with page:
        with closing(running.steps(stop, any_port)) as steps:
            show(running, steps, console)
        if page.visited and not stop.is_set():
            print(f"The console stays at {running.console_url} until Ctrl-C.", file=sys.stderr)
            stop.wait()
