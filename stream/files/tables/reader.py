"""Rows of a table into ticks."""

import re
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ....config.feed import BAR_FIELDS
from ....config.mapping import load_mapping
from ...fields.cells import marks_shown, tidy
from ...fields.times import time_advice
from ...fields.values import (
    ID_LIMIT,
    UnusableError,
    Vocabulary,
    marks_of,
    sequence_number,
    shown,
    side_of,
    taker_side,
)
from ...ticks import ABSENT, NO_ASK, NO_BID, UNJUDGED, Labels, Ticks
from ..job import Job
from .arrays import Array, Mask, as_text, distinct, fits, present, take, values
from .delimited import Rows
from .describing import describe_table
from .layout.columns import NUMBERS, PRICES, find_layout
from .layout.sample import Column
from .layout.unnamed import FLAT_BAR, bar_fields
from .number_column import NumberReader, Numbers
from .time_column import NO_TIME, TimeColumn

TOO_LONG = -2
SAMPLE_ROWS = 1000
CELLS_FOR_THE_MARK = 20_000


class TableReader:
    """Works out a table's layout from its first rows, and then reads batch after batch."""

    def __init__(
        self, columns: list[Column], first: Rows, commas_are_likely: bool, job: Job
    ) -> None:
        self._job = job
        self._numbers = NumberReader(job, commas_are_likely)
        points, commas = marks_shown(_cells_of(columns, 2000))
        self.layout = layout = find_layout(
            columns, self._numbers.mark or ".,"[commas > points], job
        )
        self.times = TimeColumn(
            job, layout.time.column.name, layout.time.cells(first)[:SAMPLE_ROWS]
        )
        self._series = list(layout.series.values()) or [layout.fields]
        self._of_bars = [name for name in BAR_FIELDS if any(name in own for own in self._series)]
        read = [column for fields in self._series for column in fields.values()]
        self.used = sorted({column.place for column in read + layout.time.columns})
        prices = [fields[name] for fields in self._series for name in PRICES if name in fields]
        others = [column for column in columns[:50] if column not in layout.time.columns]
        self._numbers.settle(_cells_of(prices), _cells_of(others))
        # Databento writes prices as whole billionths unless asked for pretty ones.
        fixed = "rtype" in {column.name for column in others} and "." not in "".join(
            _cells_of(prices)
        )
        self._price_unit = 1e9 if fixed else 1.0
        self._unjudged: set[str] = set()
        if layout.conditions_of and not job.settings.feed.judge_all_prints:
            self._unjudged = set(
                map(str, load_mapping(layout.conditions_of).ticks[0].unjudged["c"])
            )
        self._wide_codes: tuple[Any, NDArray[np.int32]] = (None, np.empty(0, np.int32))

    def describe(self) -> None:
        describe_table(self.layout, self._only_symbol, self.times.spelling, self._job)
        if self._numbers.mark == ",":
            self._job.describe("decimal commas")

    def _only_symbol(self) -> str:
        return self._job.settings.feed.symbol or self.layout.symbol or self._job.stem()

    def read(self, rows: Rows) -> Ticks:
        self._job.names.forget_if_full()
        cells = self.layout.time.cells(rows)
        time = self.times.read(cells)
        self._settle_close(rows)
        numbers = {name: self._read_numbers(name, rows) for name in (*NUMBERS, *self._of_bars)}
        if "action" in self.layout.fields:  # on other rows the price and size are an order's
            other = self._translated(rows, "action", lambda cell: cell != "T", True).astype(
                np.bool_
            )
            for name in ("price", "size"):
                numbers[name].values[other], numbers[name].given[other] = np.nan, False
        return (self._wide if self.layout.series else self._long)(rows, cells, time, numbers)

    def _settle_close(self, rows: Rows) -> None:
        fields = self.layout.fields
        if FLAT_BAR[0] in fields:
            four = [fields.pop(name) for name in FLAT_BAR]
            bar = {c: self._numbers.read(rows.columns([c.place]), True).values for c in four}
            fields |= bar_fields(bar, self._job) or dict(zip(FLAT_BAR, four, strict=True))

    def _read_numbers(self, name: str, rows: Rows) -> Numbers:
        """One field of every series, series after series."""
        count, total = len(rows.positions), len(rows.positions) * len(self._series)
        having = [at for at, fields in enumerate(self._series) if name in fields]
        result = Numbers(
            np.full(total, np.nan), np.zeros(total, np.bool_), np.zeros(total, np.bool_)
        )
        if not having:
            return result
        read = self._numbers.read(
            rows.columns([self._series[at][name].place for at in having]), name != "size"
        )
        if name != "size" and self._price_unit != 1:
            read.given &= read.values < 2.0**63
            read.values = np.where(read.given, read.values / self._price_unit, np.nan)
        if len(having) == len(self._series):
            return read
        places = np.add.outer(np.array(having) * count, np.arange(count)).ravel()
        result.values[places], result.given[places] = read.values, read.given
        result.unreadable[places] = read.unreadable
        return result

    def _long(
        self, rows: Rows, cells: Array, time: NDArray[np.int64], numbers: dict[str, Numbers]
    ) -> Ticks:
        fields, names = self.layout.fields, self._job.names
        symbol, venue, condition = (
            self._labels(rows, name, vocabulary)
            for name, vocabulary in zip(("symbol", "venue", "condition"), names.all, strict=True)
        )
        price, size = numbers["price"], numbers["size"]
        # NaN for both is how some exports fill the minutes in which nothing traded.
        filler = np.isnan(price.values) & np.isnan(size.values) & size.given
        priced = (price.given & ~filler) | numbers["bid"].given | numbers["ask"].given
        marks = self._marks(rows, numbers)
        priced |= marks & (NO_BID | NO_ASK) > 0
        keep = np.ones(len(time), np.bool_)
        if not priced.all():  # a blank row is nothing to report
            keep = np.logical_or.reduce([_has_text(rows.columns([place])) for place in self.used])
        self._drop_untimed(keep, rows, cells, time)
        for name in PRICES:
            self._drop_unreadable(keep, rows, name, numbers[name].unreadable)
        self._drop(keep, ~priced, rows, "missing_price", lambda row: "there is no price")
        self._drop(
            keep, symbol.codes == ABSENT, rows, "missing_symbol", lambda row: "there is no symbol"
        )
        overlong = np.minimum(np.minimum(symbol.codes, venue.codes), condition.codes) == TOO_LONG
        problem = (
            f"a name is longer than limits.symbol_bytes, {self._job.settings.limits.symbol_bytes}"
        )
        self._drop(keep, overlong, rows, "name_too_long", lambda row: problem)
        for name in ("size", *self._of_bars):
            if (keep & numbers[name].unreadable).any():
                cells_under = f"some cells under {fields[name].title}"
                self._job.warn(f"{cells_under} are not numbers; those ticks have no {name}")
        bar: dict[str, Any] = {name: numbers[name].values for name in self._of_bars}
        ticks = Ticks.of(
            symbol,
            time,
            price=numbers["price"].values,
            bid=numbers["bid"].values,
            ask=numbers["ask"].values,
            size=numbers["size"].values,
            side=self._sides(rows, numbers["price"].given),
            seq=self._sequence(rows),
            venue=venue,
            condition=condition,
            origin=self._job.origin,
            position=rows.positions,
            trade_id=self._trade_ids(rows),
            marks=marks,
            **bar,
        )
        return ticks if keep.all() else ticks[keep]

    def _wide(
        self, rows: Rows, cells: Array, time: NDArray[np.int64], numbers: dict[str, Numbers]
    ) -> Ticks:
        shape = len(self._series), len(time)
        priced = np.logical_or.reduce([~np.isnan(numbers[name].values) for name in PRICES]).reshape(
            shape
        )
        keep = priced.any(axis=0)
        self._drop_untimed(keep, rows, cells, time)
        for name in PRICES:
            bad_series, bad_rows = np.nonzero(
                numbers[name].unreadable.reshape(shape) & (time != NO_TIME)
            )
            details = (
                (int(rows.positions[row]), _not_a_number(rows, self._series[at][name], int(row)))
                for at, row in zip(bad_series, bad_rows, strict=True)
            )
            self._job.skipped.add(self._job.origin, "invalid_number", len(bad_rows), details)
        vocabulary = self._job.names.symbol
        if self._wide_codes[0] is not vocabulary.names:
            codes = [self._named_code(symbol) for symbol in self.layout.series]
            self._wide_codes = vocabulary.names, np.array(codes, np.int32)
        row, series = np.nonzero((priced & keep).T)
        price, bid, ask, size = (
            numbers[name].values.reshape(shape)[series, row] for name in NUMBERS
        )
        bar: dict[str, Any] = {
            name: numbers[name].values.reshape(shape)[series, row] for name in self._of_bars
        }
        return Ticks.of(
            Labels(self._wide_codes[1][series], vocabulary.names),
            time[row],
            price=price,
            bid=bid,
            ask=ask,
            size=size,
            origin=self._job.origin,
            position=rows.positions[row],
            **bar,
        )

    def _named_code(self, symbol: str) -> int:
        try:
            code = self._job.names.symbol.code(symbol)
        except UnusableError as error:
            raise self._job.refusal(f"{shown(symbol)}: {error.detail}") from None
        return self._job.names.symbol.code("unnamed") if code == ABSENT else code

    def _labels(self, rows: Rows, name: str, vocabulary: Vocabulary) -> Labels[str]:
        def code(text: str) -> int:
            try:
                return vocabulary.code(
                    text if text in vocabulary.codes else text.strip().strip('"')
                )
            except UnusableError:
                return TOO_LONG

        if name in self.layout.fields:
            return Labels(self._translated(rows, name, code, ABSENT), vocabulary.names)
        only = self._named_code(self._only_symbol()) if name == "symbol" else ABSENT
        return Labels(np.full(len(rows.positions), only, np.int32), vocabulary.names)

    def _translated(
        self, rows: Rows, name: str, meaning: Callable[[str], int], empty: int
    ) -> NDArray[np.int32]:
        """A column of few different texts, each of which is looked at once."""
        codes, texts = distinct(as_text(rows.columns([self.layout.fields[name].place])))
        return np.array([*map(meaning, texts), empty], np.int32)[codes]

    def _sides(self, rows: Rows, traded: Mask) -> NDArray[np.int32] | int:
        fields = self.layout.fields
        if "side" in fields and "action" in fields:  # Databento's: A, for ask, is a seller
            return (
                self._translated(rows, "side", lambda cell: (cell == "B") - (cell == "A"), 0)
                * traded
            )
        if "side" in fields:
            return self._translated(rows, "side", lambda cell: side_of(tidy(cell)), 0)
        if "buyer_is_maker" in fields:
            return self._translated(rows, "buyer_is_maker", lambda cell: taker_side(tidy(cell)), 0)
        return 0

    def _marks(self, rows: Rows, numbers: dict[str, Numbers]) -> NDArray[np.int32]:
        fields, marks = self.layout.fields, np.zeros(len(rows.positions), np.int32)
        if "marks" in fields:
            marks = self._translated(rows, "marks", marks_of, 0)
        if self._unjudged and "condition" in fields:
            marks |= self._translated(rows, "condition", self._condition_marks, 0)
        if self.layout.states_both_sides and "bid" in fields and "ask" in fields:
            bid, ask = (np.nan_to_num(numbers[name].values) != 0 for name in ("bid", "ask"))
            is_quote = bid | ask | ~numbers["price"].given
            marks[is_quote & ~bid] |= NO_BID
            marks[is_quote & ~ask] |= NO_ASK
        return marks

    def _condition_marks(self, cell: str) -> int:
        return 0 if self._unjudged.isdisjoint(re.findall(r"\w+", cell)) else UNJUDGED

    def _trade_ids(self, rows: Rows) -> NDArray[np.int64] | int:
        if "trade_id" not in self.layout.fields:
            return 0
        column = rows.columns([self.layout.fields["trade_id"].place])
        try:
            return values(column.cast(pa.int64()), np.int64, 0).clip(0, ID_LIMIT - 1)
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
            from ...decoding.scanning import read_ids  # only now, since numba is slow to load

            texts, ids = as_text(column).fill_null(""), np.empty(len(column), np.int64)
            bounds = np.frombuffer(texts.buffers()[1], np.int32)[texts.offset :]
            read_ids(np.frombuffer(texts.buffers()[2], np.uint8), bounds, ids)
            return ids

    def _sequence(self, rows: Rows) -> NDArray[np.int64] | int:
        if "seq" not in self.layout.fields:
            return ABSENT
        column = rows.columns([self.layout.fields["seq"].place])
        try:
            return values(column.cast(pa.int64()), np.int64, ABSENT).clip(ABSENT)
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
            return np.array([_count(cell) for cell in as_text(column).to_pylist()], np.int64)

    def _drop(
        self, keep: Mask, bad: Mask, rows: Rows, reason: str, detail: Callable[[int], str]
    ) -> None:
        if bad.any():
            dropped = np.flatnonzero(bad & keep)
            details = ((int(rows.positions[row]), detail(int(row))) for row in dropped)
            self._job.skipped.add(self._job.origin, reason, len(dropped), details)
            keep[dropped] = False

    def _drop_untimed(self, keep: Mask, rows: Rows, cells: Array, time: NDArray[np.int64]) -> None:
        untimed = time == NO_TIME
        self._drop(
            keep, untimed & ~present(cells), rows, "missing_time", lambda row: "there is no time"
        )
        self._drop(keep, untimed, rows, "invalid_time", lambda row: time_advice(_cell(cells, row)))

    def _drop_unreadable(self, keep: Mask, rows: Rows, name: str, bad: Mask) -> None:
        fields = self.layout.fields
        self._drop(
            keep, bad, rows, "invalid_number", lambda row: _not_a_number(rows, fields[name], row)
        )


def _cells_of(columns: Iterable[Column], most: int = CELLS_FOR_THE_MARK) -> list[str]:
    columns = list(columns)[:most]
    return [cell for column in columns for cell in column.filled[: most // len(columns)]]


def _cell(column: Array, row: int) -> str:
    return str(as_text(take(column, np.array([row]))).to_pylist()[0])


def _not_a_number(rows: Rows, column: Column, row: int) -> str:
    return f"{shown(_cell(rows.columns([column.place]), row))} under {column.title} is not a number"


def _has_text(column: Array) -> Mask:
    return fits(as_text(column), r"\S")


def _count(cell: str | None) -> int:
    try:
        return sequence_number(cell)
    except UnusableError:
        return ABSENT
