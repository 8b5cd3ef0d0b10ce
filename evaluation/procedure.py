"""The open-set procedure: choose on one period and some kinds, then test on a later one."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.stats import rankdata

from ..config.errors import InputError
from ..sinks.alert import WHOLE_FEED, timestamp
from ..stream.ticks import DAY, SECOND, Ticks
from .candidates import ALL_WATCHES, Candidate
from .measures.detection import Event, alert_time, measure_detection
from .measures.label_free import FEWEST_POINTS, Sample, agreement
from .measures.labels import Label
from .measures.windows import Windows
from .results import CandidateResult, Evaluation, LabelFree, Measures, Period, Truth
from .simulation.faults import STATISTICAL_KINDS, check_kind
from .simulation.planning import HISTORY, Planner
from .trials import Trial, try_all

WARM_UP, SELECTION_END = 0.2, 0.6  # shares of the ticks
HELD_BACK = ("pump", "unusual_shape")
MOST_WINDOWS = 20_000
FEW_EVENTS = 20


@dataclass(frozen=True, kw_only=True)
class Plan:
    labels: Sequence[Label] = ()  # with them, nothing is planted
    false_alarms: Sequence[Label] | None = None  # if the labels are verdicts, and so incomplete
    faults: int = 20  # of each kind in each period
    kinds: Sequence[str] = STATISTICAL_KINDS
    held_back: Sequence[str] | None = None
    grace: float = 120.0
    beta: float = 1.0
    seed: int = 0


def evaluate(
    ticks: Ticks,
    candidates: Sequence[Candidate],
    plan: Plan,
    on_progress: Callable[[float], None] = lambda share: None,
) -> Evaluation:
    if len(ticks) <= HISTORY:
        raise InputError(f"{len(ticks)} ticks are too few to evaluate on; give over {HISTORY}")
    notes: list[str] = []
    prices, budget = candidates[0].settings.series == "prices", candidates[0].settings.budget
    truth: Truth = (
        "labels" if plan.labels or plan.false_alarms else "faults" if plan.faults else "none"
    )
    held_back = _held_back(plan, truth)
    labels = _usable_labels(ticks, plan, notes)
    start, split, end = _boundaries(ticks, labels)
    if plan.false_alarms is not None:
        known_false = set(plan.false_alarms)
        labels = [label for label in labels if label not in known_false]
        notes.append("Incidents on which there is no verdict count as neither true nor false.")
    events: Sequence[Event] = labels
    episodes = []
    if truth == "faults":
        planner = Planner(ticks, prices=prices, grace=plan.grace, seed=plan.seed)
        planner.add(
            [kind for kind in plan.kinds if kind not in held_back], plan.faults, start, split
        )
        planner.add(list(dict.fromkeys([*plan.kinds, *held_back])), plan.faults, split, end)
        if not planner.faults:
            raise InputError(
                f"there is no room for a fault: a symbol needs {HISTORY} ticks before one, some "
                "minutes after it, and the columns that its kind alters; give more data, or "
                "--faults 0"
            )
        events, episodes = planner.faults, planner.episodes()

    windows = Windows(ticks, prices)
    trials = try_all(candidates, ticks, episodes, windows, on_progress)
    selection = _Judge(ticks, windows, (start, split), events, held_back, plan, budget)
    test = _Judge(ticks, windows, (split, end), events, (), plan, budget)
    results = [
        CandidateResult(
            trial.name,
            trial.plain.cpu_seconds / len(ticks) * SECOND,
            selection.measure(trial, trials),
            test.measure(trial, trials),
        )
        for trial in trials
    ]
    return Evaluation(
        ticks=len(ticks),
        symbols=len(np.unique(ticks.symbol.codes)),
        truth=truth,
        beta=plan.beta,
        held_back=sorted(set(held_back) & {event.kind for event in events}),
        selection=selection.period,
        test=test.period,
        chosen=_choose(results),
        candidates=results,
        notes=notes + _warnings(results),
    )


class _Judge:
    """Takes every measure over one period."""

    def __init__(
        self,
        ticks: Ticks,
        windows: Windows,
        bounds: tuple[int, int],
        events: Sequence[Event],
        hidden_kinds: Sequence[str],
        plan: Plan,
        budget: float,
    ) -> None:
        self._budget = budget
        self._bounds, self._events, self._hidden, self._plan = bounds, events, hidden_kinds, plan
        self.period = Period(
            timestamp(bounds[0]), timestamp(bounds[1]), _symbol_days(ticks, *bounds)
        )
        rows = np.flatnonzero((windows.start >= bounds[0]) & (windows.start < bounds[1]))
        self._rows = np.random.default_rng(plan.seed).permutation(rows)[:MOST_WINDOWS]
        self._sample = None
        if len(rows) >= FEWEST_POINTS and (points := windows.points(self._rows)).size:
            self._sample = Sample(points, plan.seed)

    def measure(self, trial: Trial, trials: Sequence[Trial]) -> Measures:
        start, end = self._bounds
        times = [alert_time(alert) for alert in trial.plain.alerts if alert.status == "open"]
        rate = sum(start <= time < end for time in times) / self.period.symbol_days
        detection = None
        if self._events or self._plan.false_alarms:
            detection = measure_detection(
                trial.plain.alerts,
                self._events,
                period=self._bounds,
                symbol_days=self.period.symbol_days,
                grace=self._plan.grace,
                beta=self._plan.beta,
                with_faults=trial.with_faults,
                events_per_day=None if trial.with_faults is None else self._budget,
                hidden_kinds=self._hidden,
                false_alarms=self._plan.false_alarms,
            )
        return Measures(rate, detection, self._label_free(trial, trials))

    def _label_free(self, trial: Trial, trials: Sequence[Trial]) -> LabelFree | None:
        sample, rows = self._sample, self._rows
        scores = trial.plain.scores[rows]
        if sample is None or not np.ptp(scores):
            return None
        # The sum of all watches would agree with each of its parts for no merit of theirs.
        others = [each for each in trials if each.name not in (trial.name, ALL_WATCHES)]
        # Before the first trained model serves, the seed has no effect, which is no agreement.
        twin = (trial.reseeded or trial.plain).scores[rows]
        mass_volume, excess_mass = sample.mass_volume(scores), sample.excess_mass(scores)
        return LabelFree(
            mass_volume=mass_volume.area,
            excess_mass=excess_mass.area,
            agreement=agreement(scores, [each.plain.scores[rows] for each in others]),
            seed_agreement=agreement(
                scores, [twin] if (rankdata(twin) != rankdata(scores)).any() else []
            ),
            separation=sample.separation(scores),
            surrogate=sample.surrogate(scores),
            mass_volume_curve=mass_volume,
            excess_mass_curve=excess_mass,
        )


def _held_back(plan: Plan, truth: Truth) -> Sequence[str]:
    if truth != "faults":
        for kind in set(plan.held_back or ()) - {label.kind for label in plan.labels}:
            raise InputError(f"no label is of kind {kind!r}, so it cannot be held back")
        return plan.held_back or ()
    for kind in (*plan.kinds, *(plan.held_back or ())):
        check_kind(kind)
    usual = [kind for kind in HELD_BACK if kind in plan.kinds]
    if plan.held_back is None:
        return usual if set(plan.kinds) - set(usual) else ()
    if not set(plan.kinds) - set(plan.held_back):
        raise InputError("every fault kind is held back; leave at least one to choose on")
    return plan.held_back


def _usable_labels(ticks: Ticks, plan: Plan, notes: list[str]) -> list[Label]:
    """Without those that no candidate could have caught."""
    count = len(ticks.symbol.names)
    first, last = np.full(count, np.iinfo(np.int64).max), np.full(count, np.iinfo(np.int64).min)
    np.minimum.at(first, ticks.symbol.codes, ticks.time)
    np.maximum.at(last, ticks.symbol.codes, ticks.time)
    spans = dict(zip(ticks.symbol.names, zip(first, last, strict=True), strict=True))
    spans[WHOLE_FEED] = (first.min(), last.max())
    given = [*plan.labels, *(plan.false_alarms or ())]
    usable = [
        label
        for label in given
        if (span := spans.get(label.symbol)) and label.end >= span[0] and label.start <= span[1]
    ]
    if given and not usable:
        raise InputError(
            "no label falls within its symbol's ticks; check the symbols and times against "
            f"{ticks.symbol.at(0)!r} at {timestamp(int(ticks.time[0]))}"
        )
    if left_out := len(given) - len(usable):
        notes.append(f"{left_out} label(s) lie outside their symbol's ticks and were left out.")
    return usable


def _boundaries(ticks: Ticks, labels: Sequence[Label]) -> tuple[int, int, int]:
    """The end of the warm-up, of the selection period and of the test period."""
    times = np.sort(ticks.time)
    start, split = (int(times[int(share * len(times))]) for share in (WARM_UP, SELECTION_END))
    starts = sorted({label.start for label in labels})
    if len(starts) > 1:  # labels are scarce, so each period gets half of them
        middle = len(starts) // 2
        split = (starts[middle - 1] + starts[middle] + 1) // 2
    start = min([start, *starts])
    if not (np.any((times >= start) & (times < split)) and split <= times[-1]):
        raise InputError("the ticks cannot be split in time: too many have the same timestamp")
    return start, split, int(times[-1]) + 1_000_000


def _symbol_days(ticks: Ticks, start: int, end: int) -> float:
    """Dates (UTC) on which a symbol traded. One cut by the period counts by its share of ticks."""
    day = ticks.time // DAY
    key = (day - day.min()) * len(ticks.symbol.names) + ticks.symbol.codes
    _, which, counts = np.unique(key, return_inverse=True, return_counts=True)
    return float((1 / counts[which[(ticks.time >= start) & (ticks.time < end)]]).sum())


def _choose(results: Sequence[CandidateResult]) -> str | None:
    """By F-beta where events were caught, by mass-volume without events. Ties go to the first."""
    merits = {}
    for result in results:
        detection, label_free = result.selection.detection, result.selection.label_free
        if detection and detection.caught:
            merits[result.name] = detection.f_beta
        elif label_free and not (detection and detection.events):
            merits[result.name] = -label_free.mass_volume
    return max(merits, key=merits.__getitem__, default=None)


def _warnings(results: Sequence[CandidateResult]) -> list[str]:
    notes = []
    for name in ("selection", "test"):
        measures: list[Measures] = [getattr(result, name) for result in results]
        events = measures[0].detection.events if measures[0].detection else math.inf
        if events < FEW_EVENTS:
            notes.append(f"The {name} period has {events} event(s): too few to tell much.")
        if not any(each.label_free for each in measures):
            notes.append(
                f"The {name} period has no measures without labels: they need {FEWEST_POINTS} "
                "scored windows."
            )
    return notes
