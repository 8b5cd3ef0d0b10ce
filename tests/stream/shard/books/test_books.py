"""Order books, from vendors' messages to alerts."""

from dataclasses import replace

import numpy as np
import pytest

from support import books
from support.books import CHECKED, VENDORS, binance, changes, coinbase, cryptofeed, kraken, okx
from support.feeds import decode, feed_settings, read, spelled, written
from support.tapes import alerts, restarted, shard, story
from tickwatch.stream.decoding.encoding import encode_ticks
from tickwatch.stream.kafka.routing.batches import BatchReader, encode
from tickwatch.stream.shard.books.keeper import BookKeeper
from tickwatch.stream.shard.books.trial import BookTrial
from tickwatch.stream.ticks import concatenate

SOME = changes(120)
GAP = [("sequence_gap", "open"), ("sequence_gap", "resolved")]


def ticks_of(messages, **options):
    decoded = decode(*messages, **options)
    assert (decoded.rejects, decoded.skipped) == ([], 0)
    return decoded.ticks


def ruled(messages, **settings):
    return [each for each in alerts(ticks_of(messages), **settings) if each.p_value is None]


def tops(messages, **limits):
    """The quote in force after each message that has a time; 0 is no side."""
    ticks = ticks_of(messages, limits=limits)
    keeper = BookKeeper(feed_settings(limits).limits)
    quoted, top, found = keeper.run(ticks, np.zeros(len(ticks), np.int32)).ticks, (0, 0), []
    for bid, ask, marks in zip(quoted.bid, quoted.ask, quoted.marks, strict=True):
        top = top if marks & 1 else (np.nan_to_num(bid), np.nan_to_num(ask))
        found.append(top)
    return found


def true_tops(some):
    return [tuple(float(side[0][0]) for side in change.book) for change in some]


def summary(messages, **limits):
    trial = BookTrial(feed_settings(limits).limits)
    trial.add(ticks_of(messages, limits=limits))
    return trial.summary()


@pytest.mark.parametrize("vendor", VENDORS)
def test_a_book_is_rebuilt_and_raises_nothing(vendor):
    assert tops(map(vendor, SOME))[-119:] == true_tops(SOME[1:])
    assert ruled(map(vendor, SOME)) == []


@pytest.mark.parametrize(("vendor", "count"), [(okx, 120), (kraken, 119), (books.kraken_2, 120)])
def test_every_checksum_is_verified(vendor, count):
    assert summary(map(vendor, SOME)).endswith(f"1 book(s), {count} checksum(s) matched")


@pytest.mark.parametrize("vendor", CHECKED)
def test_a_lost_delta_is_one_incident_and_the_book_waits_for_a_snapshot(vendor):
    messages = [*map(vendor, [*SOME[:40], *SOME[41:80], SOME[80].snapshot, *SOME[81:]])]
    found = ruled(messages)
    assert (story(found), found[0].source["offset"]) == (GAP, 40)
    assert set(tops(messages)[41:78]) == {(0, 0)}
    assert tops(messages)[-39:] == true_tops(SOME[81:])


@pytest.mark.parametrize(("fetched_at", "comes_after"), [(10, 30), (30, 10), (20, 20)])
def test_a_fetched_snapshot_finds_its_place_among_the_deltas(fetched_at, comes_after):
    some = [*SOME[1 : comes_after + 1], SOME[fetched_at].snapshot, *SOME[comes_after + 1 :]]
    assert tops(map(binance, some))[-89:] == true_tops(SOME[31:])
    assert ruled(map(binance, some)) == []


def test_a_snapshot_from_before_the_first_delta_leaves_a_gap_and_a_later_stale_one_is_ignored():
    assert story(ruled(map(binance, [*SOME[5:9], SOME[0], *SOME[9:]]))) == GAP[:1]
    stale = [*SOME[:60], SOME[50].snapshot, *SOME[55:]]
    assert (ruled(map(binance, stale)), tops(map(binance, stale))[-60:]) == (
        [],
        true_tops(SOME[60:]),
    )


def test_deltas_alone_show_their_gaps():
    some = changes(40, every=5000)
    assert story(ruled(map(binance, some[1:5] + some[6:]))) == GAP


def test_levels_that_kraken_pushes_out_of_its_depth_are_dropped():
    def shallow(before, change):
        """Of the best ten, with no word on a level that has become the eleventh."""
        sides = []
        for old, new in zip(before.book, change.book, strict=True):
            gone = [[price, "0.0000"] for price, _ in old[:10] if price not in dict(new)]
            sides.append(gone + [level for level in new[:10] if level not in old[:10]])
        return replace(change, bids=sides[0], asks=sides[1])

    first = replace(SOME[0], bids=SOME[0].bids[:10], asks=SOME[0].asks[:10])
    messages = [kraken(first), *map(kraken, map(shallow, SOME, SOME[1:]))]
    assert summary(messages).endswith("1 book(s), 119 checksum(s) matched")


def test_a_book_that_was_cut_to_its_limit_is_not_blamed_for_what_was_cut():
    assert tops(map(okx, SOME), book_depth=25) == true_tops(SOME)
    told = summary(map(okx, SOME), book_depth=25)
    assert ("failed" in told, "could not be worked out" in told) == (False, True)


def test_a_crossed_book_names_its_venue_and_gives_no_price():
    some, messages = changes(200, every=1000), []
    for number, change in enumerate(some):
        extra = {20: [["150.00", "1"]], 40: [["150.00", "0"]]}.get(number, [])
        messages += [cryptofeed(replace(change, bids=change.bids + extra)), cryptofeed(change, "Y")]
    found = [each for each in ruled(messages) if each.kind in ("crossed_quote", "price_band")]
    assert story(found) == [("crossed_quote", "open"), ("crossed_quote", "resolved")]
    assert (found[0].venue, found[0].observed) == ("X", 150.0)


def test_the_top_of_a_book_is_judged_as_a_quote():
    fallen = replace(SOME[100].snapshot, bids=[["50.00", "9"]], asks=[["50.02", "9"]])
    assert [each.kind for each in ruled(map(cryptofeed, [*SOME[:100], fallen]))] == ["price_band"]


@pytest.mark.parametrize(
    ("share", "seconds", "expected"),
    [(0.05, 60, ["open", "resolved"]), (0.05, 15, []), (0.5, 60, []), (20, 60, [])],
)
def test_liquidity_must_fall_far_and_stay_down(share, seconds, expected):
    some = changes(
        400, every=1000, scale=lambda number: share if 0 <= number - 300 < seconds else 1
    )
    found = ruled(map(coinbase, some))
    assert story(found) == [("liquidity_drop", status) for status in expected]
    assert [each.source["offset"] for each in found] == [330, 360][: len(found)]


def eventful():
    thin = changes(200, every=1000, scale=lambda number: 0.02 if 100 < number < 150 else 1)
    other = [each | {"s": "B", "symbol": "B"} for each in map(binance, thin)]
    other[0], other[3] = other[3], other[0]
    other[:3] = other[1], other[2], other[0]
    del other[170]
    messages = [*map(kraken, thin)]
    return ticks_of([each for pair in zip(messages, other, strict=False) for each in pair])


def test_alerts_survive_any_batching_and_restarts():
    ticks, monitor = eventful(), shard()
    whole = alerts(ticks)
    assert {"liquidity_drop", "sequence_gap"} <= {each.kind for each in whole}
    assert [
        each for row in range(len(ticks)) for each in monitor.process(ticks[[row]]).alerts
    ] == whole
    assert restarted(ticks, 45) == whole


def test_a_smaller_depth_takes_over_stored_books():
    ticks, before, after = ticks_of(map(okx, SOME)), shard(), shard(limits__book_depth=30)
    before.process(ticks[:60])
    after.load(before.save())
    assert after.process(ticks[60:]).alerts == []
    assert after.save().arrays["order_books/books/count"].max() == 30


def test_books_pass_whole_through_our_json_routed_batches_and_merged_files(tmp_path):
    ticks = concatenate([eventful(), ticks_of(map(books.kraken_2, SOME)), ticks_of(map(okx, SOME))])
    lines = encode_ticks(ticks)
    routed = concatenate(BatchReader().read(each).ticks for each in encode(ticks[::-1][::-1], None))
    for found in (ticks_of(lines), routed):
        assert found.books.to_bytes()[-9999:] == ticks.books.to_bytes()[-9999:]
        assert encode_ticks(found) == lines
    paths = [written(tmp_path, b"\n".join(lines[n::5]) + b"\n", f"{n}.jsonl") for n in range(5)]
    assert sorted(encode_ticks(read(*paths)[0])) == sorted(lines)


def test_books_beyond_the_limit_are_rejected():
    messages = [cryptofeed(SOME[0], exchange) for exchange in "XYZX"]
    (reject,) = shard(limits__books_per_shard=2).process(ticks_of(messages)).rejects
    assert (reject.position, reject.reason) == (2, "book_limit")


@pytest.mark.parametrize(
    "level", [["x", "1"], ["1", "-1"], ["NaN", "1"], ["1"], 7, ["1" * 400, "1"]]
)
def test_a_bad_level_rejects_its_message(level):
    decoded = decode(binance(replace(SOME[1], bids=[level])))
    assert (spelled(decoded.ticks), decoded.rejects[0].reason) == ([], "invalid_number")
