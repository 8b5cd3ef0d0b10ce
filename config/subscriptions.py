"""The subscriptions file: who gets which alerts, and when not."""

import os
import re
from datetime import UTC, datetime, time, timedelta
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BeforeValidator, Field, PositiveInt, model_validator

from .errors import InputError
from .loading import read_toml
from .section import Duration, Section, suggestion, validated
from .watches import GroupKind, Names, RuleKind, StatisticalKind

KINDS = (*get_args(StatisticalKind), *get_args(RuleKind), *get_args(GroupKind))
DAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")

# For each type of subscriber, the keys that it needs and the further ones that it takes.
DESTINATION_KEYS = {
    "alertmanager": ({"url"}, {"authorization", "hold"}),
    "webhook": ({"url", "secret"}, {"authorization"}),
    "slack": ({"url"}, set()),
    "file": ({"path"}, set()),
}


def _among(known: tuple[str, ...], what: str) -> AfterValidator:
    def check(names: tuple[str, ...]) -> tuple[str, ...]:
        for name in names:
            if name not in known:
                raise ValueError(f"unknown {what} {name!r}; {suggestion(name, known)}")
        return names

    return AfterValidator(check)


def _name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9_-]{1,64}", name):
        raise ValueError("a subscriber's name has 1 to 64 letters, digits, dashes or underscores")
    return name


def _not_a_number(value: object) -> object:
    if isinstance(value, int | float):  # pydantic would read 22 as 22 seconds past midnight
        raise ValueError('write a time like "22:00", and a date and time like 2026-03-02T22:00:00Z')
    return value


def _utc_unless_given(moment: datetime) -> datetime:
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)


Moment = Annotated[datetime, BeforeValidator(_not_a_number), AfterValidator(_utc_unless_given)]
TimeOfDay = Annotated[time, BeforeValidator(_not_a_number)]


class Secret(Section):
    """Where a secret is kept: `{env = "NAME"}` or `{file = "path"}`."""

    env: str | None = None
    """The environment variable that holds the secret."""
    file: Path | None = None
    """The file that holds the secret, relative to the subscriptions file."""

    @model_validator(mode="before")
    @classmethod
    def _one_place(cls, table: Any) -> Any:
        if not isinstance(table, dict) or len(table) != 1:
            raise ValueError('say where the secret is kept: {env = "NAME"} or {file = "path"}')
        return table

    def read(self, folder: Path) -> str:
        """Raises ValueError, which never quotes the secret."""
        try:
            path = self.file and folder / self.file
            text = path.read_text("utf-8-sig") if path else os.getenv(self.env or "", "")
        except OSError as error:
            raise ValueError(f"cannot read {error.filename}: {error.strerror}") from None
        except UnicodeDecodeError:
            raise ValueError(f"{self.file} is not UTF-8 text") from None
        if not text.strip():
            raise ValueError(f"{self.file} is empty" if self.file else f"{self.env} is not set")
        return text.strip()


class Filter(Section):
    """An alert must fit every list that is given, and any one entry of each."""

    symbols: Names = ()
    """Only alerts of symbols that match one of these patterns."""
    except_symbols: Names = ()
    """No alerts of symbols that match one of these patterns."""
    groups: Names = ()
    """Only alerts of groups whose name matches one of these patterns."""
    kinds: Annotated[Names, _among(KINDS, "kind")] = ()
    """Only alerts of these kinds."""
    severities: Annotated[Names, _among(("warning", "critical"), "severity")] = ()
    """Only alerts of these severities: `warning`, `critical`."""


class RateLimit(Section):
    alerts: PositiveInt
    """How many alerts go through in each period."""
    per: Duration
    """The length of the period, counted from its first alert."""


class Subscription(Filter):
    type: Literal["alertmanager", "webhook", "slack", "file"]
    """Where the alerts go."""
    url: Annotated[Secret | str | None, Field(repr=False)] = None
    """The receiver's address, as text or as a secret. Every type but `file` needs it."""
    secret: Secret | None = None
    """The key that signs a webhook's requests. Type `webhook` needs it."""
    authorization: Secret | None = None
    """The whole value of the Authorization header, such as `Bearer TOKEN`, for `alertmanager` and
    `webhook`."""
    path: Path | None = None
    """The file that type `file` appends to, relative to the subscriptions file."""
    hold: Duration = 360.0
    """The least time for which an alert fires in Alertmanager. Keep it above `group_wait` and
    `group_interval` there; the default is a minute above Alertmanager's own."""
    max_age: Duration | None = None
    """Incidents that ended longer ago than this are summed up, and not delivered. Unless it is set,
    `alertmanager` and `slack` take 1h, and `webhook` and `file` get every incident."""
    rate_limit: RateLimit | None = None
    """Holds back the alerts beyond a number in each period, and then sends one digest of them."""
    prefer_market_moves: Duration | None = None
    """How long a member's price and volume alerts wait for a `market_move` of its group that would
    stand in for them. Make it longer than the groups' `bar` and `lateness` together."""
    follow_actions: bool = True
    """Whether the console's mutes and acknowledgements hold alerts back. Set it to false for an
    archive."""

    @model_validator(mode="after")
    def _keys_fit_the_type(self) -> Self:
        needed, optional = DESTINATION_KEYS[self.type]
        for key in ("url", "secret", "authorization", "path", "hold"):
            if key in needed and key not in self.model_fields_set:
                raise ValueError(f"type {self.type!r} needs the key {key!r}")
            if key in self.model_fields_set and key not in needed | optional:
                raise ValueError(f"type {self.type!r} takes no {key!r}")
        if self.prefer_market_moves and self.kinds and "market_move" not in self.kinds:
            raise ValueError("prefer_market_moves needs market_move among the kinds")
        return self


class Silence(Filter):
    """Matching alerts are not delivered between two moments."""

    subscribers: Names = ()
    """The subscribers that it applies to. Empty means all."""
    start: Moment = datetime(1970, 1, 1, tzinfo=UTC)
    """When it begins, such as `2026-03-02T09:00:00Z`. A time without an offset is UTC."""
    end: Moment
    """When it ends."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.end <= self.start:
            raise ValueError("end must come after start")
        return self

    def covers(self, seconds: float) -> bool:
        return self.start.timestamp() <= seconds < self.end.timestamp()


class QuietWindow(Filter):
    """A silence that recurs. It starts on each of `days`, and may end on the next."""

    subscribers: Names = ()
    """The subscribers that it applies to. Empty means all."""
    days: Annotated[Names, _among(DAYS, "day"), Field(min_length=1)] = DAYS
    """The days on which it starts."""
    start: TimeOfDay = time(0)
    """The time of day at which it starts. Without `start` and `end`, it lasts the whole day."""
    end: TimeOfDay = time(0)
    """The time of day at which it ends: on the next day, unless this is later than `start`."""
    timezone: ZoneInfo = ZoneInfo("UTC")
    """The zone of `start` and `end`, such as `America/New_York`."""

    @model_validator(mode="after")
    def _no_offsets(self) -> Self:
        if self.start.tzinfo or self.end.tzinfo:
            raise ValueError("give start and end without an offset, and set timezone")
        return self

    def covers(self, seconds: float) -> bool:
        now = datetime.fromtimestamp(seconds, self.timezone)
        today, yesterday = (DAYS[(now - timedelta(back)).weekday()] in self.days for back in (0, 1))
        if self.start < self.end:
            return today and self.start <= now.time() < self.end
        return (today and now.time() >= self.start) or (yesterday and now.time() < self.end)


class Subscriptions(Section):
    subscribers: Annotated[
        dict[Annotated[str, AfterValidator(_name)], Subscription], Field(min_length=1)
    ]
    """One receiver of alerts. An alert must fit every filter list that is given, and any one entry
    of each."""
    silences: tuple[Silence, ...] = ()
    """Matching alerts are not delivered between two moments."""
    quiet_windows: tuple[QuietWindow, ...] = ()
    """A silence that recurs every week."""

    @model_validator(mode="after")
    def _names_exist(self) -> Self:
        for silence in self._every_silence():
            for name in set(silence.subscribers) - self.subscribers.keys():
                raise ValueError(f"no subscriber {name!r}; {suggestion(name, self.subscribers)}")
        return self

    def silences_of(self, name: str) -> list[Silence | QuietWindow]:
        every = self._every_silence()
        return [each for each in every if not each.subscribers or name in each.subscribers]

    def _every_silence(self) -> list[Silence | QuietWindow]:
        return [*self.silences, *self.quiet_windows]


def load_subscriptions(path: Path) -> Subscriptions:
    table = read_toml(path)
    if not isinstance(table.get("subscribers"), dict):
        raise InputError(f"{path} names no subscribers; give each a table [subscribers.NAME]")
    return validated(Subscriptions, table, f"subscriptions ({path})")
