"""Which alerts a reader gets: its filter and its silences, applied to whole incidents."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from ...config.subscriptions import Filter, QuietWindow, Silence
from ...config.watches import matches
from ..alert import WHOLE_FEED, Alert
from .entry import Entry

# An incident loses its resolution if the monitor's state is deleted. It must not stay for ever.
FORGET_AFTER = 7 * 86_400


def is_about(chosen: Filter, alert: Alert, symbols: Sequence[str]) -> bool:
    def fits(symbol: str) -> bool:
        listed = not chosen.symbols or matches(symbol, chosen.symbols)
        return listed and not matches(symbol, chosen.except_symbols)

    grouped = not chosen.groups or (alert.group is not None and matches(alert.group, chosen.groups))
    return _is_of_sort(chosen, alert) and grouped and any(map(fits, symbols))


def _is_of_sort(chosen: Filter, alert: Alert) -> bool:
    kind = not chosen.kinds or alert.kind in chosen.kinds
    return kind and (not chosen.severities or alert.severity in chosen.severities)


def is_wanted(chosen: Filter, alert: Alert) -> bool:
    """Whoever follows a symbol also hears of its group's incidents, and of the whole feed's."""
    if alert.symbol == WHOLE_FEED:
        return _is_of_sort(chosen, alert)
    return is_about(chosen, alert, (alert.symbol, *(alert.members or ())))


class Selection:
    """Once a reader has heard of an incident, it hears the rest, whatever the filter says.

    Silences go by the records' timestamps, so reading them again gives the same choice.
    """

    def __init__(self, wanted: Filter, silences: Sequence[Silence | QuietWindow] = ()) -> None:
        self._wanted = wanted
        self._silences = silences
        self._followed: dict[str, Entry] = {}  # the latest record of each open incident
        self._silenced: dict[str, Entry] = {}

    def take(self, entry: Entry) -> Iterator[Entry]:
        alert, incident = entry.alert, entry.alert.incident
        followed = self._followed.pop(incident, None)
        silenced = self._silenced.pop(incident, None)
        if earlier := followed or silenced:
            entry = replace(entry, first_offset=earlier.first_offset)
        elif not is_wanted(self._wanted, alert):
            return
        quiet = not followed and self._is_silenced(alert, entry.raised)
        if alert.status != "resolved":
            (self._silenced if quiet else self._followed)[incident] = entry
        if not quiet:
            if silenced:
                yield replace(silenced, recalled=entry.recalled)
            yield entry

    def advance(self, now: float) -> Iterator[Entry]:
        """The incidents that have outlasted their silence."""
        for incidents in self._followed, self._silenced:
            for name in [name for name, each in incidents.items() if _is_forgotten(each, now)]:
                del incidents[name]
        for name, entry in list(self._silenced.items()):
            if now >= entry.raised and not self._is_silenced(entry.alert, now):
                self._followed[name] = self._silenced.pop(name)
                yield replace(entry, recalled=False)

    def remembered(self) -> list[Entry]:
        return [*self._followed.values(), *self._silenced.values()]

    def _is_silenced(self, alert: Alert, when: float) -> bool:
        return any(
            silence.covers(when) and is_about(silence, alert, [alert.symbol])
            for silence in self._silences
        )


def _is_forgotten(entry: Entry, now: float) -> bool:
    return now - entry.raised > FORGET_AFTER
