"""Files as exchanges name them and as spreadsheets save them."""

import csv
import io
import zipfile
from datetime import date, datetime, time

import openpyxl
import pytest

from support.feeds import decode, read, spelled, written
from tickwatch.config.errors import InputError
from tickwatch.stream.files.naming import without_dates
from tickwatch.stream.ticks import UNJUDGED

DAYS = ["X 2024-03-14 10.5", "X 2024-03-15 11"]


@pytest.mark.parametrize(
    ("stem", "name"),
    [
        ("BTCUSDT-1m-2024-01", "BTCUSDT-1m"),
        ("BTCUSDT-trades-2024-01-31", "BTCUSDT-trades"),
        ("BTCUSDT2024-01-31", "BTCUSDT"),
        ("2024-01-31_BTCUSDT", "BTCUSDT"),
        ("DAT_ASCII_EURUSD_M1_202401", "DAT_ASCII_EURUSD_M1"),
        ("EURUSD_Ticks_01.01.2024-31.01.2024", "EURUSD_Ticks"),
        ("SPY_20240131_to_20240229_5min", "SPY-5min"),
        ("SPY_2024_1m", "SPY-1m"),
        ("XBTUSD_Q1_2024", "XBTUSD"),
        ("gold Jan 2024", "gold"),
        ("20240131_trade", "folder"),
        ("600519", "600519"),
        ("BTCUSDT_240329", "BTCUSDT_240329"),
    ],
)
def test_dates_in_names(stem, name):
    assert without_dates(stem, "folder") == name


def month(folder, name, number):
    return written(folder, f"date,close\n2024-0{number}-14,1\n2024-0{number}-15,2\n", name)


def test_files_that_differ_by_a_date_are_one_instrument(tmp_path):
    paths = [month(tmp_path, f"{name}-2024-0{n}.csv", n) for name in "AB" for n in (1, 2)]
    assert read(*paths)[0].symbol.tolist() == ["A", "B"] * 4
    assert read(paths[0])[0].symbol.tolist() == ["A-2024-01"] * 2


def test_contracts_that_trade_side_by_side_stay_apart(tmp_path):
    paths = [month(tmp_path, f"ES_20240{expiry}.csv", 1) for expiry in (3, 6)]
    assert set(read(*paths)[0].symbol.tolist()) == {"ES_202403", "ES_202406"}


def workbook(folder, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(folder / "X.xlsx")
    return folder / "X.xlsx"


TABLE = [["Date", "Close"], [date(2024, 3, 14), 10.5], [date(2024, 3, 15), 11]]


def test_a_workbook_is_read_past_its_notes_with_the_sheets_own_row_numbers(tmp_path):
    path = workbook(tmp_path, About=[["Prices"], ["Made", 2024]], Data=[["Daily"], [], *TABLE])
    ticks, _ = read(path, encoding="cp1251")
    assert (spelled(ticks), ticks.position.tolist()) == (DAYS, [4, 5])


def test_several_sheets_are_named_by_their_titles(tmp_path):
    assert read(workbook(tmp_path, A=TABLE, B=TABLE))[0].symbol.tolist() == ["A", "B"] * 2


@pytest.mark.parametrize(
    "rows",
    [
        [["ts", "price"], [datetime(2024, 3, 14), 1.234], [datetime(2024, 3, 14, 9, 30), 2]],
        [["ts", "price"], [1.7103744e12, 1.234], [1.7104086e12, 2]],
        [
            ["date", "time", "price"],
            *([date(2024, 3, 14), *r] for r in ([time(), 1.234], [time(9, 30), 2])),
        ],
        [["ts;price"], ["2024-03-14 00:00;1,234"], ["2024-03-14 09:30;2,0"]],
    ],
    ids=["moments", "epochs", "two columns", "one column of text"],
)
def test_cells_of_a_workbook(tmp_path, rows):
    expected = ["X 2024-03-14 1.234", "X 2024-03-14T09:30:00Z 2"]
    assert spelled(read(workbook(tmp_path, Sheet1=rows))[0]) == expected


def test_a_damaged_workbook_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "X.xlsx", "w") as archive:
        archive.writestr("xl/workbook.xml", "<")
    with pytest.raises(InputError, match="as a workbook"):
        read(tmp_path / "X.xlsx")


@pytest.mark.parametrize(
    "text",
    [
        "date,close\n2024-03-14,10.5\n2024-03-15,11",
        'date;close\n"2024-03-14";"10,5"\n"2024-03-15";11',
        '{"date":"2024-03-14","close":10.5}\n{"date":"2024-03-15","close":11}',
    ],
)
@pytest.mark.parametrize(
    ("quoting", "spare"), [(csv.QUOTE_ALL, ""), (csv.QUOTE_MINIMAL, ""), (csv.QUOTE_ALL, ";;")]
)
def test_lines_quoted_whole(tmp_path, text, quoting, spare):
    saved = io.StringIO()
    csv.writer(saved, quoting=quoting, lineterminator=f"{spare}\r\n").writerows(
        zip(text.split("\n"))
    )
    assert spelled(read(written(tmp_path, saved.getvalue()))[0]) == DAYS


@pytest.mark.parametrize("end", ["},", "},\n", "}, \r\n", ",}\n", ', "note": ",}", }'])
def test_a_last_json_line_with_a_trailing_comma(tmp_path, end):
    text = '{"ts":"2024-03-14","price":10.5}\n{"ts":"2024-03-15","price":11' + end
    assert spelled(read(written(tmp_path, text))[0]) == DAYS


@pytest.mark.parametrize("symbol", ["トヨタ", "ソニー", "任天堂", "日経225", "金", "三菱UFJ"])
def test_cp932_is_refused_until_it_is_named_or_shown_by_the_header(tmp_path, symbol):
    row = f"\n2024-03-14,{symbol},1\n"
    path = written(tmp_path, f"date,symbol,close{row}".encode("cp932"))
    with pytest.raises(InputError, match="--encoding cp932"):
        read(path)
    assert read(path, encoding="cp932")[0].symbol.tolist() == [symbol]
    path = written(tmp_path, f"日付,銘柄,終値{row}".encode("cp932"))
    assert read(path)[0].symbol.tolist() == [symbol]


@pytest.mark.parametrize("symbol", ["Société Générale", "Škoda", "L\u2019Oréal", "Œuvre"])
def test_western_names_are_not_taken_for_garbled_ones(tmp_path, symbol):
    path = written(tmp_path, f"date,symbol,close\n2024-03-14,{symbol},1\n".encode("cp1252"))
    assert read(path)[0].symbol.tolist() == [symbol]


def bars(folder, flat, *last):
    rows = ["1.5,1.5,1.5,1.5"] * flat + list(last)
    return written(
        folder, "".join(f"{1710408600 + 60 * n},{row},7\n" for n, row in enumerate(rows))
    )


@pytest.mark.parametrize("flat", [20, 1200])
@pytest.mark.parametrize("bar", ["1.5,1.51,1.52,1.49", "1.5,1.52,1.49,1.51"], ids=["ochl", "ohlc"])
def test_the_first_bar_that_is_not_flat_shows_the_order(tmp_path, flat, bar):
    assert read(bars(tmp_path, flat, bar))[0].price[-1] == 1.51


@pytest.mark.parametrize("flat", [20, 1200])
def test_bars_that_fit_two_orders_are_refused(tmp_path, flat):
    path = bars(tmp_path, flat, "1.5,1.51,1.51,1.5")
    with pytest.raises(InputError, match=r"ambiguous.*column 5 or column 3"):
        read(path)
    assert read(path, columns={"price": 3})[0].price[-1] == 1.51


@pytest.mark.parametrize("name", ["trade_id", "id"])
@pytest.mark.parametrize("ids", [["7", "8"], ["5e-1f", "77"]])
def test_a_table_gives_the_ids_that_messages_give(tmp_path, name, ids):
    text = f"ts,price,size,{name}\n" + "".join(f"1710408600,1,1,{each}\n" for each in ids)
    sent = decode(*({"symbol": "X", "ts": 1, "price": 1, "trade_id": each} for each in ids))
    assert read(written(tmp_path, text))[0].trade_id.tolist() == sent.ticks.trade_id.tolist()


def test_a_side_of_zero_is_empty_in_polygons_tables(tmp_path):
    text = "sip_timestamp,bid_exchange,bid_price,ask_exchange,ask_price\n2024-03-14,0,0,4,0.04\n"
    assert spelled(read(written(tmp_path, text))[0]) == ["X 2024-03-14 bid=0 ask=0.04 no_bid"]


@pytest.mark.parametrize(
    ("time", "usual", "average"),
    [("sip_timestamp", "12,37", "12,2"), ("timestamp", "['@']", "['@', 'W']")],
)
def test_polygons_and_alpacas_tables_have_their_feeds_sale_conditions(
    tmp_path, time, usual, average
):
    rows = "".join(f'2024-03-14,1,"{conditions}",3\n' for conditions in (usual, average))
    path = written(tmp_path, f"{time},price,conditions,tape\n{rows}")
    assert read(path)[0].marks.tolist() == [0, UNJUDGED]
    assert read(path, judge_all_prints=True)[0].marks.tolist() == [0, 0]


def test_day_numbers_under_the_name_of_an_epoch_get_a_warning(tmp_path):
    _, files = read(written(tmp_path, "ts,price\n45365.39,1\n45366.39,2\n"))
    assert "day numbers" in str(files.warnings)
