"""All settings of the monitor."""

from pydantic import Field, PositiveFloat

from .cleaning import CleaningSettings
from .feed import FeedSettings
from .groups import GroupSettings
from .kafka import KafkaSettings
from .limits import Limits
from .metrics import MetricsSettings
from .watches import Instrument, SymbolOverride, Watch


class Settings(Instrument):
    """Build one with `load_settings`, which fills in the profile's watches."""

    profile: str = "market"
    desk_budget: PositiveFloat | None = None
    symbols: tuple[SymbolOverride, ...] = ()
    watches: dict[str, Watch] = Field(default_factory=dict)
    limits: Limits = Field(default_factory=Limits)
    feed: FeedSettings = Field(default_factory=FeedSettings)
    kafka: KafkaSettings = Field(default_factory=KafkaSettings)
    metrics: MetricsSettings = Field(default_factory=MetricsSettings)
    groups: GroupSettings = Field(default_factory=GroupSettings)
    cleaning: CleaningSettings = Field(default_factory=CleaningSettings)
