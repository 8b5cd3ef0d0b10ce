"""The demo's console, which runs in the monitor's process and can outlast its broker."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from ...config.settings import Settings
from ...sinks.control.records import Record
from ..web.guard import Guard
from ..web.server import serving
from .kafka import KafkaDesk


class Beside(ExitStack):
    """The page is served from `serving` until this is left."""

    def __init__(self, settings: Settings, any_port: bool) -> None:
        super().__init__()
        self._guard, self._any_port = Guard(settings.console), any_port
        self._desk: KafkaDesk | None = None

    @property
    def visited(self) -> bool:
        return bool(self._desk and self._desk.visited)

    @contextmanager
    def serving(self, settings: Settings) -> Iterator[str]:
        self._desk = desk = _DemoDesk(settings)
        desk.title = "demo"
        with desk.following():
            yield self.enter_context(serving(desk, settings.console, self._guard, self._any_port))
        desk.live = False


class _DemoDesk(KafkaDesk):
    """Once the market has ended, it shows what it has as a replay would."""

    @property
    def notices(self) -> list[str]:
        ended = "The demo's market has ended. With --forever it goes on."
        return [] if self.live else [ended]

    def publish(self, record: Record) -> None:
        return super().publish(record) if self.live else self.board.add(record)

    def _fetch(self, place: int) -> bytes | None:
        return super()._fetch(place) if self.live else None
