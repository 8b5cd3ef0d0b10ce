"""Whatever a Python user has at hand, as batches of ticks."""

import os
import warnings
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from ..config.errors import InputError
from ..config.settings import Settings
from ..stream.files.opening import EmptyFileError, Frame
from ..stream.files.reading import TickFiles
from ..stream.ticks import Ticks

ACCEPTED = "a pandas or Polars frame, an Arrow table, paths, or ticks as dictionaries"


class Reader:
    """Numbers the rows of one frame after another, as if they were one table."""

    def __init__(self, settings: Settings, rows: int = 0) -> None:
        self._settings, self.rows = settings, rows

    def batches(self, data: Any, may_be_empty: bool) -> Iterator[Ticks]:
        parts = _parts(data)
        if not parts and not may_be_empty:
            raise InputError(f"there are no ticks; pass {ACCEPTED}")
        if all(isinstance(part, Ticks) for part in parts):
            yield from parts
            return
        if all(_is_record(part) for part in parts):
            names = dict.fromkeys(name for part in parts for name in part)
            parts = [{name: [part.get(name) for part in parts] for name in names}]
        files = TickFiles([self._input(part) for part in parts], self._settings)
        try:
            yield from files
        except EmptyFileError:
            if not may_be_empty:
                raise
        for text in filter(None, [*files.warnings, "\n".join(files.skipped.report())]):
            warnings.warn(text, stacklevel=4)

    def _input(self, part: Any) -> Path | Frame:
        if isinstance(part, str | os.PathLike):
            return Path(part).expanduser()
        frame = _frame(part, self.rows + 1)
        self.rows += frame.table.num_rows
        return frame


def _parts(data: Any) -> list[Any]:
    is_table = hasattr(data, "__arrow_c_stream__") or _library(data) in ("pandas", "polars")
    whole = is_table or isinstance(data, str | bytes | Mapping | Ticks)
    return [data] if whole or not isinstance(data, Iterable) else list(data)


def _library(data: object) -> str:
    """Told by name, so that neither pandas nor Polars has to be installed."""
    homes = [kind.__module__.partition(".")[0] for kind in type(data).__mro__]
    return next((home for home in homes if home in ("pandas", "polars")), "")


def _is_record(part: object) -> bool:
    return isinstance(part, Mapping) and not any(
        hasattr(value, "__len__") and not isinstance(value, str) for value in part.values()
    )


def _frame(data: Any, first_row: int) -> Frame:
    import pyarrow as pa

    library, groups, stem = _library(data), list[str](), "series"
    if library and hasattr(data, "to_frame"):  # a series of prices, perhaps named for its symbol
        stem, data = str(data.name or stem), data.to_frame("price")
    if library == "pandas":
        names, groups, columns = _pandas_columns(data)
    elif isinstance(data, Mapping):
        names, columns = [str(name) for name in data], list(data.values())
    elif library == "polars" or hasattr(data, "__arrow_c_stream__"):
        table = pa.table(data.lazy().collect() if library else data)
        names, columns = table.column_names, table.columns
    else:
        raise InputError(f"cannot read ticks from a {type(data).__name__}; pass {ACCEPTED}")
    arrays = [_array(column) for column in columns]
    if len(set(map(len, arrays))) > 1:
        raise InputError("the columns are of different lengths")
    places = [place for place, array in enumerate(arrays) if not pa.types.is_nested(array.type)]
    return Frame(
        pa.table({str(place): arrays[place] for place in places}),
        [names[place] for place in places],
        [groups[place] if groups else "" for place in places],
        stem,
        first_row,
    )


def _pandas_columns(frame: Any) -> tuple[list[str], list[str], list[Any]]:
    """Names, the symbols above them if the header has two levels, and the values."""
    index, labels, columns = frame.index, list[Any](), []
    for level, name in enumerate(index.names):
        values = index.get_level_values(level)
        if name is not None or values.dtype.kind not in "iu":  # not mere row numbers
            labels.append(name or ("ts" if values.dtype.kind == "M" else ""))
            columns.append(values)
    labels += list(frame.columns)
    columns += [frame.iloc[:, place] for place in range(frame.shape[1])]
    pairs = [(*label, "")[:2] if isinstance(label, tuple) else (label, "") for label in labels]
    return [str(name) for name, _ in pairs], [str(group) for _, group in pairs], columns


def _array(column: Any) -> Any:
    import pyarrow as pa

    if not isinstance(column, pa.ChunkedArray | pa.Array):
        try:
            column = pa.array(column)
        except (pa.ArrowException, OverflowError):  # mixed types: read as a file's text would be
            column = pa.array([None if cell is None else str(cell) for cell in column])
    if pa.types.is_dictionary(column.type) and column.type.value_type == pa.string_view():
        plain = pa.dictionary(column.type.index_type, pa.large_string())
        column = column.cast(plain)
    return column.cast(pa.large_string()) if column.type == pa.string_view() else column
