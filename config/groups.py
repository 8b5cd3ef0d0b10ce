"""Which symbols are watched together, and by what."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, PositiveFloat

from .section import Duration, Section
from .watches import Names


class GroupWatch(Section):
    enabled: bool = True
    """Whether this watch runs."""
    share: PositiveFloat = 0.1
    """Its incidents a day as a fraction of `budget`: for each member with `peers`, otherwise for
    the group. They come on top of the symbols' own."""


class PeersWatch(GroupWatch):
    form: Literal["robust", "paper"] = "robust"
    """`robust` regresses each member on the others; `paper` is Golmohammadi and Zaiane's form."""
    window: Annotated[int, Field(ge=10, le=2000)] | None = None
    """Bars that it remembers. Unset, that is 120 in the robust form and 24 in the paper's."""


class MarketMoveWatch(GroupWatch):
    window: Annotated[int, Field(ge=10, le=2000)] = 120
    """Bars that define the usual size of a move."""


class KernelWatch(GroupWatch):
    enabled: bool = False
    """Whether this watch runs."""
    kernel: Literal["linear", "rbf"] = "linear"
    """The kernel that measures how alike two bars are."""
    window: Annotated[int, Field(ge=20, le=1000)] = 120
    """Bars in which it looks for a change."""
    penalty: PositiveFloat = 3.0
    """The price of each change. A higher one gives fewer changes."""


class TopologyWatch(GroupWatch):
    enabled: bool = False
    """Whether this watch runs. It needs the extra `tickwatch[methods]`."""
    window: Annotated[int, Field(ge=20, le=1000)] = 60
    """Bars in each correlation matrix."""


class GroupSettings(Section):
    """The `[groups]` table."""

    file: Path | None = None
    """A CSV file of symbols and their sectors, relative to the working directory."""
    members: dict[Annotated[str, Field(min_length=1)], Annotated[Names, Field(min_length=1)]] = (
        Field(default_factory=dict)
    )
    """Patterns of symbols for each group: `{ banks = ["BAC", "JPM", "C"] }`."""
    bar: Annotated[Duration, Field(ge=0.001)] = 60.0
    """The length of the bars on which members are compared. Daily closes that share one timestamp
    need no change; if members close at different times, use `1d`."""
    lateness: Duration = 5.0
    """How long a bar stays open after its end, and how long a partition must be quiet to count as
    idle."""
    peers: PeersWatch = Field(default_factory=PeersWatch)
    """Raises `peer_divergence` when a member leaves its group."""
    market_move: MarketMoveWatch = Field(default_factory=MarketMoveWatch)
    """Raises `market_move` when most of a group moves together."""
    kernel: KernelWatch = Field(default_factory=KernelWatch)
    """Raises `regime_change` when the drift or volatility of some members changes for good."""
    topology: TopologyWatch = Field(default_factory=TopologyWatch)
    """Raises `correlation_break` when clusters of correlated members form or fall apart."""

    @property
    def in_use(self) -> bool:
        return bool(self.file or self.members)
