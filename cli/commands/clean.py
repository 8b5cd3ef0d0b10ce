"""`tickwatch clean`."""

import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from ..options import Config, Profile
from ..outputs import check_outputs
from ..reading import FeedFlags, Files, read_with_progress, with_feed_flags


@with_feed_flags
def clean(
    files: Files,
    out: Annotated[
        Path,
        typer.Option(
            metavar="FILE",
            help="The repaired ticks: .csv, .jsonl or .parquet; - is standard output.",
            show_default=False,
        ),
    ],
    audit: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Every change (default: NAME.audit.csv beside --out)."),
    ] = None,
    model: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="From `tickwatch fit` (default: train on the input)."),
    ] = None,
    imputation: Annotated[
        str | None,
        typer.Option(metavar="previous|linear|pca", help="The new value (default previous)."),
    ] = None,
    horizon: Annotated[
        str | None,
        typer.Option(metavar="DURATION", help="Period of the value at risk, such as 5m or 1d."),
    ] = None,
    profile: Profile = None,
    config: Config = None,
    *,
    feed: FeedFlags,
) -> None:
    """Replace bad prints, list every change, and report value at risk before and after."""
    from ...config.errors import InputError
    from ...config.loading import load_settings
    from ...detectors.training.needs import require_torch
    from ...stream.cleaning import report
    from ...stream.cleaning.files import Repairing
    from ...stream.cleaning.history import History
    from ...stream.cleaning.series import read_network
    from ...stream.files import writing
    from ...stream.state.replacing import replacing

    flags = {"profile": profile, "cleaning.model": model, "cleaning.imputation": imputation}
    settings = load_settings(config, feed | flags)
    seconds = report.horizon_seconds(horizon)
    if str(out) == "-" and (audit is None or str(audit) == "-"):
        raise InputError("with --out -, give --audit a file")
    audit = audit or out.with_name(Path(out.name.removesuffix(".gz")).stem + ".audit.csv")
    check_outputs({"--out": out, "--audit": audit}, [*files, config, settings.cleaning.model])
    for path in (out, audit):
        writing.format_of(path)
    if not settings.cleaning.model:
        require_torch("training on the input", "give --model a file from `tickwatch fit`")
    network = read_network(settings.cleaning.model) if settings.cleaning.model else None

    with ExitStack() as stack:
        history = History(read_with_progress(files, settings), stack)
        repairing = Repairing(history, settings)
        cleaned = repairing.cleaned(network or repairing.own_network())
        tables = (writing.tick_table(each, history.columns) for each in repairing.repaired(cleaned))
        with replacing(out) as file, replacing(audit) as audit_file:
            writing.write_tables(out, file, tables)
            writing.write_tables(audit, audit_file, [report.audit_table(history, cleaned)])
        lines = report.summary(repairing, cleaned, seconds, settings.series == "prices")
    to_stdout = "-" not in (str(out), str(audit))
    print(*lines, sep="\n", file=sys.stdout if to_stdout else sys.stderr)
    print(f"wrote {out} and {audit}", file=sys.stderr)
