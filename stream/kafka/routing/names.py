"""The names that some feeds give once to their instrument ids, kept for the next router."""

import threading
from collections import defaultdict
from contextlib import suppress

import orjson
from confluent_kafka import Consumer
from confluent_kafka.admin import AdminClient

from ..broker.topics import end_offsets
from ..restoring import read_through
from ..stage import Place, Record

Owner = tuple[str, int]  # an input partition, by its topic's id


class Names:
    """One input partition's. The decoder changes `working`; each change is accepted or undone."""

    def __init__(self, owner: Owner, known: dict[str, str]) -> None:
        self._owner, self._known, self.working = owner, known, dict(known)

    @property
    def changed(self) -> bool:
        return self.working != self._known

    def undo(self) -> None:
        self.working = dict(self._known)

    def accept(self, topic: str) -> list[Record]:
        """The records that store the changes."""
        before, self._known = self._known, dict(self.working)
        changes: dict[str, bytes | None] = dict.fromkeys(before.keys() - self.working.keys())
        for code, name in self.working.items():
            if before.get(code) != name:
                changes[code] = name.encode()
        return [
            Record(topic, orjson.dumps([*self._owner, code]), name, 0)
            for code, name in changes.items()
        ]


def stored_names(
    admin: AdminClient, reader: Consumer, place: Place, cancelled: threading.Event
) -> dict[Owner, dict[str, str]]:
    found = defaultdict[Owner, dict[str, str]](dict)
    end = end_offsets(admin, [place], committed=False, all_or_none=True)[place]
    for message in read_through(reader, place, 0, end, cancelled):
        with suppress(ValueError, TypeError):
            topic_id, number, code = orjson.loads(message.key() or b"")
            found[topic_id, number].pop(code, None)
            if (name := message.value()) is not None:
                found[topic_id, number][code] = name.decode()
    return found
