import gzip
from pathlib import Path

import pytest

from support.groups import GROUP_KINDS, MODEL, stored_case
from tickwatch.stream.cleaning.feed import CleanedFeed
from tickwatch.stream.cleaning.series import read_network
from tickwatch.stream.groups.monitor import GroupMonitor
from tickwatch.stream.state import snapshots
from tickwatch.stream.state.parts import part


@pytest.mark.parametrize("release", ["0.1", "format-2"])
def test_the_state_of_each_release_carries_on(release):
    stored = Path(__file__).with_name(f"{release}.state.gz").read_bytes()
    state, (settings, _, after) = snapshots.decode(gzip.decompress(stored)), stored_case()
    monitor, feed = GroupMonitor(settings), CleanedFeed(read_network(MODEL), settings)
    assert monitor.load(state) + feed.load(part(state, "cleaning")) == []
    alerts = [each for each in monitor.process(after).alerts if each.kind in GROUP_KINDS]
    told = {(each.symbol, each.status) for each in alerts}
    assert told >= {("S01", "resolved"), ("all", "open")}
    assert len(feed.process(after) + feed.notice_silence(10**12)) == len(after) + 2
