"""An evaluation as tables of text, for the terminal and the page alike."""

import math
from dataclasses import dataclass

from .results import CandidateResult, Evaluation, Measures, Period

MISSING = "-"


@dataclass(frozen=True)
class Table:
    title: str
    header: list[str]
    rows: list[list[str]]  # each starts with a candidate's name
    caption: str = ""


def tables(evaluation: Evaluation) -> list[Table]:
    first = f"Selection, {_dates(evaluation.selection)}"
    second = f"Test, {_dates(evaluation.test)}"
    if evaluation.truth == "none":
        found = [_label_free(evaluation, first, False), _label_free(evaluation, second, True)]
    else:
        found = [
            _detection(evaluation, first, False),
            _detection(evaluation, second, True),
            _by_kind(evaluation),
            _label_free(evaluation, "Without labels, selection period", False),
        ]
    return [table for table in found if len(table.header) > 1]


def verdict(evaluation: Evaluation) -> str:
    chosen = next((each for each in evaluation.candidates if each.name == evaluation.chosen), None)
    if chosen is None:
        return "Nothing is chosen: the selection period gave no ground for a choice."
    text = f"Chosen on the selection period: {chosen.name}."
    if (found := chosen.test.detection) and found.events:
        text += f" In the test period it caught {found.caught} of {found.events} {evaluation.truth}"
        unseen = [found.by_kind[kind] for kind in evaluation.held_back if kind in found.by_kind]
        if unseen:
            caught, events = (sum(each[key] for each in unseen) for key in ("caught", "events"))
            text += f" ({caught} of {events} of the kinds held back)"
        text += f", with {_rate(found.false_per_symbol_day)} false incidents per symbol per day."
    elif label_free := chosen.test.label_free:
        text += f" Its mass-volume area in the test period is {label_free.mass_volume:.3f}."
    return text


def _detection(evaluation: Evaluation, title: str, test: bool) -> Table:
    rows = []
    for result in evaluation.candidates:
        if found := _measures(result, test).detection:
            rows.append(
                [
                    result.name,
                    f"{found.caught}/{found.events}",
                    *(_number(share, 2) for share in (found.recall, found.precision, found.f_beta)),
                    _duration(found.median_delay_seconds),
                    _rate(found.false_per_symbol_day),
                    _number(result.nanoseconds_per_tick, 0),
                ]
            )
    header = ["", "caught", "recall", "precision", f"F{evaluation.beta:g}", "delay", "false/day"]
    caption = "Choosing again by this table would make its figures optimistic." if test else ""
    return Table(title, [*header, "ns/tick"], rows, caption)


def _by_kind(evaluation: Evaluation) -> Table:
    found = {each.name: each.test.detection for each in evaluation.candidates}
    counts = {name: detection.by_kind for name, detection in found.items() if detection}
    kinds = sorted(
        next(iter(counts.values())), key=lambda kind: (kind in evaluation.held_back, kind)
    )
    return Table(
        "Caught in the test period, by kind",
        ["", *(kind.replace("_", " ") + "*" * (kind in evaluation.held_back) for kind in kinds)],
        [
            [name, *("{caught}/{events}".format(**by_kind[kind]) for kind in kinds)]
            for name, by_kind in counts.items()
        ],
        "* Held back from the selection." if evaluation.held_back else "",
    )


def _label_free(evaluation: Evaluation, title: str, test: bool) -> Table:
    header = ["", "mass volume", "excess mass", "agree", "seeds", "silh.", "tree"]
    rows = []
    for result in evaluation.candidates:
        measures = _measures(result, test)
        row = [MISSING] * (len(header) - 1)
        if free := measures.label_free:
            others = free.agreement, free.seed_agreement, free.separation.silhouette, free.surrogate
            row = [_number(free.mass_volume, 3), _number(free.excess_mass, 3)]
            row += [_number(value, 2) for value in others]
        if evaluation.truth == "none":
            row += [_rate(measures.incidents_per_symbol_day)]
            row += [_number(result.nanoseconds_per_tick, 0)]
        rows.append([result.name, *row])
    if evaluation.truth == "none":
        header += ["per day", "ns/tick"]
    caption = (
        "Mass volume: lower is better. Higher is better for excess mass, agreement with the others "
        "and between seeds, the silhouette of flagged windows, and a small tree's ROC-AUC."
    )
    return Table(title, header, rows, "" if test else caption)


def _measures(result: CandidateResult, test: bool) -> Measures:
    return result.test if test else result.selection


def _dates(period: Period) -> str:
    return f"{period.start[:16]} to {period.end[:16]} UTC".replace("T", " ", 2)


def _number(value: float, decimals: int) -> str:
    return MISSING if math.isnan(value) else f"{value:,.{decimals}f}"


def _rate(per_day: float) -> str:
    return f"{per_day:.2g}" if per_day < 1 else _number(per_day, 1)


def _duration(seconds: float) -> str:
    for unit, length in (("d", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit}"
    return MISSING if math.isnan(seconds) else f"{seconds:.0f} s"
