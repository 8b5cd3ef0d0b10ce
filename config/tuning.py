"""The settings that can change while workers run: those that say how ticks are judged."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import orjson

from .errors import InputError
from .groups import GroupSettings, GroupWatch
from .loading import Table, settings_from
from .settings import Settings
from .watches import Instrument

KEYS = (*Instrument.model_fields, "profile", "desk_budget", "symbols", "watches")
GROUP_KEYS = tuple(name for name, value in GroupSettings() if isinstance(value, GroupWatch))
SECRET = re.compile(r"passw|passphrase|secret|token|credential|api.?key|private.?key", re.I)
LOGIN = re.compile(r"://[^/\s]*:[^/\s]*@")  # in an address


def tuning_of(chosen: Table) -> Table:
    """The part of a settings file that can be applied. No other key can hold a secret of ours."""
    tuning = {key: chosen[key] for key in KEYS if key in chosen}
    if groups := {key: each for key, each in chosen.get("groups", {}).items() if key in GROUP_KEYS}:
        tuning["groups"] = groups
    return tuning


def fixed_keys(chosen: Table) -> list[str]:
    """The keys of a settings file that workers read only when they start."""
    fixed = [key for key in chosen if key not in (*KEYS, "groups")]
    return fixed + [f"groups.{key}" for key in chosen.get("groups", {}) if key not in GROUP_KEYS]


def refuse_secrets(tuning: Table) -> None:
    """An installed detector may take any parameter."""
    for key, value in _flat(tuning):
        _, found, parameter = key.partition(".parameters.")
        if found and _looks_secret(parameter, value):
            raise InputError(
                f"{key} looks like a secret, which must not go on the control topic; "
                "let the detector read it from the workers' environment"
            )


def _looks_secret(key: str, value: Any) -> bool:
    return bool(SECRET.search(key) or LOGIN.search(str(value)))


def tuned(own: Settings, tuning: Table | None) -> Settings:
    """A key that the tuning leaves out has its default, so that all workers agree."""
    if tuning is None:
        return own
    if not isinstance(tuning.get("groups", {}), dict):
        raise InputError("applied settings: groups must be a table")
    applied = settings_from(tuning_of(tuning), " (applied)")
    groups = own.groups.model_copy(update={key: getattr(applied.groups, key) for key in GROUP_KEYS})
    return own.model_copy(update={key: getattr(applied, key) for key in KEYS} | {"groups": groups})


def in_force(settings: Settings) -> Table:
    """Every key that can be applied, with its value as JSON has it."""
    table = settings.model_dump(mode="json", include={*KEYS, "groups"}, by_alias=True)
    table["symbols"] = [
        each.model_dump(mode="json", exclude_unset=True) for each in settings.symbols
    ]
    for watch in table["watches"].values():
        parameters = watch["parameters"]
        for key, value in parameters.items():
            if any(_looks_secret(*each) for each in _flat({key: value})):
                parameters[key] = "***"
    return tuning_of(table)


def differences(before: Table, after: Table) -> list[str]:
    """A line for each key that differs between two results of `in_force`."""
    old, new = dict(_flat(before)), dict(_flat(after))
    return [
        f"{key}: {_shown(old.get(key))} -> {_shown(new.get(key))}"
        for key in dict.fromkeys([*new, *old])
        if old.get(key) != new.get(key)
    ]


def _flat(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, list) and all(isinstance(each, dict) for each in value):
            value = {str(number): each for number, each in enumerate(value, 1)}
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _shown(value: Any) -> str:
    return "unset" if value is None else orjson.dumps(value).decode().removesuffix(".0")
