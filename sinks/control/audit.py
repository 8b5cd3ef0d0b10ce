"""The audit trail: every control record, as JSON lines or as a table."""

import csv
import io
from collections.abc import Iterable
from typing import Literal

from .records import Record, Tuning, Verdict

COLUMNS = (
    "at",
    "by",
    "type",
    "incident",
    "verdict",
    "symbol",
    "venue",
    "kind",
    "until",
    "text",
    "id",
    "record",
)
FORMULA = ("=", "+", "-", "@", "\t", "\r")


def export(records: Iterable[Record], form: Literal["json", "csv"]) -> bytes:
    if form == "json":
        return b"".join(record.to_json() + b"\n" for record in records)
    text = io.StringIO()
    table = csv.writer(text)
    table.writerow(COLUMNS)
    for record in records:
        fields = record.to_dict()
        if isinstance(record, Verdict):
            fields |= fields["event"]
        elif isinstance(record, Tuning):
            fields["text"] = "; ".join(filter(None, [record.text, *record.changes]))
        table.writerow(_inert(fields.get(name, "")) for name in COLUMNS)
    return text.getvalue().encode()


def _inert(cell: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    return f"'{cell}" if cell.startswith(FORMULA) else cell
