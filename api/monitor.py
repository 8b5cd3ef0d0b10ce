"""The monitor in a Python program: all at once, or tick by tick."""

import os
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Self

import orjson

from ..config.errors import InputError
from ..config.feed import FeedSettings
from ..config.loading import Table, chosen_settings, settings_from
from ..sinks.report.report import Report
from ..stream.replay import advice, create_monitor, last_result, resume
from ..stream.shard.shard import Result
from ..stream.state.parts import State
from ..stream.state.snapshots import read_state, write_state
from .alerts import Alerts
from .inputs import Reader

Config = str | os.PathLike[str] | None


def scan(data: Any, config: Config = None, **settings: Any) -> Alerts:
    """The alerts that `tickwatch replay` would give.

    `data` is a pandas or Polars frame, an Arrow table, a path, ticks as dictionaries, or a list
    of these. Settings come from the TOML file `config` and from keywords, such as `budget=3` or
    `timezone="America/New_York"`. Raises InputError for data or settings that cannot be used.
    """
    chosen = settings_from(_chosen(config, settings))
    shard, alerts = create_monitor(chosen, trace=True), []
    page = Report(Path(data).name if isinstance(data, str | os.PathLike) else "scan")

    def results() -> Iterator[Result]:
        yield from map(shard.process, Reader(chosen).batches(data, may_be_empty=False))
        yield last_result(shard)

    for result in results():
        _warn_of_rejects(result)
        page.add(result.trace, result.alerts)
        alerts += result.alerts
    for note in advice(shard):
        warnings.warn(note, stacklevel=2)
    return Alerts(alerts, page, shard.status())


class Monitor:
    """The incremental form of `scan`, with the same settings."""

    def __init__(self, config: Config = None, **settings: Any) -> None:
        self._chosen = _chosen(config, settings)
        self._settings = settings_from(self._chosen)
        self._shard, self._reader = create_monitor(self._settings), Reader(self._settings)

    def update(self, data: Any) -> Alerts:
        """Take the next ticks, in any form that `scan` takes, and return what they raise."""
        alerts = []
        # Read it all first, so that input which fails halfway changes nothing.
        for ticks in list(self._reader.batches(data, may_be_empty=True)):
            result = self._shard.process(ticks)
            _warn_of_rejects(result)
            alerts += result.alerts
        self._shard.take_decisions()  # only a Kafka worker needs them, and they would pile up
        return Alerts(alerts)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Store what it has learned, its open incidents and its settings, without secrets."""
        kept = {key: value for key, value in self._chosen.items() if key != "kafka"}
        kept = orjson.loads(orjson.dumps(kept, default=_plain, option=orjson.OPT_SERIALIZE_NUMPY))
        kept.get("feed", {}).pop("schema_registry", None)
        state = self._shard.save()
        own = {"settings": kept, "rows": self._reader.rows}
        write_state(Path(path), State(state.arrays, state.details | {"monitor": own}))

    @classmethod
    def load(cls, path: str | os.PathLike[str], config: Config = None, **settings: Any) -> Self:
        """Carry on from `save`, or from `tickwatch replay --save-state`.

        Keywords change the saved settings, and `config` replaces them.
        """
        state = read_state(Path(path))
        own = state.details.get("monitor", {})
        saved = {} if config else own.get("settings", {})
        monitor = cls(config, **chosen_settings(None, _dotted(settings), beneath=saved))
        monitor._reader.rows = own.get("rows", 0)
        for note in resume(monitor._shard, Path(path), state):
            warnings.warn(note, stacklevel=2)
        return monitor


def _chosen(config: Config, keywords: Mapping[str, Any]) -> Table:
    if not isinstance(config, str | os.PathLike | None):
        raise InputError("config is the path of a TOML file; give other settings as keywords")
    return chosen_settings(Path(config) if config else None, _dotted(keywords))


def _dotted(keywords: Mapping[str, Any]) -> Table:
    """Settings about reading need no `feed=` around them, as their flags do not."""
    return {
        f"feed.{key}" if key in FeedSettings.model_fields else key: value
        for key, value in keywords.items()
    }


def _plain(value: Any) -> Any:
    return list(value) if isinstance(value, set | frozenset) else os.fspath(value)


def _warn_of_rejects(result: Result) -> None:
    if result.rejects:
        text = f"{len(result.rejects):,} tick(s) refused: {result.rejects[0].detail}"
        warnings.warn(text, stacklevel=3)
