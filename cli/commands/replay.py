"""`tickwatch replay`."""

import sys
from contextlib import closing, nullcontext
from itertools import chain, islice
from pathlib import Path
from typing import Annotated

import typer

from ..options import Budget, Config, Groups, Profile
from ..outputs import check_outputs
from ..reading import FeedFlags, Files, read_with_progress, with_feed_flags

BYTES_THAT_TRAIN = 1_000_000  # a smaller file hardly reaches the LSTM's first training


@with_feed_flags
def replay(
    files: Files,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write the alerts here, not to standard output."),
    ] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write an HTML report.")
    ] = None,
    budget: Budget = None,
    profile: Profile = None,
    config: Config = None,
    groups: Groups = None,
    resume: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Start from a saved state.")
    ] = None,
    save_state: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the state at the end.")
    ] = None,
    control: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Judge by the verdicts and settings in an audit trail."),
    ] = None,
    *,
    feed: FeedFlags,
) -> None:
    """Run the monitor on files, and write its alerts as JSON lines."""
    from ...config.loading import load_settings
    from ...detectors.training.jobs import import_early
    from ...sinks.control.board import Board
    from ...sinks.control.records import read_records

    flags = {"budget": budget, "profile": profile, "groups.file": groups}
    settings = load_settings(config, feed | flags)
    board = Board(read_records(control) if control else ())
    if applied := board.tuning:
        print(f"Using the settings that {applied.by!a} applied at {applied.at}.", file=sys.stderr)
    on_disk = all(path.is_file() for path in files)
    trains = any(watch.enabled and watch.detector == "lstm" for watch in settings.watches.values())
    if trains and on_disk and sum(path.stat().st_size for path in files) > BYTES_THAT_TRAIN:
        import_early("tickwatch.detectors.series.lstm_training")  # while numba is imported here
    from ...stream import replay as replaying
    from ...stream.files.ahead import read_ahead
    from ...stream.shard.shard import Result
    from ...stream.state.snapshots import write_state
    from ...stream.warming.second_core import second_core

    settings = replaying.tuned_by(board, settings)
    inputs = [*files, config, control, settings.groups.file]
    check_outputs({"--out": out, "--report": report, "--save-state": save_state}, inputs)
    check_outputs({"--out": out, "--report": report}, [resume])
    shard, tally, page = replaying.create_monitor(settings, bool(report)), replaying.Tally(), None
    for note in replaying.resume(shard, resume) if resume else ():
        print(note, file=sys.stderr)
    shard.teach(board.verdicts())
    if report:
        from ...sinks.report.report import Report

        page = Report(title=", ".join(path.name for path in files))
    to_file = out and str(out) != "-"
    # Alerts on a terminal would land on the bar's line.
    batches = read_with_progress(files, settings, bar=bool(to_file) or not sys.stdout.isatty())
    batches = read_ahead(batches) if on_disk else batches
    first = list(islice(batches, 1))  # an unreadable input must not empty an earlier --out
    opened = out.open("wb") if out and to_file else nullcontext(sys.stdout.buffer)
    with opened as output, closing(batches), second_core(settings), replaying.on_all_cores(shard):

        def write(ticks: int, result: Result) -> None:
            tally.add(ticks, result)
            output.writelines(alert.to_json() + b"\n" for alert in result.alerts)
            output.flush()
            if page:
                page.add(result.trace, result.alerts)

        for ticks in chain(first, batches):
            write(len(ticks), shard.process(ticks))
        if not save_state:  # otherwise the next replay completes the open bars
            write(0, replaying.last_result(shard))
    if page and report:
        page.write(report, shard.status())
    if save_state:
        write_state(save_state, shard.save())
    print(*replaying.advice(shard), *tally.lines(len(shard.symbols)), sep="\n", file=sys.stderr)
