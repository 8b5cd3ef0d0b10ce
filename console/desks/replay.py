"""A desk that shows the monitor's run over files."""

import os
import tempfile
import threading
import time
from collections.abc import Iterable, Sequence
from pathlib import Path

from ...config.errors import InputError, RunError
from ...config.settings import Settings
from ...config.tuning import in_force
from ...sinks.alert import Alert
from ...sinks.control.board import Board
from ...sinks.control.bulletins import HEALTH, SETTINGS, Bulletin, condition
from ...sinks.control.records import Record, now, read_records
from ...sinks.subscribers.entry import Entry
from ...stream import replay
from ...stream.shard.recent import Recent
from ...stream.ticks import Ticks
from ..desk import Desk

GROUP_BATCH = 4096  # a group's incident takes its ticks from those kept at the end of a batch


class ReplayDesk(Desk):
    live = False

    def __init__(self, title: str, settings: Settings, control: Path | None) -> None:
        """Actions are appended to `control`, and those already there bear on the replay."""
        board = Board(read_records(control) if control and control.exists() else ())
        super().__init__(title, settings, board)
        self._control, self._lock, self._loading = control, threading.Lock(), True
        if control:
            try:
                control.open("ab").close()
            except OSError as error:
                raise InputError(f"cannot write {control}: {error.strerror}") from None
        self._settings = replay.tuned_by(board, settings)
        self._monitor, self._recent = replay.create_monitor(self._settings), Recent()
        self._monitor.teach(board.verdicts())
        self._monitor.recent = self._recent
        self._spool = tempfile.TemporaryFile()  # noqa: SIM115  (it lasts as long as the desk)

    def run(self, batches: Iterable[Ticks]) -> list[str]:
        """Returns the closing words."""
        monitor, tally, reported = self._monitor, replay.Tally(), 0.0
        self._hear(
            Bulletin.of(SETTINGS, "", 0, {"at": now(), "in_force": in_force(self._settings)})
        )
        for whole in batches:
            size = GROUP_BATCH if self._settings.groups.in_use else max(len(whole), 1)
            for ticks in (whole[start : start + size] for start in range(0, len(whole), size)):
                tally.add(len(ticks), result := monitor.process(ticks))
                self._show(result.alerts)
            if time.monotonic() > reported + 1:
                reported = time.monotonic()
                self._report(tally)
        tally.add(0, result := replay.last_result(monitor))
        self._show(result.alerts)
        self._report(tally)
        self._hear(*self._recent.refresh(monitor.status().open_alerts, len(self.incidents.open)))
        self._loading = False
        return [*replay.advice(monitor), *tally.lines(len(monitor.symbols))]

    def _show(self, alerts: Sequence[Alert]) -> None:
        self._hear(*self._recent.take(alerts))
        self.incidents.add(Entry(each, each.to_json(), 0, 0, 0.0, 0) for each in alerts)

    def _report(self, tally: replay.Tally) -> None:
        own = {"topic": self.title, "at": now(), "rejects": tally.refused.total()}
        self._hear(Bulletin.of(HEALTH, "", 0, own | condition(self._monitor.status())))

    def _hear(self, *bulletins: Bulletin) -> None:
        for bulletin in bulletins:
            with self._lock:
                place = self._spool.seek(0, os.SEEK_END)
                self._spool.write(bulletin.value + b"\n")
            self.hear(bulletin, place, fresh=True)

    def _fetch(self, place: int) -> bytes:
        with self._lock:
            self._spool.seek(place)
            return self._spool.readline()

    def publish(self, record: Record) -> None:
        with self._lock:
            try:
                if self._control:
                    _append(self._control, record)
            except OSError as error:
                raise RunError(f"cannot write {self._control}: {error.strerror}") from None
            self.board.add(record)

    @property
    def loading(self) -> bool:
        return self._loading

    @property
    def notices(self) -> list[str]:
        if self._control or not self.board.records:
            return []
        return [
            "Your actions end with this replay. To keep them, export the audit trail, "
            "or start the console with --control FILE."
        ]


def _append(path: Path, record: Record) -> None:
    with path.open("a+b") as file:
        file.seek(0)
        if file.read(2) in (b"\xff\xfe", b"\xfe\xff"):
            raise RunError(f"{path} is UTF-16; save it as UTF-8 to add to it")
        file.seek(max(file.seek(0, os.SEEK_END) - 1, 0))
        mend = b"" if file.read(1) in (b"", b"\n") else b"\n"
        file.write(mend + record.to_json() + b"\n")
        file.flush()
        os.fsync(file.fileno())
