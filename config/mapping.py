"""Mappings: TOML files that say where the fields of a tick stand in a feed's JSON."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from .errors import InputError
from .loading import read_toml
from .section import Section, suggestion, validated

MAPPINGS = Path(__file__).with_name("mappings")


def _listed(value: object) -> object:
    return value if isinstance(value, list) else [value]


def _dotted(table: object) -> object:
    """TOML makes nested tables of `data.type = "trade"`, which we want back as one path."""
    if not isinstance(table, dict):
        return table
    flat: dict[str, object] = {}
    for key, value in table.items():
        inner = _dotted(value)
        if isinstance(inner, dict):
            flat |= {f"{key}.{path}": wanted for path, wanted in inner.items()}
        else:
            flat[key] = value
    return flat


Paths = Annotated[tuple[Annotated[str, Field(min_length=1)], ...], BeforeValidator(_listed)]
Values = Annotated[tuple[bool | int | str, ...], BeforeValidator(_listed)]
Conditions = Annotated[dict[str, Values], BeforeValidator(_dotted)]
Decimals = Annotated[int, Field(ge=0, le=18)]


class SkipRule(Section):
    when: Conditions = Field(default_factory=dict)


class UnwrapRule(SkipRule):
    path: str


class TickRule(SkipRule):
    each: str | None = None
    where: Conditions = Field(default_factory=dict)
    symbol: Paths = ()
    symbol_prefix: str = ""
    ts: Annotated[Paths, Field(min_length=1)]
    time_unit: Literal["s", "ms", "us", "ns"] | None = None
    price: Paths = ()
    bid: Paths = ()
    ask: Paths = ()
    price_decimals: Decimals = 0
    size: Paths = ()
    size_decimals: Decimals = 0
    side: Paths = ()
    buy: Values = ()
    sell: Values = ()
    venue: Paths = ()
    condition: Paths = ()
    seq: Paths = ()

    @model_validator(mode="after")
    def _needs_a_price(self) -> Self:
        if not (self.price or self.bid or self.ask):
            raise ValueError("give the path of `price`, or of `bid` and `ask`")
        return self


class FeedMapping(Section):
    unwrap: tuple[UnwrapRule, ...] = ()
    ticks: Annotated[tuple[TickRule, ...], Field(min_length=1)]
    skip: tuple[SkipRule, ...] = ()


def built_in_names() -> list[str]:
    return sorted(path.stem for path in MAPPINGS.glob("*.toml"))


def load_mapping(name: str) -> FeedMapping:
    """A built-in mapping by its name, or the user's by its path."""
    path = MAPPINGS / f"{name}.toml" if name in built_in_names() else Path(name)
    if not path.suffix and not path.exists():
        advice = suggestion(name, built_in_names())
        raise InputError(f"mapping {name!r} is neither a file nor built in; {advice}")
    return validated(FeedMapping, read_toml(path), f"mapping ({name})")
