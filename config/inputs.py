"""The topics that `run` reads."""

import re
from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase
from typing import Annotated, Any

from pydantic import AfterValidator, Field, model_validator

from .section import Section


def _name_or_pattern(text: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9._*?!\[\]-]{1,249}", text) or text in (".", ".."):
        raise ValueError(
            "give one topic's name, of letters, digits, dots, dashes or underscores, "
            "or a shell-style pattern such as trades-*"
        )
    return text


class Input(Section):
    """One `[[inputs]]` table."""

    topic: Annotated[str, AfterValidator(_name_or_pattern)]
    """A topic's name, or a shell-style pattern that also takes in topics made later."""
    mapping: str | None = None
    """How to read its messages. Unset, `feed.mapping` applies."""
    venue: Annotated[str, Field(min_length=1, max_length=128)] | None = None
    """The venue of all its ticks, in place of any that the messages name."""

    @model_validator(mode="before")
    @classmethod
    def _from_text(cls, table: Any) -> Any:
        return {"topic": table} if isinstance(table, str) else table

    @property
    def is_pattern(self) -> bool:
        return any(mark in self.topic for mark in "*?[")

    def fits(self, topic: str) -> bool:
        return fnmatchcase(topic, self.topic)


class Overlap(Input):
    """The topics that a table has in common with a flag's pattern. There may be none."""

    within: str

    @property
    def is_pattern(self) -> bool:
        return True

    def fits(self, topic: str) -> bool:
        return super().fits(topic) and fnmatchcase(topic, self.within)


def input_for(topic: str, inputs: Iterable[Input]) -> Input | None:
    """The first that fits."""
    return next((each for each in inputs if each.fits(topic)), None)


def narrowed(inputs: Sequence[Input], topics: Sequence[Input]) -> tuple[Input, ...]:
    """Just these topics, each with the mapping and venue that `inputs` has for it."""
    chosen: list[Input] = []
    for wanted in topics:
        if wanted.is_pattern:
            chosen += [Overlap(**each.model_dump(), within=wanted.topic) for each in inputs]
        elif described := input_for(wanted.topic, inputs):
            wanted = described.model_copy(update={"topic": wanted.topic})
        chosen.append(wanted)
    return tuple(dict.fromkeys(chosen))
