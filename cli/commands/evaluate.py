"""`tickwatch evaluate`"""

import math
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ...config.errors import InputError
from ..options import Budget, Config, Profile
from ..outputs import check_outputs
from ..reading import FeedFlags, Files, read_with_progress, with_feed_flags

if TYPE_CHECKING:
    from ...evaluation.results import Evaluation
    from ...stream.ticks import Ticks


@with_feed_flags
def evaluate(
    files: Files,
    watch: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Compare only these watches; repeat the flag."),
    ] = None,
    compare: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE",
            help="Compare this settings file with the settings in force; repeat the flag.",
        ),
    ] = None,
    labels: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Judge by known events, in CSV: symbol, start, end, kind."
        ),
    ] = None,
    verdicts: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Judge by the verdicts in an exported audit trail."),
    ] = None,
    faults: Annotated[
        int | None,
        typer.Option(
            metavar="N", min=0, help="Faults to plant of each kind in each period (default 20)."
        ),
    ] = None,
    kind: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Plant these kinds (default: the statistical ones)."),
    ] = None,
    hold_back: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KIND", help="Keep for the test period (default: pump and unusual_shape)."
        ),
    ] = None,
    grace: Annotated[
        float,
        typer.Option(
            metavar="SECONDS", min=0, max=1e8, help="How long after an event an alert still counts."
        ),
    ] = 120,
    beta: Annotated[
        float, typer.Option(metavar="N", help="The weight of recall against precision.")
    ] = 1,
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="Decides where faults go.")] = 0,
    max_ticks: Annotated[
        int, typer.Option(metavar="N", min=1, help="Stop reading here: ticks are held in memory.")
    ] = 3_000_000,
    json: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write every figure as JSON; - is stdout.")
    ] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write an HTML page with the curves.")
    ] = None,
    config: Config = None,
    profile: Profile = None,
    budget: Budget = None,
    *,
    feed: FeedFlags,
) -> None:
    """Compare watches or settings files on your own ticks, with or without labels."""
    if watch and compare:
        raise InputError("give --watch or --compare, not both")
    if labels and verdicts:
        raise InputError("give --labels or --verdicts, not both")
    if (labels or verdicts) and (faults or kind):
        flag = "--labels" if labels else "--verdicts"
        raise InputError(f"with {flag} nothing is planted; leave out --faults and --kind")
    if not 0 < beta < 1e6 or math.isnan(grace):
        raise InputError("--beta must be a number above 0, and --grace a number of seconds")
    if str(report) == "-":
        raise InputError("--report needs a file name")
    inputs = [*files, *(compare or ()), labels, verdicts, config]
    check_outputs({"--json": json, "--report": report}, inputs)

    from rich.console import Console
    from rich.progress import Progress

    from ...config.loading import load_settings
    from ...evaluation import procedure
    from ...evaluation.candidates import Candidate, watch_candidates
    from ...evaluation.measures.labels import read_labels, read_verdicts
    from ...evaluation.page import page
    from ...evaluation.simulation.faults import STATISTICAL_KINDS, check_kind
    from ...stream.ticks import concatenate

    flags = {**feed, "profile": profile, "budget": budget}
    settings = load_settings(config, flags)
    if compare:
        candidates = [Candidate(str(config or "defaults"), settings)]
        others = [path for path in dict.fromkeys(compare) if path != config]
        candidates += [Candidate(str(path), load_settings(path, flags)) for path in others]
    else:
        candidates = watch_candidates(settings, watch or ())
    for name in kind or ():
        check_kind(name)
    real, false = read_verdicts(verdicts) if verdicts else ([], None)
    plan = procedure.Plan(
        labels=read_labels(labels, settings) if labels else real,
        false_alarms=false,
        faults=procedure.Plan.faults if faults is None else faults,
        kinds=kind or STATISTICAL_KINDS,
        held_back=hold_back or None,
        grace=grace,
        beta=beta,
        seed=seed,
    )
    notes: list[str] = []
    ticks = concatenate(
        _first(read_with_progress(files, settings), max_ticks, notes)
    ).without_books()
    stderr = Console(stderr=True)
    with Progress(console=stderr, transient=True, disable=not stderr.is_terminal) as progress:
        task = progress.add_task("Evaluating", total=1)
        evaluation = procedure.evaluate(
            ticks, candidates, plan, lambda share: progress.update(task, completed=share)
        )
    evaluation.notes.extend(notes)
    if report:
        title = ", ".join(path.name for path in files)
        report.write_text(page(evaluation, title), "utf-8", errors="replace")
    if str(json) == "-":
        sys.stdout.buffer.write(evaluation.to_json())
        return
    if json:
        json.write_bytes(evaluation.to_json())
    _show(evaluation)


def _first(batches: Iterator["Ticks"], count: int, notes: list[str]) -> Iterator["Ticks"]:
    room = count
    for ticks in batches:
        yield ticks[:room]
        room -= len(ticks)
        if room < 0:
            notes.append(f"Only the first {count:,} ticks were used; --max-ticks takes more.")
            return


def _show(evaluation: "Evaluation") -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table

    from ...evaluation.tables import tables, verdict

    console = Console(markup=False, emoji=False, highlight=False)
    if not console.is_terminal:
        console.width = 120
    for table in tables(evaluation):
        grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
        grid.add_column(overflow="fold")
        for name in table.header[1:]:
            grid.add_column(_printable(name).replace(" ", "\n"), justify="right", overflow="fold")
        for row in table.rows:
            style = "bold green" if row[0] == evaluation.chosen else None
            grid.add_row(*map(_printable, row), style=style)
        console.print(table.title, style="bold")
        console.print(grid)
        console.print(f"{table.caption}\n" if table.caption else "", style="dim")
    for line in (*evaluation.notes, verdict(evaluation)):
        console.print(_printable(line))


def _printable(text: str) -> str:
    return "".join(each if each.isprintable() else "?" for each in text)
