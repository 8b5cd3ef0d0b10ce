"""Settings in layers: defaults, profile, file, TICKWATCH_* variables, flags."""

import difflib
import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .errors import InputError
from .section import suggestion, validated
from .settings import Settings

PROFILES = Path(__file__).with_name("profiles")
PREFIX = "TICKWATCH_"

Table = dict[str, Any]


def load_settings(
    path: Path | str | None = None, overrides: Mapping[str, Any] | None = None
) -> Settings:
    """The settings in force. `overrides` has dotted keys, and its None values are passed over."""
    return settings_from(chosen_settings(path, overrides), f" ({path})" if path else "")


def chosen_settings(
    path: Path | str | None, overrides: Mapping[str, Any] | None, beneath: Table | None = None
) -> Table:
    """What the user has set, with no defaults."""
    chosen = _merged(beneath or {}, read_toml(Path(path)) if path else {})
    for key, value in (*_variables().items(), *(overrides or {}).items()):
        if value is not None:
            chosen = _merged(chosen, _nested(key, value))
    return chosen


def settings_from(chosen: Table, origin: str = "") -> Settings:
    profile = _profile(str(chosen.get("profile", "market")))
    own = chosen.get("watches")
    for name, watch in profile["watches"].items():
        if isinstance(own, dict) and name in own:  # whoever tunes a watch wants it to run
            watch["enabled"] = True
    return validated(Settings, _merged(profile, chosen), f"settings{origin}")


def read_toml(path: Path) -> Table:
    try:
        raw = path.read_bytes()
        encoding = "utf-16" if raw.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig"
        return tomllib.loads(raw.decode(encoding))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8 text; save it as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None


def _profile(name: str) -> Table:
    known = {path.stem: path for path in PROFILES.glob("*.toml")}
    if name not in known:
        raise InputError(f"unknown profile {name!r}; {suggestion(name, known)}")
    table = read_toml(known[name])
    base = table.pop("extends", None)
    return _merged(_profile(base), table) if base else table


def _variables() -> Table:
    found = {}
    for name, text in os.environ.items():
        if not name.startswith(PREFIX):
            continue
        key = name.removeprefix(PREFIX).lower().replace("__", ".")
        table = key.partition(".")[0]
        # Kubernetes sets TICKWATCH_PORT and the like, and users name their secrets this way,
        # so a variable counts only if it names a setting or looks like a slip for one.
        if "." in key or difflib.get_close_matches(table, Settings.model_fields, cutoff=0.8):
            found[key] = _list_or_text(name, text)
    return found


def _list_or_text(name: str, text: str) -> Any:
    if not (text.startswith("[") and text.endswith("]")):
        return text
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        raise InputError(f'{name} is not a TOML list; write it like ["a", "b"]') from None


def _nested(key: str, value: Any) -> Table:
    first, _, rest = key.partition(".")
    return {first: _nested(rest, value) if rest else value}


def _merged(lower: Table, upper: Table) -> Table:
    merged = dict(lower)
    for key, value in upper.items():
        both_tables = isinstance(value, dict) and isinstance(lower.get(key), dict)
        merged[key] = _merged(lower[key], value) if both_tables else value
    return merged
