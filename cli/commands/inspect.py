"""`tickwatch inspect`: shows how a file or a topic is understood."""

import os
import sys
from collections.abc import Generator, Iterable
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ...config.errors import InputError
from ..options import Broker, Config
from ..reading import FILES, FeedFlags, read_with_progress, tell, with_feed_flags

if TYPE_CHECKING:
    from ...config.settings import Settings
    from ...stream.ticks import Ticks

SAMPLED_MESSAGES = 20_000


@with_feed_flags
def inspect(
    files: Annotated[list[Path] | None, FILES] = None,
    topic: Annotated[
        str | None, typer.Option(metavar="NAME", help="Read this topic, up to its present end.")
    ] = None,
    broker: Broker = None,
    max_ticks: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Stop after this many ticks.")
    ] = None,
    config: Config = None,
    draft_mapping: Annotated[
        bool,
        typer.Option(
            "--draft-mapping", help="Print a mapping worked out from the first messages instead."
        ),
    ] = False,
    books: Annotated[
        bool, typer.Option("--books", help="Print the messages about order books too.")
    ] = False,
    *,
    feed: FeedFlags,
) -> None:
    """Print each tick of some files or a topic as it was understood."""
    from ...config.loading import load_settings

    if bool(files) == bool(topic or broker):
        raise InputError("give either files (- is standard input) or --topic")
    settings = load_settings(config, {**feed, "kafka.broker": broker, "kafka.topic": topic})
    if draft_mapping:
        sys.stdout.buffer.write(_draft(files, settings).encode())
        return
    if files:
        batches = read_with_progress(files, settings, describe=True, bar=not sys.stdout.isatty())
    else:
        batches = _read_topic(settings)
    with closing(batches):
        try:
            _print(batches, settings, max_ticks or sys.maxsize, books)
        except BrokenPipeError:  # `head` has seen enough
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _print(batches: Iterable["Ticks"], settings: "Settings", wanted: int, books: bool) -> None:
    from ...stream.decoding.encoding import ReadableLines

    lines, uncounted, trial = ReadableLines(), None, None
    for batch in batches:
        if batch.books is not None:
            from ...stream.shard.books.trial import BookTrial

            trial = trial or BookTrial(settings.limits)
            trial.add(batch)
        ticks = (batch if books else batch.without_books())[:wanted]
        if not (uncounted or ticks.are_plain):
            from ...stream.shard.rules.counting import Uncounted  # numba is slow to load

            uncounted = Uncounted(settings.limits)
        sys.stdout.buffer.write(lines.of(ticks, uncounted.rows(ticks) if uncounted else []))
        sys.stdout.flush()
        wanted -= len(ticks)
        if wanted <= 0:
            break
    if trial:
        tell([trial.summary() + ("" if books else "; --books prints them")])


def _draft(files: list[Path] | None, settings: "Settings") -> str:
    from ...stream.decoding.drafting.draft import draft_mapping
    from ...stream.files.reading import messages_in

    sources = [messages_in(path, settings) for path in files] if files else [_messages(settings)]
    sample: list[Any] = []
    for messages in sources:
        with closing(messages):
            sample += islice(messages, max(SAMPLED_MESSAGES // len(sources), 100))
    return draft_mapping(sample)


def _messages(settings: "Settings") -> Generator[Any, None, None]:
    from ...stream.decoding.decoder import Decoder
    from ...stream.kafka.broker.browsing import browse

    decoder = Decoder(settings)
    for messages, _ in browse(settings.kafka):
        yield from decoder.parsed(messages)


def _read_topic(settings: "Settings") -> Generator["Ticks", None, None]:
    from ...stream.decoding.decoder import Decoder
    from ...stream.files.skipped import SkippedRows
    from ...stream.kafka.broker.browsing import browse

    decoder, skipped, count = Decoder(settings), SkippedRows(), 0
    topic = settings.kafka.topic
    try:
        for messages, origin in browse(settings.kafka):
            decoded = decoder.decode(messages, origin)
            skipped.add_rejects(origin, decoded.rejects)
            skipped.add_without_ticks(decoded.skipped_by_reason)
            count += len(decoded.ticks)
            yield decoded.ticks
    finally:
        kinds = [f"  messages: {kind}" for kind in decoder.describe()]
        tell([f"topic {topic}", *kinds] if kinds else [])
        tell(skipped.report("message"))
    if not count and skipped:
        raise InputError(f"no message of topic {topic!r} gives a tick")
    if not count:
        tell([f"topic {topic} has no ticks yet"])
