"""Writes a fixture of stored state: `python -m stream.groups.make_state NAME`, in tests/.

Add one for each release that changes what groups or cleaning store, and keep the older ones.
"""

import gzip
import sys
from pathlib import Path

from support.groups import MODEL, stored_case
from tickwatch.stream.cleaning.feed import CleanedFeed
from tickwatch.stream.cleaning.series import read_network
from tickwatch.stream.groups.monitor import GroupMonitor
from tickwatch.stream.state.parts import with_parts
from tickwatch.stream.state.snapshots import Encoded

if __name__ == "__main__":
    settings, before, _ = stored_case()
    monitor, feed = GroupMonitor(settings), CleanedFeed(read_network(MODEL), settings)
    monitor.process(before)
    feed.process(before)
    data = b"".join(Encoded(with_parts(monitor.save(), {"cleaning": feed.save()})).chunks(1 << 20))
    Path(__file__).with_name(f"{sys.argv[1]}.state.gz").write_bytes(gzip.compress(data, mtime=0))
