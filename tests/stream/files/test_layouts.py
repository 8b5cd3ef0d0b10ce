"""Which columns are read, for tables laid out as vendors and people lay them out."""

from pathlib import Path

import numpy as np
import pytest

from support.feeds import read, spelled, written
from tickwatch.config.errors import InputError

NOW = "2024-03-14T09:30:00Z"
BLOCKS = Path(__file__).with_name("layouts.txt").read_text("utf-8").split("== ")[1:]
CASES = dict(block.split("\n", 1) for block in BLOCKS)


def table(folder, text):
    """Write a table in which " / " ends a line and @ is a time."""
    return written(folder, text.replace(" / ", "\n").replace("@", NOW))


@pytest.mark.parametrize("case", CASES)
def test_layout_is_read_without_flags(tmp_path, case):
    text, expected = CASES[case].split("-- gives\n")
    ticks, files = read(written(tmp_path, text))
    assert spelled(ticks) == expected.strip().splitlines()
    assert not files.skipped


def walk(columns, rows=50):
    """Rows of a day and of numbers made from a seeded random walk."""
    random = np.random.default_rng(2)
    path = 100 + random.normal(size=rows + 1).cumsum()
    return " / ".join(
        ",".join(
            [
                str(np.datetime64("2024-01-01") + row),
                *(f"{x:.2f}" for x in columns(*path[row : row + 2], random)),
            ]
        )
        for row in range(rows)
    )


def bar(opening, close, random):
    return (
        opening,
        max(opening, close) + random.random(),
        min(opening, close) - random.random(),
        close,
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("price,size / 1,2 / 3,4", "--column ts="),
        ("time,price / 09:30:00,1 / 09:31:00,2", "no date"),
        ("time,open,high,low / @,1,2,3", "--column price="),
        ("time,BidLevel,AskLevel / @,1,2", "--column price="),
        ("time,symbol,foo,bar / @,A,2,3", "--column price="),
        ("date,avaus,ylin,alin,paatos / " + walk(bar), "--column price="),
        (walk(lambda a, b, random: (a, 2 * b, 5 * a)), "--column price=N"),
        ("date,close / 2024-03-13,10,5 / 2024-03-14,10,25", "2 names but the rows have 3"),
        ("time,is_snapshot,side,price,amount / @,true,ask,10.5,3", "order book"),
        ("date,A,A / 2024-03-13,1,2", "same name"),
        ("Dear reader, / this is a letter.", "no rows with a time and a price"),
    ],
    ids=lambda text: text[:20],
)
def test_what_cannot_be_told_is_refused_with_the_remedy(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(table(tmp_path, text))


def test_four_instruments_are_not_taken_for_a_bar(tmp_path):
    ticks, _ = read(
        table(tmp_path, "date,A,B,D,E / " + walk(lambda a, b, random: (a, 2 * a, a / 2, b)))
    )
    assert len(ticks) == 200


def test_columns_can_be_chosen_by_name_or_number(tmp_path):
    path = table(tmp_path, "on,at,what,Close,Adj Close / 2024-03-14,930,A,10.5,5")
    columns = {"date": "on", "ts": "at", "symbol": "3", "price": "adj close"}
    assert spelled(read(path, columns=columns)[0]) == [f"A {NOW} 5"]
    with pytest.raises(InputError, match="did you mean 'Close'"):
        read(path, columns={"price": "Clos"})


def test_seq_is_read_only_if_it_counts_by_one_for_each_symbol(tmp_path):
    for step, expected in ((1, 19), (2, -1)):
        rows = [
            f"{name},{1710408600 + row},1,{row * step + at * (step - 1)}"
            for row in range(20)
            for at, name in enumerate("AB")
        ]
        ticks, _ = read(written(tmp_path, "\n".join(["symbol,ts,price,seq", *rows])))
        assert ticks.seq[-1] == expected


def test_a_table_of_very_many_columns(tmp_path):
    names = [f"S{number}" for number in range(2000)]
    rows = [
        ["date", *names],
        *([f"2024-03-1{day}", *map(str, range(day, 2000 + day))] for day in (3, 4)),
    ]
    ticks, _ = read(written(tmp_path, "\n".join(map(",".join, rows))))
    assert spelled(ticks) == [
        f"S{at} 2024-03-1{day} {at + day}" for day in (3, 4) for at in range(2000)
    ]


def test_a_bar_of_nothing_but_nan_is_a_gap_and_no_bad_price(tmp_path):
    ticks, files = read(table(tmp_path, "time,close,volume / @,NaN,NaN / @,NaN,3"))
    assert (spelled(ticks), files.skipped.counts) == ([f"X {NOW} size=3"], {"missing_price": 1})


@pytest.mark.parametrize(
    ("text", "flag"),
    [
        ("Time (EET),Close / 2024.03.14 09:30,1", "--timezone"),
        ("date,ms_of_day,price" + " / 20240314,34200000,1" * 10, "--column"),
        ("time,price / 14/03/24 09:30,1", "--date-order"),
        ("time,what,price / @,A,10 / @,B,70 / @,A,10.01 / @,B,70.1", "--symbol"),
    ],
)
def test_a_doubtful_reading_comes_with_a_warning(tmp_path, text, flag):
    (warning,) = read(table(tmp_path, text))[1].warnings
    assert flag in warning


@pytest.mark.parametrize(
    ("text", "feed", "whole"),
    [
        ("Date,Close,Low,High,Open / @,10.5,9,11,10", {}, True),
        ("t,o,h,l,c / @,10,11,9,10.5", {}, True),
        ("Datum;Erster;Hoch;Tief;Schlusskurs / @;10;11;9;10,5", {}, True),
        ("date,A.Open,A.High,A.Low,A.Close,B.Close / @,10,11,9,10.5,7", {}, True),
        ("time,BidOpen,BidHigh,BidLow,BidClose,AskClose / @,10,11,9,10.5,10.6", {}, True),
        ("@,10,11,9,10.5,300 / 2024-03-13T09:30:00Z,10,11,9,10.5,30", {}, True),
        ("@,9,11,10,10.5,300", {}, True),
        ("@,10,11,9,10.5,300", {"columns": {"price": "5"}}, True),
        ("time,last,bid,ask,high,low / @,10.5,10.4,10.6,11,9", {}, False),
        ("time,open,high,low,close,rsi / @,10,11,9,10.5,70", {"columns": {"price": "rsi"}}, False),
    ],
)
def test_a_bar_is_read_whole_but_not_a_range_of_something_else(tmp_path, text, feed, whole):
    first = spelled(read(table(tmp_path, text), **feed)[0], bars=True)[0]
    assert first.endswith("open=10 high=11 low=9") if whole else "high" not in first
