"""The account of rows that gave no tick."""

from collections import Counter
from collections.abc import Iterable

from ..ticks import Origin, Reject

EXAMPLES_PER_REASON = 5


class SkippedRows:
    """Counts by reason, and the first few rows of each."""

    def __init__(self, total: "SkippedRows | None" = None) -> None:
        self._total = total  # the account of all files, if this is one file's
        self.counts: Counter[str] = Counter()
        self.examples: list[tuple[Origin, Reject]] = []
        self.without_ticks = 0  # heartbeats, subscription replies and the like
        self._kinds: Counter[str] = Counter()

    def __len__(self) -> int:
        return self.counts.total()

    def add(self, origin: Origin, reason: str, count: int, rows: Iterable[tuple[int, str]]) -> None:
        """Count rows. `rows` gives positions and details, and is read only as far as needed."""
        room = range(EXAMPLES_PER_REASON - self.counts[reason])
        first = [row for _, row in zip(room, rows, strict=False)]
        self.examples += [(origin, Reject(position, reason, detail)) for position, detail in first]
        if count:
            self.counts[reason] += count
        if self._total is not None:
            self._total.add(origin, reason, count, first)

    def add_without_ticks(self, counts: Counter[str]) -> None:
        self.without_ticks += counts.total()
        self._kinds += counts
        if self._total is not None:
            self._total.add_without_ticks(counts)

    def add_rejects(self, origin: Origin, rejects: Iterable[Reject]) -> None:
        for reject in rejects:
            self.add(origin, reject.reason, 1, [(reject.position, reject.detail)])

    def report(self, noun: str = "row") -> list[str]:
        """Lines for the user; none if every row was used."""
        lines = []
        if self.without_ticks:
            kinds = (f"{count:,} {reason}" for reason, count in self._kinds.most_common())
            lines.append(f"Messages that carry no tick: {', '.join(kinds)}")
        if self:
            reasons = ", ".join(f"{count:,} {reason}" for reason, count in self.counts.items())
            lines.append(f"Skipped {len(self):,} {noun}{'s' if len(self) > 1 else ''}: {reasons}")
            in_order = sorted(self.examples, key=lambda row: (str(row[0].place), row[1].position))
            lines += [f"  {located(origin, reject)}" for origin, reject in in_order]
        if len(self) > len(self.examples):
            lines.append(f"  and {len(self) - len(self.examples):,} more")
        return lines


def located(origin: Origin, reject: Reject) -> str:
    place = ", ".join(
        str(value) if key == "file" else f"{key} {value}" for key, value in origin.place.items()
    )
    return f"{place}, {origin.unit} {reject.position}: {reject.detail}".removeprefix(", ")
