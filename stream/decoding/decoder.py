"""Messages in, ticks out."""

import io
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ...config.errors import InputError
from ...config.feed import BAR_FIELDS, TICK_FIELDS, ProtobufSettings
from ...config.limits import Limits
from ...config.settings import Settings
from ..fields.values import UnusableError, Vocabularies
from ..ticks import Labels, Origin, Reject, Ticks, concatenate
from .batch import PADDING, Batch, Message, Packed
from .books import BookReader, book_column
from .parsing import check_size, parse_json
from .paths import Context
from .recognition import Recogniser
from .rules import Row
from .schemas.registry import FRAME_BYTES, ID_HEADER, RegistryReader

if TYPE_CHECKING:
    from .compiled.scanner import Scanner
    from .schemas.protobuf import DescribedMessages

ROW = np.dtype("i4, i8, f8, f8, f8, f8, i1, i8, i4, i4, i8, u1, O")
BOOK_PATHS = ("symbol", "ts", "venue", "bids", "asks", "changes", "seq", "checksum")
NEWLINE = ord("\n")
SMALLEST_SCANNED_TEXT = 200_000  # for less, orjson is done before numba has loaded
LARGEST_SCANNED_TEXT = 1 << 30  # the kernel keeps places in 32 bits


@dataclass(frozen=True)
class Decoded:
    ticks: Ticks
    rejects: list[Reject]  # at most one for each message
    skipped: int  # heartbeats, subscription replies and the like
    skipped_by_reason: Counter[str] = field(default_factory=Counter)  # a few fixed words


class Decoder:
    """Results never depend on how messages are batched."""

    def __init__(self, settings: Settings, names: Vocabularies | None = None) -> None:
        feed, self._limits = settings.feed, settings.limits
        self._names = names or Vocabularies(self._limits)
        self.recogniser = Recogniser(settings, self._names)
        self._symbols: dict[str, str] = {}
        self._settings, self._may_scan = settings, True
        self._protobuf = _described(feed.protobuf, self._limits) if feed.protobuf else None
        indexed = self._protobuf.parse_indexed if self._protobuf else None
        self._registry = feed.schema_registry and RegistryReader(
            feed.schema_registry, self._limits, indexed
        )

    def decode(
        self, messages: Sequence[Message], origin: Origin, symbols: dict[str, str] | None = None
    ) -> Decoded:
        """Read records of one partition. Raises only RunError, if a schema registry is down.

        Some feeds name an instrument once, and then go by its id. `symbols` holds those names and
        is updated. A caller that can restart keeps one for each partition and stores it, in order.
        """
        known = self._symbols if symbols is None else symbols

        def message_at(row: int) -> tuple[bytes, Context]:
            each = messages[row]
            return each.value() or b"", Context(None, each.key, each.timestamp, each.headers, known)

        self._names.forget_if_full()
        positions = messages.offsets if isinstance(messages, Packed) else _offsets(messages)
        if not (self._may_scan and self._are_json(messages)):
            return self._parse(range(len(messages)), message_at, positions, origin)
        return self._scan(Batch(*_joined(messages), positions, origin, known, messages), message_at)

    def decode_lines(self, text: bytes, positions: NDArray[np.int64], origin: Origin) -> Decoded:
        """Read messages that each end in a newline."""
        ends = _newlines(text)

        def message_at(row: int) -> tuple[bytes, Context]:
            return text[ends[row - 1] + 1 if row else 0 : ends[row]], Context(symbols=self._symbols)

        self._names.forget_if_full()
        if self._may_scan and len(text) >= SMALLEST_SCANNED_TEXT and not self._protobuf:
            batch = Batch(text + PADDING, ends, positions, origin, self._symbols)
            return self._scan(batch, message_at)
        return self._parse(range(len(ends)), message_at, positions, origin)

    def parsed(self, messages: Iterable[Message]) -> Iterator[Any]:
        """The content of each record that has any, whatever it means."""
        for message in messages:
            with suppress(UnusableError):
                if value := message.value():
                    yield self._content(value, Context(headers=message.headers))

    def describe(self) -> list[str]:
        """The kinds of message met so far, and where their fields were found."""
        lines = []
        for reader in self.recogniser.used:
            shown = BOOK_PATHS if isinstance(reader, BookReader) else TICK_FIELDS
            paths = {name: getattr(reader.rule, name) for name in shown}
            found = ", ".join(f"{name} = {'|'.join(at)}" for name, at in paths.items() if at)
            lines.append(reader.label + ("" if reader.label == "tickwatch" else f" ({found})"))
        return list(dict.fromkeys(lines))

    @cached_property
    def _scanner(self) -> "Scanner":
        from .compiled.scanner import Scanner

        return Scanner(self._settings, self.recogniser, self._names)

    def _are_json(self, messages: Sequence[Message]) -> bool:
        """Where there are schemas, this takes a look at each record."""
        if not (self._registry or self._protobuf):
            return True
        return bool(messages) and all(
            (each.value() or b"").startswith(b"{")
            and not self._schema_header(Context(headers=each.headers))
            for each in messages
        )

    def _scan(self, batch: Batch, message_at: Callable[[int], tuple[bytes, Context]]) -> Decoded:
        rest = message_at, batch.positions, batch.origin
        if len(batch.text) > LARGEST_SCANNED_TEXT or not (scanned := self._scanner.read(batch)):
            return self._parse(range(len(batch.ends)), *rest)
        if not scanned.left:
            return Decoded(scanned.ticks, [], scanned.skipped.total(), scanned.skipped)
        namings, symbols = self.recogniser.namings, dict(batch.symbols if scanned.renamed else ())
        # Messages may share a position, as on one line of a file, so they are merged by number.
        parsed = self._parse(scanned.left, message_at, np.arange(len(batch.ends)), batch.origin)
        if scanned.renamed and self.recogniser.namings != namings:  # each name holds from its place
            batch.symbols.clear()
            batch.symbols.update(symbols)
            return self._parse(range(len(batch.ends)), *rest)
        ticks = replace(scanned.ticks, position=scanned.sources)
        skipped = scanned.skipped + parsed.skipped_by_reason
        if len(parsed.ticks):
            ticks = concatenate([ticks, parsed.ticks])
            ticks = ticks[np.argsort(ticks.position, kind="stable")]
        ticks = replace(ticks, position=batch.positions.take(ticks.position))
        rejects = [
            replace(each, position=int(batch.positions[each.position])) for each in parsed.rejects
        ]
        return Decoded(ticks, rejects, skipped.total(), skipped)

    def _parse(
        self,
        chosen: Iterable[int],
        message_at: Callable[[int], tuple[bytes, Context]],
        positions: NDArray[np.int64],
        origin: Origin,
    ) -> Decoded:
        rows: list[Row] = []
        sources: list[int] = []
        rejects, skipped = [], Counter[str]()
        for index in chosen:
            value, context = message_at(index)
            try:
                if value and not value.isspace():
                    self.recogniser.read(self._content(value, context), context, rows)
                if len(rows) == len(sources):
                    skipped[context.skipped] += 1
            except UnusableError as error:
                rejects.append(Reject(int(positions[index]), error.reason, error.detail))
            sources += [index] * (len(rows) - len(sources))
        table = np.array(rows, ROW)
        symbol, time, price, bid, ask, size, side, seq, venue, condition, trade_id, marks, more = (
            table[name].copy() for name in ROW.names or ()
        )
        names, details = self._names, more.tolist() if more.astype(np.bool_).any() else []
        ticks = Ticks(
            *(Labels(symbol, names.symbol.names), time, price, bid, ask, size, side, seq),
            venue=Labels(venue, names.venue.names),
            condition=Labels(condition, names.condition.names),
            origin=Labels(np.zeros(len(rows), np.int32), (origin,)),
            position=positions[np.array(sources, np.int64)],
            trade_id=trade_id,
            marks=marks,
            bars=_bars(details),
            books=book_column(details),
        )
        return Decoded(ticks, rejects, skipped.total(), skipped)

    def _content(self, value: bytes, context: Context) -> Any:
        check_size(value, self._limits)
        header = self._schema_header(context) if self._registry or self._protobuf else None
        if self._registry and (header or value[0] in FRAME_BYTES):
            return self._registry.parse(value, header)
        if self._protobuf and (header or value[0] in FRAME_BYTES):  # no field has the number 0
            framed = (header or b"") + value
            return self._protobuf.parse_indexed(io.BytesIO(framed[FRAME_BYTES.get(framed[0], 0) :]))
        if self._protobuf and not value.startswith(b"{"):
            return self._protobuf.parse(value)
        try:
            return parse_json(value, self._limits)
        except UnusableError:
            if self._registry or not (value[0] in FRAME_BYTES or self._schema_header(context)):
                raise
        problem = "the message is not JSON; if it is Avro or Protobuf, set feed.schema_registry.url"
        raise UnusableError("invalid_json", problem)

    @staticmethod
    def _schema_header(context: Context) -> bytes | None:
        return dict(context.headers() or ()).get(ID_HEADER)


def _described(settings: ProtobufSettings, limits: Limits) -> "DescribedMessages":
    try:
        from .schemas.protobuf import DescribedMessages
    except ImportError:
        raise InputError(
            "feed.protobuf needs an extra: pip install 'tickwatch[protobuf]'"
        ) from None
    return DescribedMessages(settings, limits)


def _bars(given: list[Any]) -> NDArray[np.float64] | None:
    absent = [np.nan] * len(BAR_FIELDS)
    bars = [each if type(each) is list else absent for each in given]
    return np.array(bars) if any(bar is not absent for bar in bars) else None


def _joined(messages: Sequence[Message]) -> tuple[bytes | memoryview, NDArray[np.int64]]:
    if isinstance(messages, Packed):
        return messages.text, messages.ends
    values = [message.value() or b"" for message in messages]
    values.append(PADDING)
    text = b"\n".join(values)
    ends = _newlines(text)
    if len(ends) != len(messages):  # some message has newlines of its own
        ends = np.cumsum([len(value) + 1 for value in values[:-1]]) - 1
    return text, ends


def _newlines(text: bytes) -> NDArray[np.int64]:
    return np.flatnonzero(np.frombuffer(text, np.uint8) == NEWLINE)


def _offsets(messages: Sequence[Message]) -> NDArray[np.int64]:
    if messages:
        first, last = messages[0].offset() or 0, messages[-1].offset() or 0
        if last - first == len(messages) - 1:  # offsets only rise, so none is missing
            return np.arange(first, last + 1)
    return np.array([message.offset() or 0 for message in messages], np.int64)
