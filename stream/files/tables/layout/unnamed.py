"""The fields of a table that has no header, and symbols under a name that we do not know."""

import numpy as np

from .....config.feed import BAR_FIELDS
from ....fields.values import side_of
from ...job import Job
from . import behaviour
from .sample import Column
from .times import TimeLayout

Fields = dict[str, Column]
FLAT_BAR = ("first", "second", "third", "fourth")
COLUMNS_JUDGED = 20
ROWS_TO_TELL_AN_ID = 10


def symbol_column(unused: list[Column], prices: behaviour.Values, job: Job) -> Fields:
    """A column of text by which the prices fall into series, if there is one."""
    for column in () if job.settings.feed.symbol else unused:
        is_flag = column.mostly(lambda cell: side_of(cell) or cell.lower() in ("true", "false"))
        if column.holds_text and not is_flag and behaviour.tells_series_apart(column.cells, prices):
            job.warn(f"{column.title} was taken for the symbol; see --column and --symbol")
            return {"symbol": column}
    return {}


def unnamed_fields(
    rest: list[Column], time: TimeLayout, chosen: Fields, mark: str, job: Job
) -> Fields:
    values = {c: c.numbers(mark) for c in rest[:COLUMNS_JUDGED] if c.holds_numbers}
    numeric = list(values)
    while len(numeric) > 1 and _is_bookkeeping(numeric[0], values[numeric[0]], time, mark):
        del numeric[0]
    if not numeric:
        raise job.refusal("it has no header, and no column of numbers beside the time")
    fields: Fields = {}
    for column in rest:
        if column.holds_text and column.mostly(side_of):
            fields.setdefault("side", column)
        elif column.holds_text and column.place < numeric[0].place and _could_be_names(column):
            fields.setdefault("symbol", column)
    fields |= chosen
    if "symbol" not in fields:
        fields |= symbol_column(rest, values[numeric[0]], job)
    labels = fields["symbol"].cells if "symbol" in fields else [""] * len(numeric[0].cells)
    for start in range(min(2, len(numeric) - 3)):
        bar = {column: values[column] for column in numeric[start : start + 4]}
        if prices := bar_fields(bar, job):
            return prices | dict(zip(["size"], numeric[start + 4 :], strict=False)) | fields
    places = _by_behaviour([values[column] for column in numeric], labels)
    if places is None:
        raise job.refusal(
            f"it has no header, and the price could be any of {len(numeric)} columns; give its "
            "number with --column price=N"
        )
    return {name: numeric[place] for name, place in places.items() if place < len(numeric)} | fields


def bar_fields(bar: dict[Column, behaviour.Values], job: Job) -> Fields:
    """The fields of these four columns, if they are a bar's. While every bar is flat any order
    will do, and all four are kept as FLAT_BAR, to be judged again by later rows."""
    columns, four = list(bar), list(bar.values())
    if not (orders := behaviour.bar_orders(four)):
        return {}
    fields = {name: columns[at] for name, at in zip((*BAR_FIELDS, "price"), orders[0], strict=True)}
    if behaviour.are_flat(four):
        return fields | dict(zip(FLAT_BAR, columns, strict=True))
    if len(closes := list(dict.fromkeys(columns[order[3]] for order in orders))) > 1:
        raise job.refusal(
            "it has no header, and the order of its bars' prices is ambiguous: the close could be "
            f"{' or '.join(column.title for column in closes)}; give it with --column price=N"
        )
    return fields


def bar_around(close: Column, rest: list[Column], mark: str) -> Fields:
    """The open, high and low that go with a close which the user has chosen, if any do."""
    numeric = [column for column in rest[:COLUMNS_JUDGED] if column.holds_numbers]
    numeric = sorted([*numeric, close], key=lambda column: column.place)
    for start in range(len(numeric) - 3):
        if close in (columns := numeric[start : start + 4]):
            for order in behaviour.bar_orders([column.numbers(mark) for column in columns]):
                if columns[order[3]] is close:
                    return {name: columns[at] for name, at in zip(BAR_FIELDS, order, strict=False)}
    return {}


def _could_be_names(column: Column) -> bool:
    """Not if the texts are long and never repeat, as trade ids do."""
    return len(set(column.filled)) < len(column.filled) or len(column.filled[0]) < 24


def _is_bookkeeping(column: Column, values: behaviour.Values, time: TimeLayout, mark: str) -> bool:
    """Whether a column ahead of the prices is an id, a second time or a bar's length."""
    if column.holds_epochs and behaviour.distance(values, time.column.numbers(mark)) < 0.01:
        return True
    if column.place < time.column.place and len(set(column.filled)) == 1:
        return column.filled[0].isdigit()
    is_sure = len(values) >= ROWS_TO_TELL_AN_ID or column.place < time.column.place
    return (is_sure or len(column.filled[0]) >= 7) and behaviour.counts_up(values)


def _by_behaviour(values: list[behaviour.Values], labels: list[str]) -> dict[str, int] | None:
    alike = 1
    while alike < len(values) and behaviour.distance(values[0], values[alike]) < 0.02:
        alike += 1
    if alike in (2, 3):
        bid_first = behaviour.bid_comes_first(*values[alike - 2 : alike])
        if bid_first is None:
            return None
        quote = {"bid": alike - 1 - bid_first, "ask": alike - 2 + bid_first}
        return quote if alike == 2 else {"price": 0, **quote, "size": 3}
    series = np.unique(labels, return_inverse=True)[1]
    # Sizes in round lots repeat more often than not, so the larger steps are the ones that tell.
    steps = [behaviour.roughness(column, series, 0.9) for column in values[:3]]
    smooth = [step < 0.25 for step in steps]
    fractional = [bool((np.nan_to_num(column) % 1 != 0).any()) for column in values[:3]]
    if alike > 3 or (len(values) >= 3 and all(smooth) and all(fractional) and len(labels) > 5):
        return None
    if len(values) > 1 and fractional[1] and not fractional[0] and 0 < steps[1] < 0.01:
        return {"price": 1, "size": 0} if not 0 < steps[0] < 0.01 else None
    if len(values) > 1 and not smooth[0] and smooth[1]:
        return {"price": 1, "size": 0} if fractional[1] else None
    return {"price": 0, "size": 1} if smooth[0] or len(values) <= 2 else None
