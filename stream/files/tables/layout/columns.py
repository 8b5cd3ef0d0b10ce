"""Which columns of a table hold which fields of its ticks."""

import re
from dataclasses import dataclass, field

import numpy as np

from .....config.feed import BAR_FIELDS
from .....config.section import suggestion
from ....fields.names import field_of, fields_among, plain
from ...job import Job
from . import behaviour
from .sample import Column
from .times import TimeLayout, find_time
from .unnamed import Fields, bar_around, symbol_column, unnamed_fields

PRICES = ("price", "bid", "ask")
NUMBERS = (*PRICES, "size")
BID_BAR = {f"bid_{name}": name for name in BAR_FIELDS}
_QUALIFIED = (
    re.compile(r"(?P<group>.+?)\s*\((?P<name>[^()]+)\)\W*"),  # EUR/USD(Close, Ask)
    re.compile(r"(?P<group>.+?)[ ._:-]+(?P<name>(?:adj\w*\W?)?[^\W_]+(?:[ _]price)?)", re.I),
    re.compile(r"(?P<name>(?:adj\w*?[\W_])?[^\W_]+)[ ._:-]+(?P<group>.+)", re.I),
)
_NOT_A_SYMBOL = re.compile(r"prev\w*|change|chg|pct|return|diff|lag\d*|log|ma|time|day|quote", re.I)


@dataclass(frozen=True)
class Layout:
    time: TimeLayout
    fields: Fields = field(default_factory=dict)  # of a long table
    symbol: str | None = None  # of a long table whose header names it
    series: dict[str, Fields] = field(default_factory=dict)  # of a wide table, by symbol
    states_both_sides: bool = False  # as Databento, Polygon and Alpaca do: a missing one is empty
    conditions_of: str | None = None  # the built-in mapping whose sale conditions these are


def find_layout(columns: list[Column], mark: str, job: Job) -> Layout:
    """`mark` is the likelier decimal mark, which is enough to see how the numbers behave."""
    chosen = {
        name: _chosen(wanted, columns, job) for name, wanted in job.settings.feed.columns.items()
    }
    time = find_time(columns, chosen, job)
    chosen = {name: column for name, column in chosen.items() if name not in ("ts", "date")}
    taken = {*time.columns, *chosen.values()}
    rest = [column for column in columns if column not in taken]
    has_price = any(name in chosen for name in PRICES)
    if not any(column.name for column in columns):
        if "price" in chosen:
            return Layout(time, bar_around(chosen["price"], rest, mark) | chosen)
        return Layout(time, chosen if has_price else unnamed_fields(rest, time, chosen, mark, job))
    fields = _named(rest)
    if has_price:
        fields = {name: column for name, column in fields.items() if name not in PRICES}
        if "price" not in chosen or (field_of(chosen["price"].name) or ("",))[0] != "price":
            # Whatever the user has chosen to watch, it is not what these are the range of.
            fields = {name: column for name, column in fields.items() if name not in BAR_FIELDS}
    elif series := _wide(rest, fields | chosen, time, mark, job):
        if len(series) > 1:
            return Layout(time, series=series)
        ((symbol, own),) = series.items()
        labels = {name: column for name, column in fields.items() if column.holds_text}
        return _long(time, labels | own | chosen, symbol, rest, mark, job)
    return _long(time, fields | chosen, None, rest, mark, job)


def _chosen(wanted: str, columns: list[Column], job: Job) -> Column:
    found = [column for column in columns if column.name == wanted]
    found += [column for column in columns if column.name and plain(column.name) == plain(wanted)]
    if not found and wanted.isdecimal() and 1 <= int(wanted) <= len(columns):
        return columns[int(wanted) - 1]
    if not found:
        names = [
            column.name for column in columns[:50] if column.name.isprintable() and column.name
        ]
        advice = suggestion(wanted, names) if names else f"give a number from 1 to {len(columns)}"
        raise job.refusal(f"there is no column {wanted!r}; {advice}")
    return found[0]


def _named(columns: list[Column], names: list[str] | None = None) -> Fields:
    fields = {}
    for name, places in fields_among(names or [column.name for column in columns]).items():
        found = [columns[place] for place in places]
        if name in (*BAR_FIELDS, *BID_BAR):
            found = [column for column in found if column.holds_numbers or not column.filled]
        if name in NUMBERS:
            found = [column for column in found if not column.holds_text]
            # MetaTrader fills its volume, and the last price of a quote, with zeros.
            found.sort(key=lambda column: (not column.filled, name == "size" and _is_zero(column)))
        if name == "price" and len(found) > 1 and len(set(found[0].filled)) == 1:
            # Beside the last price of a live quote, "close" is yesterday's.
            found.sort(key=lambda column: not (plain(column.name) == "last" and column.filled))
        if found and name not in ("ts", "other"):
            fields[name] = found[0]
    of_bids = {name: fields.pop(own) for own, name in BID_BAR.items() if own in fields}
    if "bid" in fields:  # beside a quote, a plain high and low are those of the day so far
        fields = {name: column for name, column in fields.items() if name not in BAR_FIELDS}
        fields |= {} if "price" in fields else of_bids
    return fields


def _is_zero(column: Column) -> bool:
    return not any(cell.strip("0.,") for cell in column.filled)


def _long(
    time: TimeLayout, fields: Fields, symbol: str | None, rest: list[Column], mark: str, job: Job
) -> Layout:
    if not any(name in fields for name in PRICES):
        raise _no_price(rest, job)
    chosen = job.settings.feed.columns
    names = {plain(column.name) for column in rest}
    if "issnapshot" in names and "price" not in chosen:
        raise job.refusal("its rows are levels of an order book; export trades or quotes")
    if "bid" in fields and "price" in fields and "price" not in chosen:
        last = fields["price"]
        if (last.filled and _is_zero(last)) or "mid" in plain(last.name):  # so these are quotes
            del fields["price"]
    if "symbol" in fields and "symbol" not in chosen and _names_nothing(fields["symbol"]):
        del fields["symbol"]
    prices = next(fields[name] for name in PRICES if name in fields)
    if "symbol" not in fields:
        unused = [column for column in rest[:50] if column not in fields.values()]
        fields |= symbol_column(unused, prices.numbers(mark), job)
    if "seq" in fields and "seq" not in chosen and not _counts_by_one(fields):
        del fields["seq"]
    if "trade_id" not in fields and "size" in fields:
        ids = [column for column in rest if plain(column.name) == "id" and column.filled]
        if ids and ids[0] not in fields.values() and _mostly_differ(ids[0]):
            fields["trade_id"] = ids[0]
    if {"rtype", "publisherid"} <= names:
        fields |= {column.name: column for column in rest if column.name == "action"}
    states_both = "rtype" in names or {"bidexchange", "askexchange"} <= names
    vendor = None
    if {"conditions", "tape"} <= names and "price" in fields:
        is_polygons = "siptimestamp" in names | {plain(time.column.name)}
        vendor = "polygon" if is_polygons else "alpaca"
    return Layout(time, fields, symbol, states_both_sides=states_both, conditions_of=vendor)


def _mostly_differ(column: Column) -> bool:
    return len(set(column.filled)) > max(1, len(column.filled) / 2)


def _names_nothing(column: Column) -> bool:
    """Whether a column is empty, or is one unchanging class or id under a vague name."""
    is_vague = plain(column.name) == "series" or (
        plain(column.name) == "name" and column.holds_numbers
    )
    return len(set(column.filled)) <= is_vague


def _counts_by_one(fields: Fields) -> bool:
    numbers = fields["seq"].numbers(".")
    symbols = np.array(fields["symbol"].cells if "symbol" in fields else [""] * len(numbers))
    order = np.argsort(symbols, kind="stable")
    steps = np.diff(np.clip(numbers[order], -1e19, 1e19))[symbols[order][1:] == symbols[order][:-1]]
    steps = steps[~np.isnan(steps)]
    return len(steps) < 10 or bool((np.abs(steps) == 1).mean() >= 0.8)


def _no_price(columns: list[Column], job: Job) -> Exception:
    among = f" among {', '.join(column.title for column in columns[:12])}" if columns else ""
    return job.refusal(f"cannot tell the price{among}; name its column with --column price=NAME")


def _wide(
    rest: list[Column], fields: Fields, time: TimeLayout, mark: str, job: Job
) -> dict[str, Fields]:
    """The fields of each symbol that the header names; none if the table is a plain long one."""
    numeric = [column for column in rest if column.name and not column.holds_text]
    numeric = [column for column in numeric if not (column.holds_dates or column.holds_clocks)]
    numeric = [column for column in numeric if plain(column.name) not in ("index", "unnamed0")]
    if any(column.group for column in numeric):
        return _grouped([(column.group, column.name, column) for column in numeric])
    known = [column for column in numeric if field_of(column.name)]
    # LOW, OPEN and PX are tickers too.
    like_tickers = [c for c in known if re.fullmatch("[A-Z]{1,4}", c.name) and c.name != "LAST"]
    needed = 2 * len(known) if time.column.name.isupper() else len(known)
    among_tickers = like_tickers == known and len(numeric) > needed
    if "bid" in fields and "ask" in fields and len(numeric) < 20:
        among_tickers = False
    is_priced = any(name in fields for name in PRICES)
    if is_priced and not (among_tickers and (known or len(numeric) > 20)):
        return {}
    qualified = [parts for column in numeric if (parts := _qualified(column))]
    if 2 * len(qualified) >= len(numeric) and (series := _grouped(qualified)):
        if len(series) < len(qualified):
            return series
        # One column each, as in "Gold Price", so the columns beside them are series too.
        used = {column for _, _, column in qualified} | set(known)
        return series | {c.name: {"price": c} for c in numeric if c not in used}
    if "symbol" in fields and fields["symbol"].holds_text:
        return {"": {"price": numeric[0]}} if len(numeric) == 1 and not known else {}
    if not among_tickers or not numeric:
        return {}
    if len(numeric) <= 12:  # quotes or bars under names that we do not know
        names = " ".join(column.name.lower() for column in numeric)
        if ("bid" in names and "ask" in names) or re.search("volum|quantity|qty", names):
            raise _no_price(numeric, job)
        values = [column.numbers(mark) for column in numeric]
        starts = range(len(values) - 3)
        if any(behaviour.bar_orders(values[at : at + 4], True) for at in starts):
            raise _no_price(numeric, job)
    series = {column.name: {"price": column} for column in numeric}
    if len(series) < len(numeric):
        raise job.refusal("two columns have the same name; give each symbol one column")
    return series


def _qualified(column: Column) -> tuple[str, str, Column] | None:
    """The symbol and the field in a name such as AAPL.Close or ('Close', 'AAPL')."""
    text = column.name[:200]
    if match := re.fullmatch(r"\('(.+)', '(.+)'\)", text):
        group, name = sorted(match.groups(), key=lambda part: field_of(part) is not None)
        return group, name, column
    for pattern in _QUALIFIED:
        match = pattern.fullmatch(text)
        if not match or _NOT_A_SYMBOL.fullmatch(match["group"]):
            continue
        name = "Adj Close" if plain(match["name"]) == "adjusted" else match["name"]
        if field_of(name) or re.search("open|high|low", name, re.IGNORECASE):
            return match["group"], name, column
    return None


def _grouped(qualified: list[tuple[str, str, Column]]) -> dict[str, Fields]:
    groups: dict[str, list[tuple[str, Column]]] = {}
    for group, name, column in qualified:
        if plain(group) in ("bid", "ask"):
            group, name = "", f"{group} {name}"
        groups.setdefault(group, []).append((name, column))
    series = {}
    for group, members in groups.items():
        fields = _named([column for _, column in members], [name for name, _ in members])
        if any(name in fields for name in PRICES):
            series[group] = {
                name: fields[name] for name in (*BAR_FIELDS, *NUMBERS) if name in fields
            }
    return series
