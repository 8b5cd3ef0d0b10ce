"""Times and numbers, however they are written."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support.feeds import decode, read, spelled, written
from tickwatch.config.errors import InputError
from tickwatch.stream.decoding.encoding import rfc3339


def times_of(folder, cells, name="time", **feed):
    ticks, files = read(
        written(folder, f"{name}\tprice\n" + "".join(f"{cell}\t1\n" for cell in cells)), **feed
    )
    assert not files.skipped
    return [
        text.replace("T00:00:00.000Z", "").replace(":00.000Z", "") for text in rfc3339(ticks.time)
    ]


def prices_of(folder, cells, separator="\t", **feed):
    rows = "".join(f'{1710408600 + row}{separator}"{cell}"\n' for row, cell in enumerate(cells))
    return read(written(folder, f"ts{separator}price\n{rows}"), **feed)[0].price.tolist()


@pytest.mark.parametrize(
    "text",
    [
        *("2024-03-14T21:05:00Z", "2024-03-14 21:05", "2024/3/14 21:05:00", "2024.03.14 21:05"),
        *("2024-03-15T02:35:00+05:30", "2024-03-14 16:05:00-0500", "2024-03-14 22:05:00+01"),
        *("2024-03-14 21:05:00 UTC", "2024-03-14 17:05:00 EDT", "2024-03-14D21:05:00.000000000"),
        *("14/03/2024 21:05", "3/14/2024 9:05 PM", "3/14/24 9:05:00\u202fpm", "14-03-2024 21:05"),
        *("14.03.2024 23:05:00.000 GMT+0200", "14.03.2024, 21:05:00,0", "14-Mar-24 21:05"),
        *("March 14th, 2024 9:05 p.m.", "14 März 2024 21:05", "Thu, 14 Mar 2024 21:05:00 GMT"),
        *(
            "Thu Mar 14 21:05:00 UTC 2024",
            "20240314 210500",
            "20240314T210500Z",
            "20240314-21:05:00",
        ),
        *("20240314 17:05:00 US/Eastern", "2024-03-14T22:05:00+01:00[Europe/Paris]"),
        *("20240314210500", "202403142105", "20240314210500000", "20240314 210500 0000000"),
        *("1710450300", "1710450300.000", "1710450300000", "1.7104503e+12", "1710450300000000000"),
    ],
)
def test_spellings_of_one_moment(tmp_path, text):
    assert times_of(tmp_path, [text]) == ["2024-03-14T21:05"]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["01/02/2024", "13/02/2024"], ["2024-02-01", "2024-02-13"]),
        (["01/02/2024", "01/13/2024"], ["2024-01-02", "2024-01-13"]),
        (["01/01/2024"], ["2024-01-01"]),
        (["24/03/13", "24/03/14"], ["2024-03-13", "2024-03-14"]),
        (["13/03/24", "14/03/24"], ["2024-03-13", "2024-03-14"]),
        (["991230", "991231"], ["1999-12-30", "1999-12-31"]),
        (["2024-02", "Mar 2024"], ["2024-02-01", "2024-03-01"]),
        (["45365", "45365.5"], ["2024-03-14", "2024-03-14T12:00"]),
        (["2024-03-14 12-AM", "2024-03-14 01-PM"], ["2024-03-14", "2024-03-14T13:00"]),
        (["1710374400", "1710460800000"], ["2024-03-14", "2024-03-15"]),
        (["-25920000000", "86400000", "25920000000"], ["1969-03-07", "1970-01-02", "1970-10-28"]),
    ],
)
def test_a_column_settles_what_one_cell_cannot(tmp_path, cells, expected):
    assert times_of(tmp_path, cells, "date") == expected


def test_day_or_month_first_is_refused_until_it_is_given(tmp_path):
    cells = ["03/04/2024", "04/04/2024"]
    with pytest.raises(InputError, match=r"'03/04/2024'.*--date-order dmy or --date-order mdy"):
        times_of(tmp_path, cells)
    assert times_of(tmp_path, cells, date_order="mdy") == ["2024-03-04", "2024-04-04"]


def test_the_date_that_tells_may_be_the_last_of_a_long_file(tmp_path):
    times = times_of(tmp_path, ["01/02/2024 10:00"] * 80_000 + ["01/13/2024 10:00"])
    assert (len(times), times[0]) == (80_001, "2024-01-02T10:00")


def test_dates_with_dots_are_day_first_and_the_user_is_told(tmp_path):
    ticks, files = read(written(tmp_path, "Gmt time,Close\n03.04.2024 00:00:00.000,1\n"))
    assert spelled(ticks) == ["X 2024-04-03 1"]
    assert "--date-order" in next(iter(files.warnings))


def test_small_numbers_are_times_only_with_a_unit(tmp_path):
    with pytest.raises(InputError, match="--time-unit"):
        times_of(tmp_path, ["34200", "34260"])
    assert times_of(tmp_path, ["60000"], time_unit="ms") == ["1970-01-01T00:01"]


def test_the_zone_setting_applies_only_to_times_that_name_none(tmp_path):
    cells = ["2024-01-15 09:30", "2024-07-15 09:30", "2024-07-16 09:30Z"]
    expected = ["2024-01-15T14:30", "2024-07-15T13:30", "2024-07-16T09:30"]
    assert times_of(tmp_path, cells, timezone="America/New_York") == expected
    assert times_of(tmp_path, ["1710450300"], timezone="-05:00") == ["2024-03-14T21:05"]
    with pytest.raises(InputError, match="--timezone"):
        times_of(tmp_path, ["2024-01-15 09:30 CST"])
    with pytest.raises(InputError, match="did you mean 'America/New_York'"):
        times_of(tmp_path, cells, timezone="America/NewYork")


@pytest.mark.parametrize("minutes", [1, 30, 60])
@pytest.mark.parametrize("direction", [1, -1])
def test_the_hour_that_autumn_repeats_is_read_as_two(tmp_path, minutes, direction):
    moments = [
        datetime(2024, 11, 3, 3, tzinfo=UTC) + timedelta(minutes=m) for m in range(0, 360, minutes)
    ]
    cells = [f"{moment.astimezone(ZoneInfo('America/New_York')):%F %R}" for moment in moments]
    found = times_of(tmp_path, cells[::direction], timezone="America/New_York")
    assert found == [f"{moment:%FT%R}" for moment in moments]


@given(
    st.datetimes(datetime(1970, 1, 1), datetime(2060, 1, 1)),
    st.sampled_from(["%FT%T.%f", "%d/%m/%Y %T.%f", "%b %d, %Y %I:%M:%S.%f %p", "%Y%m%d %H%M%S%f"]),
)
def test_columns_and_messages_read_a_time_alike(tmp_path_factory, moment, pattern):
    text, expected = moment.strftime(pattern), [np.datetime64(moment, "ns").astype(np.int64)]
    path = written(tmp_path_factory.getbasetemp(), f"time;price\n{text};1\n")
    assert read(path, date_order="dmy")[0].time.tolist() == expected
    assert (
        decode({"symbol": "A", "ts": text, "price": 1}, date_order="dmy").ticks.time.tolist()
        == expected
    )


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1,234.5", "1,234", "1,23,456.5", "1'234.5"], [1234.5, 1234, 123456.5, 1234.5]),
        (
            ["1.234,5", "1.234", "0,5", "1\u00a0234,5", "1,5E-3"],
            [1234.5, 1234, 0.5, 1234.5, 0.0015],
        ),
        (
            ["$1,234.50", "€ 2.5", "3.5 USD", "-$4.5", "($5.50)", "R$ 6.5"],
            [1234.5, 2.5, 3.5, -4.5, -5.5, 6.5],
        ),
        (["65.5K", "1.1M", "2.01B", "\u22121.5", "4.5%"], [65500, 1100000, 2010000000, -1.5, 4.5]),
        (["86.655", "86.657"], [86.655, 86.657]),
        (["0", "-1", "inf", "0.1234567890123456789"], [0, -1, np.inf, 0.1234567890123456789]),
    ],
)
def test_spellings_of_numbers(tmp_path, cells, expected):
    assert prices_of(tmp_path, cells) == expected


@pytest.mark.parametrize(
    ("cells", "separator"), [(["1,234", "1,236"], ","), (["998", "1.002"], ";")]
)
def test_a_mark_that_could_be_either_is_refused_until_it_is_given(tmp_path, cells, separator):
    with pytest.raises(InputError, match="--decimal"):
        prices_of(tmp_path, cells, separator)
    readings = {
        prices_of(tmp_path, cells, separator, decimal=mark)[1] for mark in ("point", "comma")
    }
    assert max(readings) == pytest.approx(1000 * min(readings))


def test_another_column_or_a_late_row_can_show_the_mark(tmp_path):
    path = written(tmp_path, 'Date,Price,Change %\n2024-03-14,"71,000",0.5%\n')
    assert read(path)[0].price.tolist() == [71000]
    assert prices_of(tmp_path, ["7"] * 2000 + ["7,5"])[-1] == 7.5
