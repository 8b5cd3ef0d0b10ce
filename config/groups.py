"""Which symbols are watched together, and by what."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, PositiveFloat

from .section import Duration, Section
from .watches import Names


class GroupWatch(Section):
    enabled: bool = True
    share: PositiveFloat = 0.1  # of `budget`: for each member (peers), or else for the group


class PeersWatch(GroupWatch):
    form: Literal["robust", "paper"] = "robust"
    window: Annotated[int, Field(ge=10, le=2000)] | None = None  # robust: 120 bars; paper: 24


class MarketMoveWatch(GroupWatch):
    window: Annotated[int, Field(ge=10, le=2000)] = 120


class KernelWatch(GroupWatch):
    enabled: bool = False
    kernel: Literal["linear", "rbf"] = "linear"
    window: Annotated[int, Field(ge=20, le=1000)] = 120
    penalty: PositiveFloat = 3.0


class TopologyWatch(GroupWatch):
    enabled: bool = False
    window: Annotated[int, Field(ge=20, le=1000)] = 60


class GroupSettings(Section):
    """The `[groups]` table."""

    file: Path | None = None
    members: dict[Annotated[str, Field(min_length=1)], Annotated[Names, Field(min_length=1)]] = (
        Field(default_factory=dict)
    )
    bar: Annotated[Duration, Field(ge=0.001)] = 60.0
    lateness: Duration = 5.0
    peers: PeersWatch = Field(default_factory=PeersWatch)
    market_move: MarketMoveWatch = Field(default_factory=MarketMoveWatch)
    kernel: KernelWatch = Field(default_factory=KernelWatch)
    topology: TopologyWatch = Field(default_factory=TopologyWatch)

    @property
    def in_use(self) -> bool:
        return bool(self.file or self.members)
