"""The monitor for one partition: state and a batch of ticks in, state and alerts out."""

from collections import Counter, deque
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from typing import Literal, get_args

import numpy as np

from ...config.settings import Settings
from ...detectors.state import prefixed, within
from ...sinks.alert import Alert
from ...sinks.control.records import Verdict
from ...sinks.status import ShardStatus, Trace, joined_traces
from ..book_updates import empty_delta
from ..state.parts import State
from ..ticks import SECOND, Reject, Ticks, labels
from .bars.checks import BarChecks
from .books.keeper import BookKeeper
from .directory import REFUSED, Directory
from .incidents.incident import Source
from .incidents.screening.screen import Screen
from .incidents.weighing import Weighing
from .instruments import Instruments
from .intake import Intake
from .recent import Prices, Recent
from .sources.aliases import Aliases
from .watches.bands import Bands
from .watches.watch import ScoreListener
from .watches.watchlist import Watchlist
from .yardsticks import Yardsticks

SLICE = 16_384  # ticks at a time: their columns stay in the processor's cache
EXPIRE_EVERY = 4 * SLICE

Feed = Literal["numbers", "quotes", "venues", "bars", "books"]
"""What a feed may hold besides plain trades. Each has kernels that other feeds never compile."""
FEEDS: tuple[Feed, ...] = get_args(Feed)


@dataclass
class Result:
    alerts: list[Alert] = field(default_factory=list)
    rejects: list[Reject] = field(default_factory=list)
    strengths: dict[str, float] = field(default_factory=dict)  # highest, near misses included
    trace: Trace | None = None


class Shard:
    """Alerts depend on the ticks and their order alone, never on how they are batched."""

    def __init__(
        self,
        settings: Settings,
        *,
        trace: bool = False,
        on_scores: ScoreListener | None = None,
        shards: int = 1,
    ) -> None:
        """`shards` is the number of shards that share `desk_budget`."""
        self._settings, self._tracing = settings, trace
        self._directory = Directory(settings.limits.symbols_per_shard, self._admit)
        self._instruments = Instruments(settings)
        self._intake = Intake(settings, self._instruments)
        self._yardsticks = Yardsticks(self._instruments)
        self._bars, self._books = BarChecks(self._instruments), BookKeeper(settings.limits)
        self._watchlist = Watchlist(settings, on_scores)
        screen = Screen(self._instruments, self._yardsticks, settings, shards)
        self._weighing = Weighing(
            self._directory, self._instruments, self._intake, self._yardsticks, screen
        )
        self._incidents, self._aliases = self._weighing.ledger, Aliases(settings)
        self._bands = Bands(self._instruments)
        self._tables = {**self._incidents.screen.tables, "bands": self._bands.table}
        self._tables |= self._yardsticks.tables | self._watchlist.tables
        self.recent: Recent | None = None  # set by whoever wants the ticks around incidents
        self._ticks = 0
        self._last_source: Source = {}
        self._silences: list[State] = []
        self._recalled_silences: deque[int] = deque()

    def _admit(self, slot: int, symbol: str) -> None:
        self._instruments.admit(slot, symbol)
        for running in self._watchlist.watches.values():
            running.admit(slot, symbol)

    def use_threads(self, threads: Executor | None) -> None:
        """Let the watches of a large batch run side by side. The alerts stay the same."""
        self._watchlist.threads = threads

    def _reserve(self) -> int:
        slots = len(self._directory.names)
        self._intake.reserve(slots)
        self._incidents.reserve(slots)
        for table in self._tables.values():
            table.reserve(slots)
        return slots

    def process(self, ticks: Ticks) -> Result:
        result, traces, done = Result(), list[Trace](), 0
        most = EXPIRE_EVERY if self._watchlist.threads else SLICE  # hand-overs cost more than cache
        while done < len(ticks):
            # Cut where something is due, so that it happens at the same tick for any batching.
            size = min(most, EXPIRE_EVERY - self._ticks % EXPIRE_EVERY, len(ticks) - done)
            if self._recalled_silences:
                size = min(size, self._recalled_silences[0] - self._ticks)
            self._step(ticks if size == len(ticks) else ticks[done : done + size], result, traces)
            done, self._ticks = done + size, self._ticks + size
            self._last_source = ticks.source(done - 1)
            if self._ticks % EXPIRE_EVERY == 0:
                result.alerts += self._expire()
            self._repeat_silences()
        result.trace = joined_traces(traces) if self._tracing else None
        return result

    def _step(self, ticks: Ticks, result: Result, traces: list[Trace]) -> None:
        ticks = self._aliases.joined(ticks)
        slots = self._directory.slots(ticks.symbol)
        if slots.min() == REFUSED:
            most = self._settings.limits.symbols_per_shard
            detail = f"the shard holds {most:,} symbols; raise limits.symbols_per_shard"
            refused = ticks.position[slots == REFUSED].tolist()
            result.rejects += [Reject(each, "symbol_limit", detail) for each in refused]
            ticks, slots = ticks[slots != REFUSED], slots[slots != REFUSED]
        quoted = self._books.run(ticks, slots)
        ticks, slots = quoted.ticks, quoted.slots
        result.rejects += quoted.rejects
        used, names = self._reserve(), self._directory.names
        if not len(slots):
            return
        tape, findings, faults = self._intake.run(ticks, slots)
        tape, reports = self._yardsticks.measure(tape)
        off_market = self._intake.sources.hold_trades(tape, used)
        findings = [quoted.findings, *self._bars.run(tape, findings, used)]
        candidates, band = self._watchlist.judge(tape, used, self._instruments.rows)
        alerts = self._weighing.weigh(tape, [*findings, faults, reports, off_market], candidates)
        result.alerts += alerts
        strengths = [(names[each.slot], each.strength) for each in candidates]
        strengths += [(each.symbol, each.strength) for each in alerts if each.status != "resolved"]
        for symbol, strength in strengths:
            result.strengths[symbol] = max(strength, result.strengths.get(symbol, 0.0))
        if band:
            self._bands.note(band)
        if self.recent:
            sources, levels = self._intake.sources, self._instruments.rows["levels"]
            shown = Prices.of(tape, sources.has_several), self._bands.unworked(band)
            self.recent.note((names, sources.directory.names), levels, *shown, alerts)
        if self._tracing:
            lower, upper = self._bands.along(band, len(slots))
            valid = ~np.isnan(tape.stated)
            prices = tape.stated[valid], lower[valid], upper[valid]
            venues = self._intake.sources.trace(tape)
            traces.append(Trace(names, slots[valid], tape.time[valid], *prices, venues))

    def _expire(self) -> list[Alert]:
        idle = self._intake.idle_slots(int(self._settings.limits.symbol_expiry * SECOND))
        return self._forget(idle.tolist())

    def keep_only(self, wanted: Callable[[str], bool]) -> None:
        """Forget the symbols of a history that belong to other shards."""
        self._forget(slot for slot, name in enumerate(self._directory.names) if not wanted(name))

    def drop_unseen(self) -> None:
        """Forget the symbols of a history that have not ticked since."""
        self.keep_only(set(self.symbols).__contains__)

    def _forget(self, gone: Iterable[int]) -> list[Alert]:
        leaving = [slot for slot in gone if self._directory.names[slot]]
        if not leaving:
            return []
        alerts = self._incidents.expire(leaving, self.event_time or 0)
        self._directory.release(leaving)
        slots = np.array(leaving, np.int32)
        self._intake.forget(slots)
        self._bars.forget(slots)
        self._books.forget(slots)
        self._watchlist.forget(slots)
        for table in self._tables.values():
            table.forget(slots)
        return alerts

    def notice_silence(self, idle_nanoseconds: int) -> list[Alert]:
        """Tell the shard how long it has had no tick. It changes only if this raises an alert."""
        alerts = self._incidents.feed.notice(idle_nanoseconds, self._last_source)
        if alerts:
            self._silences.append(State({}, {"kind": "silence", "tick": self._ticks}))
        return alerts

    def teach(self, verdicts: Sequence[Verdict]) -> None:
        """Judge by these verdicts from the next tick on. They are not part of the saved state."""
        self._incidents.screen.floors.teach(verdicts)

    def take_decisions(self) -> list[State]:
        """What has happened since the last call that the ticks alone would not bring back."""
        silences, self._silences = self._silences, []
        return silences + self._watchlist.take_trained()

    def recall(self, decisions: Iterable[State]) -> None:
        """Take an earlier owner's decisions, to repeat each at its tick."""
        ticks = set(self._recalled_silences)
        for decision in decisions:
            if decision.details["kind"] == "training":
                self._watchlist.recall_trained(decision)
            elif decision.details["tick"] >= self._ticks:
                ticks.add(decision.details["tick"])
        self._recalled_silences = deque(sorted(ticks))
        self._repeat_silences()

    def _repeat_silences(self) -> None:
        if self._recalled_silences and self._recalled_silences[0] == self._ticks:
            self._recalled_silences.popleft()
            self._incidents.feed.notice(0, self._last_source, known=True)

    def end_history(self) -> None:
        """Keep what was learned from a history, but none of its incidents, and not its time."""
        self._incidents.drop_open()
        self._intake.restart_clocks()
        self._bars.restart_clocks()
        self._books.load({})
        self._watchlist.drop_open_bars()
        self.take_decisions()

    @property
    def event_time(self) -> int | None:
        return self._intake.event_time

    @property
    def symbols(self) -> list[str]:
        """Those that have ticked, other than in a history."""
        seen = np.flatnonzero(self._intake.rows("clock")["seen"])
        return [self._directory.names[slot] for slot in seen.tolist()]

    def ahead_of(self, time: int) -> dict[str, int]:
        """The symbols that have ticked later than this, and when they last did."""
        clock, names = self._intake.rows("clock"), self._directory.names
        slots = np.flatnonzero(clock["seen"] & (clock["last"] > time))
        return {names[slot]: int(clock["last"][slot]) for slot in slots.tolist()}

    @property
    def slot_names(self) -> Sequence[str]:
        return self._directory.names

    def status(self) -> ShardStatus:
        used, rows = self._reserve(), self._intake.rows
        seen = np.flatnonzero(rows("clock")["seen"])
        prices = np.where(rows("prices")["count"][seen], rows("prices")["price"][seen], np.nan)
        lower, upper = self._bands.latest(seen, prices)
        watches, seconds = self._watchlist.watches.values(), Counter[str]()
        for running in watches:
            seconds.update({running.watch.detector: running.seconds})
        return ShardStatus(
            symbols=self.symbols,
            ready=self._watchlist.ready(used)[seen],
            price=prices,
            lower=lower,
            upper=upper,
            budget=self._instruments.rows["budget"][seen],
            realised_rate=self._incidents.screen.budget.realised_rate(rows("pace")["days"][:used])[
                seen
            ],
            open_alerts=self._incidents.open_alerts(),
            event_time=self.event_time,
            detector_seconds=dict(seconds),
            failed_watches={each.name: each.failure for each in watches if each.failure},
            venues=self._intake.sources.statuses(self._directory.names),
        )

    def save(self) -> State:
        arrays, identities = self._watchlist.save()
        arrays |= prefixed("intake", self._intake.save())
        arrays |= prefixed("whole_bars", self._bars.save(len(self._directory.names)))
        arrays |= prefixed("sources", self._intake.sources.save())
        arrays |= prefixed("order_books", self._books.save())
        arrays |= prefixed("conditions", self._yardsticks.conditions.save())
        for name, table in self._tables.items():
            arrays |= prefixed(name, table.save())
        details = {
            "series": self._settings.series,
            "calendars": self._instruments.calendars.names[1:],
            "ticks": self._ticks,
            "last_source": dict(self._last_source),
            "symbols": list(self._directory.names),
            "venues": list(self._intake.sources.directory.names),
            "watches": identities,
            "incidents": self._incidents.save(self.event_time or 0),
        }
        return State(arrays, details)

    def load(self, state: State) -> list[str]:
        """Take over saved state, on a new shard. Returns notes on what could not be kept."""
        arrays, details = state.arrays, state.details
        try:
            self._ticks, self._last_source = details["ticks"], details["last_source"]
            self._directory.load(details["symbols"])
            self._incidents.load(details["incidents"], self._reserve())
            same_calendars = details["calendars"] == self._instruments.calendars.names[1:]
            self._intake.load(within("intake", arrays), same_calendars)
            self._intake.sources.load(within("sources", arrays), details.get("venues", []))
            self._bars.load(within("whole_bars", arrays))
            self._books.load(within("order_books", arrays))
            for name, table in {**self._tables, "conditions": self._yardsticks.conditions}.items():
                if stored := within(name, arrays):  # a table that is newer than the state is fresh
                    table.load(stored)
            self._reserve()
            if details["series"] != self._settings.series:
                self._intake.forget_prices()
                return ["the kind of series has changed, so every watch warms up afresh"]
            return self._watchlist.load(arrays, details["watches"])
        except (KeyError, TypeError, IndexError) as error:
            raise ValueError(f"the stored state is incomplete: {error!r}") from error


def warm_kernels(settings: Settings, feeds: Sequence[Feed] = FEEDS) -> None:
    """Compile or load what these settings use on trades and on `feeds`, and check the watches."""
    count, patterns = 64, [watch.symbols[0] for watch in settings.watches.values() if watch.symbols]
    longest = max((watch.bar or 1.0 for watch in settings.watches.values()), default=1.0)
    times = np.arange(count) * int(min(longest, 1e6) * SECOND)
    prices = np.where(np.arange(count) == 9, 0.0, 100.0)  # the zero opens an incident
    trades = Ticks.of("*", times, price=prices, size=1.0)
    samples = {
        "numbers": replace(trades, seq=np.arange(count)),
        "quotes": Ticks.of("*", times, bid=99.0, ask=101.0),
        "venues": replace(trades, venue=labels(["one", "other"] * (count // 2))),
        "bars": Ticks.of("*", times, price=100.0, high=100.0, low=100.0),
        "books": replace(Ticks.of("*", times[:1]), books=empty_delta()),
    }
    for feed in feeds:
        Shard(settings).process(samples[feed])
    shard = Shard(settings)
    for symbol in dict.fromkeys(["*", *patterns]):
        shard.process(replace(trades, symbol=labels([symbol] * count)))
    shard.notice_silence(0)
