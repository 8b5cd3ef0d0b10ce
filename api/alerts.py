"""Alerts as a Python user wants them: a sequence, a frame, a page."""

import html
from collections.abc import Iterable, Sequence
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, overload

import orjson

from ..config.errors import InputError
from ..sinks.alert import Alert
from ..sinks.report.report import Report
from ..sinks.status import ShardStatus

if TYPE_CHECKING:
    import pandas
    import pyarrow

SHOWN = 20
TIMES = "ts", "started"
NUMBERS = "observed", "expected", "strength", "p_value", "materiality"


class Alerts(Sequence[Alert]):
    """Alert records in the order in which they were raised."""

    def __init__(
        self, alerts: Iterable[Alert], page: Report | None = None, status: ShardStatus | None = None
    ) -> None:
        self._alerts, self._page, self._status = list(alerts), page, status

    def __len__(self) -> int:
        return len(self._alerts)

    @overload
    def __getitem__(self, index: int) -> Alert: ...

    @overload
    def __getitem__(self, index: slice) -> "Alerts": ...

    def __getitem__(self, index: int | slice) -> "Alert | Alerts":
        return Alerts(self._alerts[index]) if isinstance(index, slice) else self._alerts[index]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and self._alerts == list(other)

    def to_arrow(self) -> "pyarrow.Table":
        """A row for each record, with times in UTC and `source` and `evidence` as JSON text."""
        import pyarrow as pa

        def column(name: str) -> Any:
            cells = [getattr(alert, name) for alert in self._alerts]
            if name == "source":
                cells = [orjson.dumps(dict(cell)).decode() for cell in cells]
            if name == "evidence":
                cells = [cell and orjson.dumps(cell).decode() for cell in cells]
            if name in ("detectors", "members"):
                return pa.array(cells, pa.list_(pa.string()))
            kind = pa.int64() if name == "count" else pa.float64() if name in NUMBERS else None
            array = pa.array(cells, kind or pa.string())
            return array.cast(pa.timestamp("ns", "UTC")) if name in TIMES else array

        return pa.table({each.name: column(each.name) for each in fields(Alert)})

    def to_pandas(self) -> "pandas.DataFrame":
        return self.to_arrow().to_pandas()

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        """Lets `polars.DataFrame(alerts)` and DuckDB read them."""
        return self.to_arrow().__arrow_c_stream__(requested_schema)

    def report(self, path: str | Path) -> None:
        """Write the HTML page of `tickwatch replay --report`. It has prices after a `scan`."""
        page = self._page or Report("alerts")
        if not self._page:
            page.add(None, self._alerts)
        try:
            page.write(Path(path), self._status)
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}") from None

    def __repr__(self) -> str:
        incidents = len({alert.incident for alert in self._alerts})
        lines = [f"{len(self):,} record(s) of {incidents:,} incident(s)"]
        lines += [
            f"{alert.ts} {alert.status:8} {alert.kind:16} {ascii(alert.summary)[1:-1]}"
            for alert in self._alerts[:SHOWN]
        ]
        if len(self) > SHOWN:
            lines.append(f"and {len(self) - SHOWN:,} more")
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        if not self._page:
            return f"<pre>{html.escape(repr(self))}</pre>"
        # A frame of its own keeps the page's styles and the notebook's apart.
        page = html.escape(self._page.html(self._status))
        look = 'title="Alerts" style="width:100%;height:900px;border:0"'
        return f'<iframe {look} sandbox="allow-scripts" srcdoc="{page}"></iframe>'
