"""What the readers of one file share."""

from collections.abc import Callable
from dataclasses import dataclass

from ...config.errors import InputError
from ...config.settings import Settings
from ..fields.values import Vocabularies
from ..ticks import Origin
from .skipped import SkippedRows


@dataclass
class Job:
    name: str
    stem: Callable[[], str]  # asked only if the file names no symbol, since it can take work
    settings: Settings
    names: Vocabularies
    skipped: SkippedRows
    origin: Origin
    describe: Callable[[str], None]  # how the file is read; `inspect` shows it
    warn: Callable[[str], None]  # a guess or a doubt; every command shows it

    @property
    def default_symbol(self) -> str:
        return self.settings.feed.symbol or self.stem()

    def refusal(self, problem: str) -> InputError:
        return InputError(f"{self.name}: {problem}")

    def skip(self, position: int, reason: str, detail: str) -> None:
        self.skipped.add(self.origin, reason, 1, [(position, detail)])
