import numpy as np
import pytest

from support.tapes import SECOND, START, alerts, merged, quotes, restarted, story, tape, walk

COUNT, AT, UNTIL = 8000, 7000, 7300


def market(trades=None, mids=None, delay=0.0):
    """A quote each second, and a trade at one of its sides before the next."""
    mids = walk(COUNT) if mids is None else mids
    sides = np.random.default_rng(1).choice([-0.02, 0.02], COUNT)
    trades = (walk(COUNT) if trades is None else trades) + sides
    kept, time = ~np.isnan(mids), START + np.arange(COUNT) * SECOND
    quoted = quotes(mids[kept] - 0.02, mids[kept] + 0.02, time=time[kept])
    ticks = merged(quoted, tape(trades.round(2), start=START + round((0.5 + delay) * SECOND)))
    ticks.symbol.codes[:] = 0
    return ticks


def shifted(by, stop):
    prices = walk(COUNT)
    prices[AT:stop] += by
    return prices


def test_trades_and_quotes_do_not_alarm_each_other():
    assert alerts(market()) == []


def test_a_side_that_backs_away_is_no_move():
    ticks = market()
    ticks.bid[2 * AT] -= 3
    assert alerts(ticks) == []


@pytest.mark.parametrize("stop", [AT + 1, UNTIL])
def test_trades_outside_the_quote_are_one_incident(stop):
    opened, resolved = alerts(market(trades=shifted(0.8, stop)))
    assert story([opened, resolved]) == [("off_market", "open"), ("off_market", "resolved")]
    assert opened.observed == pytest.approx(walk(COUNT)[AT] + 0.8, abs=0.06)
    assert "above the ask of" in opened.summary
    assert opened.started == "2026-01-05T16:56:40.500Z"


@pytest.mark.parametrize("delay", [-1.0, 0.0, 4.0])
def test_a_move_of_both_is_a_jump_whichever_is_reported_first(delay):
    moved = shifted(0.8, COUNT)
    opened, *later = alerts(market(moved, moved, delay))
    assert {each.kind for each in [opened, *later]} == {"price_jump"}
    assert {each.incident for each in later} == {opened.incident}


def test_without_the_rule_the_watches_see_the_print():
    records = alerts(market(trades=shifted(0.8, AT + 1)), rules=["stale"])
    assert story(records) == [("price_jump", "open"), ("price_jump", "resolved")]


@pytest.mark.parametrize(("repeated", "words"), [(True, "has stood"), (False, "had no update")])
def test_a_quote_that_trades_leave_behind_is_frozen(repeated, words):
    mids = walk(COUNT)
    mids[AT:UNTIL] = mids[AT] if repeated else np.nan
    opened, resolved = alerts(market(mids=mids))
    assert story([opened, resolved]) == [("frozen", "open"), ("frozen", "resolved")]
    assert words in opened.summary


@pytest.mark.parametrize(("rows", "expected"), [(1, []), (5, ["crossed_quote"] * 2)])
def test_one_side_may_cross_for_a_moment(rows, expected):
    bid, ask = np.full(600, 99.99), 100.01 + 0.01 * (np.arange(600) % 2)
    ask[300:310], bid[301 : 301 + rows] = 100.01, 100.02
    assert [each.kind for each in alerts(quotes(bid, ask))] == expected


def test_neither_batches_nor_restarts_change_the_alerts():
    trades, mids = walk(COUNT), walk(COUNT)
    trades[1500:1560] += 0.8
    mids[2000:2400] = mids[2000]
    ticks = market(trades, mids)[:5200]
    assert {each.kind for each in alerts(ticks)} == {"off_market", "frozen"}
    assert restarted(ticks, 53) == alerts(ticks)
