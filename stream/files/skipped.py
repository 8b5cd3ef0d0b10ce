"""The account of rows that gave no tick."""

from collections import Counter
from collections.abc import Iterable

from ..ticks import Origin, Reject

EXAMPLES_PER_REASON = 5


class SkippedRows:
    """Counts by reason, and the first few rows of each."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.examples: list[tuple[Origin, Reject]] = []
        self.without_ticks = 0  # heartbeats, subscription replies and the like

    def __len__(self) -> int:
        return self.counts.total()

    def add(self, origin: Origin, reason: str, count: int, rows: Iterable[tuple[int, str]]) -> None:
        """Count rows. `rows` gives positions and details, and is read only as far as needed."""
        room = range(EXAMPLES_PER_REASON - self.counts[reason])
        for _, (position, detail) in zip(room, rows, strict=False):
            self.examples.append((origin, Reject(position, reason, detail)))
        if count:
            self.counts[reason] += count

    def add_rejects(self, origin: Origin, rejects: Iterable[Reject]) -> None:
        for reject in rejects:
            self.add(origin, reject.reason, 1, [(reject.position, reject.detail)])

    def report(self) -> list[str]:
        """Lines for the user; none if every row was used."""
        lines = []
        if self.without_ticks:
            lines.append(
                f"Messages that carry no tick (heartbeats, replies): {self.without_ticks:,}"
            )
        if self:
            reasons = ", ".join(f"{count:,} {reason}" for reason, count in self.counts.items())
            lines.append(f"Skipped {len(self):,} row{'s' if len(self) > 1 else ''}: {reasons}")
            lines += [f"  {located(origin, reject)}" for origin, reject in self.examples]
        if len(self) > len(self.examples):
            lines.append(f"  and {len(self) - len(self.examples):,} more")
        return lines


def located(origin: Origin, reject: Reject) -> str:
    place = "/".join(map(str, origin.place.values()))
    return f"{place}, {origin.unit} {reject.position}: {reject.detail}"
