"""`tickwatch inspect`."""

import sys

from .options import Config
from .reading import FeedFlags, Files, read_with_progress, with_feed_flags


@with_feed_flags
def inspect(files: Files, config: Config = None, *, feed: FeedFlags) -> None:
    """Print each tick as it was understood."""
    import orjson

    from ..config.loading import load_settings
    from ..stream.decoding.encoding import rfc3339, tick_records

    for ticks in read_with_progress(files, load_settings(config, feed)):
        for record in tick_records(ticks, rfc3339(ticks.time)):
            sys.stdout.buffer.write(orjson.dumps(record) + b"\n")
