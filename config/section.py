"""What every table of settings shares: strict keys, durations and readable errors."""

import difflib
import re
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from .errors import InputError

SECONDS_PER_UNIT = {"ms": 0.001, "s": 1, "m": 60, "h": 3600, "d": 86_400}
LONGEST_DURATION = 3650 * SECONDS_PER_UNIT["d"]


def _seconds(value: object) -> object:
    if not isinstance(value, str):
        return value
    match = re.fullmatch(r"\s*(\d+(?:\.\d+)?)\s*(ms|s|m|h|d)?\s*", value)
    if not match:
        raise ValueError(f"{value!r} is not a duration; write it like 500ms, 30s, 5m, 2h or 1d")
    return float(match[1]) * SECONDS_PER_UNIT[match[2] or "s"]


Duration = Annotated[float, BeforeValidator(_seconds), Field(gt=0, le=LONGEST_DURATION)]
"""Seconds, written as a number or as text such as "5m"."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name."""
    names = sorted(known)
    nearest = difflib.get_close_matches(word, names, n=1)
    return f"did you mean {nearest[0]!r}?" if nearest else f"choose from {', '.join(names)}"


class Section(BaseModel):
    """A table of settings that refuses keys it does not know.

    The docstring under each key is its entry in docs/reference/settings.md.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: Any) -> Any:
        known = [field.alias or name for name, field in cls.model_fields.items()]
        for key in table if isinstance(table, Mapping) else ():
            if key not in known:
                advice = suggestion(str(key), known) if known else "this table takes none"
                raise ValueError(f"unknown key {key!r}; {advice}")
        return table


SectionType = TypeVar("SectionType", bound=Section)


def validated(model: type[SectionType], table: Mapping[str, Any], where: str) -> SectionType:
    """Check a table. Messages never quote a value, which could be a secret."""
    try:
        return model.model_validate(table)
    except ValidationError as error:
        problems = []
        for problem in error.errors():
            path = ".".join(map(str, problem["loc"]))
            message = problem["msg"].removeprefix("Value error, ")
            problems.append(f"{path}: {message}" if path else message)
        raise InputError(f"{where}: {'; '.join(problems)}") from None
