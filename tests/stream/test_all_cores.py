import itertools
from concurrent.futures import ThreadPoolExecutor

import pytest

from tickwatch.config.errors import InputError
from tickwatch.config.loading import load_settings
from tickwatch.evaluation.simulation.simulator import Market
from tickwatch.stream.files.ahead import BATCHES_AHEAD, read_ahead
from tickwatch.stream.shard.shard import Shard


def test_watches_side_by_side_give_the_same_records():
    market, settings = Market(40, quotes=True), load_settings(None, {"budget": 200})
    batches = list(market.ticks(seconds=900, faults=market.faults(after=300, every=30)))
    records = []
    with ThreadPoolExecutor(3) as pool:
        for threads in (None, pool):
            shard = Shard(settings)
            shard.use_threads(threads)
            alerts = (alert for ticks in batches for alert in shard.process(ticks).alerts)
            records.append([alert.to_json() for alert in alerts])
        assert pool._threads
    assert len(records[0]) > 20
    assert records[0] == records[1]


def test_reading_ahead_gives_every_batch_before_an_error():
    def broken():
        yield from range(5)
        raise InputError("cut short")

    batches = read_ahead(broken())
    assert list(itertools.islice(batches, 5)) == list(range(5))
    with pytest.raises(InputError, match="cut short"):
        next(batches)


def test_reading_ahead_keeps_close_and_closes_its_source():
    read = []

    def endless():
        try:
            while True:
                yield read.append("batch") or 1
        finally:
            read.append("closed")

    batches = read_ahead(source := endless())
    next(batches)
    batches.close()
    assert read[-1] == "closed"
    assert len(read) <= BATCHES_AHEAD + 2
    assert next(source, None) is None
