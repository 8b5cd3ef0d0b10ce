"""All settings of the monitor."""

from pydantic import Field, PositiveFloat, field_validator

from .cleaning import CleaningSettings
from .console import ConsoleSettings
from .feed import FeedSettings
from .groups import GroupSettings
from .inputs import Input
from .kafka import KafkaSettings
from .limits import Limits
from .metrics import MetricsSettings
from .watches import Instrument, Names, SymbolOverride, Watch


class Settings(Instrument):
    """Build one with `load_settings`, which fills in the profile's watches."""

    profile: str = "market"
    """The built-in settings to start from: `market`, `metric` or `full`."""
    desk_budget: PositiveFloat | None = None
    """A ceiling on statistical incidents a day for all symbols together, divided evenly among
    partitions."""
    symbols: tuple[SymbolOverride, ...] = ()
    """Settings for the symbols that match a pattern. Where several tables match a symbol, the later
    one wins, key by key."""
    aliases: dict[str, Names] = Field(default_factory=dict)
    """A symbol, and its other spellings: `{ "BTC-USD" = ["XBT/USD"] }`. Alerts and all other
    settings use the symbol. A tick that names no venue takes its spelling for one."""
    watches: dict[str, Watch] = Field(default_factory=dict)
    """Changes the profile's watch of that name, or adds a watch."""
    limits: Limits = Field(default_factory=Limits)
    """Bounds on what a feed can make the monitor hold."""
    feed: FeedSettings = Field(default_factory=FeedSettings)
    """How messages and files are read. Whatever is unset is worked out from the input."""
    inputs: tuple[Input, ...] = ()
    """The topics that `run` reads, in place of `kafka.topic`. A topic that several tables match
    belongs to the first."""
    kafka: KafkaSettings = Field(default_factory=KafkaSettings)
    """The broker, the topics and the stored state."""
    metrics: MetricsSettings = Field(default_factory=MetricsSettings)
    """What the monitor shows to Prometheus, and where."""
    console: ConsoleSettings = Field(default_factory=ConsoleSettings)
    """The supervisor's page: where it listens, who may use it, and its limits."""
    groups: GroupSettings = Field(default_factory=GroupSettings)
    """Which symbols are judged together, and by what."""
    cleaning: CleaningSettings = Field(default_factory=CleaningSettings)
    """How bad prints are repaired."""

    @field_validator("aliases")
    @classmethod
    def _refuse_ambiguity(cls, aliases: dict[str, Names]) -> dict[str, Names]:
        owners = {symbol: symbol for symbol in aliases}
        for symbol, spellings in aliases.items():
            for spelling in (symbol, *spellings):
                if not spelling:
                    raise ValueError("a symbol cannot be empty")
                if owners.setdefault(spelling, symbol) != symbol:
                    both = f"{owners[spelling]!r} and {symbol!r}"
                    raise ValueError(f"{spelling!r} stands for both {both}; keep one")
        return aliases

    def spellings(self) -> dict[str, str]:
        """The symbol for each name in `aliases`."""
        return {name: each for each, names in self.aliases.items() for name in (each, *names)}

    def symbol_for(self, name: str) -> str:
        return next((each for each, names in self.aliases.items() if name in names), name)
