"""Encodings, containers, order, skipped rows and limits."""

import bz2
import gzip
import io
import json
import lzma
import zipfile
from datetime import date, datetime
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyarrow import feather, parquet

from support.feeds import decode, feed_settings, read, spelled, written
from tickwatch.config.errors import InputError
from tickwatch.stream.decoding.encoding import encode_ticks
from tickwatch.stream.files import merging, opening, ordering
from tickwatch.stream.files.reading import read_ticks

START = 1710374400  # 2024-03-14
TABLE = "symbol,ts,price\nNestlé,2024-03-13,10.5\nNestlé,2024-03-14,11\n"
OBJECTS = [
    {"symbol": "Nestlé", "ts": day, "price": price}
    for day, price in (("2024-03-13", 10.5), ("2024-03-14", 11))
]
LINES = "".join(json.dumps(tick, ensure_ascii=False) + "\n" for tick in OBJECTS)
TICKS = ["Nestlé 2024-03-13 10.5", "Nestlé 2024-03-14 11"]


@pytest.fixture
def small_parts(monkeypatch):
    """Makes a small file cross the many boundaries that a large one does."""
    monkeypatch.setattr(opening, "CHUNK_BYTES", 301)
    monkeypatch.setattr(ordering, "TICKS_A_RUN", 50)
    monkeypatch.setattr(ordering, "TICKS_A_PIECE", 7)
    monkeypatch.setattr(merging, "TICKS_A_ROUND", 10)


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def long_table(rows):
    return "symbol,ts,price\n" + "".join(
        f"{symbol},{START + second},{price}\n" for symbol, second, price in rows
    )


@pytest.mark.parametrize("text", [TABLE, LINES], ids=["table", "json"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, text, encoding, newline):
    assert (
        spelled(read(written(tmp_path, text.replace("\n", newline).encode(encoding)))[0]) == TICKS
    )


def test_a_code_page_is_told_by_the_header_or_asked_for(tmp_path):
    row = "\nГазпром;2024-03-14;1"  # noqa: RUF001
    path = written(tmp_path, f"Тикер;Дата;Цена{row}".encode("cp1251"))
    assert spelled(read(path)[0]) == ["Газпром 2024-03-14 1"]
    path = written(tmp_path, f"symbol;date;price{row}".encode("cp1251"))
    with pytest.raises(InputError, match="--encoding"):
        read(path)
    assert spelled(read(path, encoding="cp1251")[0]) == ["Газпром 2024-03-14 1"]


@pytest.mark.parametrize("text", [TABLE, LINES], ids=["table", "json"])
@pytest.mark.parametrize(
    "pack",
    [
        gzip.compress,
        bz2.compress,
        lzma.compress,
        lambda data: pa.compress(data, "zstd", asbytes=True),
        lambda data: zipped({"a/b": data, "README.txt": "Hello"}),
    ],
    ids=["gzip", "bzip2", "xz", "zstd", "zip"],
)
def test_compression_is_told_by_content(tmp_path, text, pack):
    assert spelled(read(written(tmp_path, pack(text.encode()), "data"))[0]) == TICKS


@pytest.mark.parametrize(
    "text",
    [
        json.dumps(OBJECTS),
        json.dumps(OBJECTS, indent=2),
        "".join(json.dumps(tick, indent=1) for tick in OBJECTS),
        "// note\n\n" + LINES.rstrip(),
    ],
    ids=["array", "indented", "side by side", "remark"],
)
def test_layouts_of_json(tmp_path, text):
    assert spelled(read(written(tmp_path, text))[0]) == TICKS


def test_a_json_array_is_streamed_and_may_be_larger_than_a_message(tmp_path, small_parts):
    ticks, _ = read(
        written(tmp_path, json.dumps(OBJECTS[:1] * 200, indent=1)), limits={"message_bytes": 200}
    )
    assert ticks.position.tolist() == list(range(2, 1000, 5))


def test_a_file_without_symbols_takes_its_name(tmp_path):
    for text in ("date,close\n2024-03-14,1\n", '{"date": "2024-03-14", "close": 1}\n'):
        path = written(tmp_path, gzip.compress(text.encode()), "BRK.B.csv.gz")
        assert spelled(read(path)[0]) == ["BRK.B 2024-03-14 1"]
        assert spelled(read(path, symbol="B")[0]) == ["B 2024-03-14 1"]


def test_a_message_without_a_symbol_among_others_is_not_given_the_files_name(tmp_path):
    ticks, files = read(written(tmp_path, '{"ts": 1, "price": 1}\n' + LINES))
    assert (spelled(ticks), files.skipped.counts) == (TICKS, {"missing_symbol": 1})


@pytest.mark.parametrize("write", [parquet.write_table, feather.write_feather])
@pytest.mark.parametrize(
    "time",
    [
        pa.array([datetime(2024, 3, 14)] * 3, pa.timestamp("ms")),
        pa.array([START] * 3, pa.timestamp("s", "Asia/Tokyo")),
        pa.array([date(2024, 3, 14)] * 3),
        pa.array([START * 10**6] * 3),
        pa.array([float(START)] * 3),
        pa.array(["14 Mar 2024"] * 3, pa.large_string()),
    ],
    ids=lambda column: str(column.type),
)
def test_typed_columns(tmp_path, write, time):
    columns = {
        "Ticker": pa.array(["A", "B", "A"]).dictionary_encode(),
        "price": pa.array([167.42, None, float("nan")], pa.float32()),
        "size": pa.array([Decimal("1.5"), None, None]),
        "tags": [[1], [], None],
        "id": [b"\xff", b"", b""],
        "time": time,
    }
    write(pa.table(columns), tmp_path / "data")
    ticks, files = read(tmp_path / "data")
    assert spelled(ticks) == ["A 2024-03-14 167.42 size=1.5", "A 2024-03-14"]
    assert files.skipped.report()[1].endswith("row 2: there is no price")


def test_a_huge_name_in_every_row_of_a_parquet_file_is_refused(tmp_path):
    names = pa.DictionaryArray.from_arrays([0] * 50_000, ["x" * 10**6])  # 50 GB if spelled out
    table = pa.table({"symbol": names, "ts": [START] * 50_000, "price": [1.5] * 50_000})
    parquet.write_table(table, tmp_path / "data", store_schema=False, write_statistics=False)
    with pytest.raises(InputError, match="symbol_bytes"):
        read(tmp_path / "data")


def test_skipped_rows_are_counted_and_shown_with_their_lines(tmp_path):
    rows = [
        *("Title", "symbol,ts,price,note", "A,soon,1,", 'A,2024-03-01,0,"two', 'lines"', ""),
        *(
            "A,2024-03-02,,",
            "A,2024-03-03,cheap,",
            ",2024-03-04,1,",
            "A,,1,",
            "A,2024-03-05,1,234.5,x",
        ),
        *(
            'A,2024-03-06,NaN,5" disk',
            ",,,",
            "A,2024-03-07,-1,",
            "L" * 129 + ",2024-03-08,1,",
            "A,2024-03-09,1",
        ),
    ]
    ticks, files = read(written(tmp_path, "\n".join(rows)))
    assert spelled(ticks) == ["A 2024-03-01 0", "A 2024-03-06", "A 2024-03-07 -1"]
    assert ticks.position.tolist() == [4, 12, 14]
    assert sorted((row.position, row.reason) for _, row in files.skipped.examples) == [
        *((3, "invalid_time"), (7, "missing_price"), (8, "invalid_number"), (9, "missing_symbol")),
        *((10, "missing_time"), (11, "wrong_width"), (15, "name_too_long"), (16, "wrong_width")),
    ]
    assert files.skipped.report()[0].startswith("Skipped 8 rows")


def test_a_stray_quote_does_not_swallow_the_rows_after_it(tmp_path):
    rows = [('"A' if second in (3, 9) else "A", second, 1) for second in range(40)]
    ticks, files = read(written(tmp_path, long_table(rows)))
    assert (len(ticks), [row.position for _, row in files.skipped.examples]) == (38, [5, 11])


def test_lines_keep_their_numbers_across_chunks(tmp_path, small_parts):
    rows = "".join(f'{START + row},{row},"é\r\né"\r\n' for row in range(300))
    ticks, files = read(written(tmp_path, "ts,price,note\r\n" + rows))
    assert (ticks.position.tolist(), len(files.skipped)) == (list(range(2, 602, 2)), 0)


def test_stray_times_in_an_ordered_file_stay_where_they_are(tmp_path):
    seconds = [10**8, 1, 2, -500, 4, 3, *range(5, 20)]
    ticks, _ = read(written(tmp_path, long_table(("A", second, 1) for second in seconds)))
    assert (ticks.time // 10**9 - START).tolist() == seconds


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("by_symbol", [False, True])
def test_files_come_out_in_the_order_of_time(tmp_path, small_parts, direction, by_symbol):
    rows = [("ABC"[second % 3], second, second) for second in range(400)]
    path = written(tmp_path, long_table((sorted(rows) if by_symbol else rows)[::direction]))
    assert read(path)[0].price.tolist() == list(range(400))


def test_symbols_that_start_over_too_late_to_sort_bring_a_warning(
    tmp_path, small_parts, monkeypatch
):
    monkeypatch.setattr(ordering, "TICKS_LOOKED_AT", 30)
    _, files = read(
        written(tmp_path, long_table((name, second, 1) for name in "AB" for second in range(100)))
    )
    assert "sort it by time" in next(iter(files.warnings))


@pytest.mark.parametrize("count", [2, 9])
def test_files_are_merged_by_time_and_ties_go_to_the_earlier_file(tmp_path, small_parts, count):
    random = np.random.default_rng(count)
    seconds = [np.sort(random.integers(0, 200, 120)).tolist() for _ in range(count)]
    paths = [
        written(tmp_path, long_table(("A", s, 1) for s in own), f"{at}.csv")
        for at, own in enumerate(seconds)
    ]
    files, found, progress = read_ticks(paths, feed_settings()), [], []
    for ticks in files:
        found += [
            (ticks.time[row] // 10**9 - START, *ticks.source(row).values())
            for row in range(len(ticks))
        ]
        progress.append(files.progress)
    assert found == sorted(
        (s, str(path), line)
        for path, own in zip(paths, seconds, strict=True)
        for line, s in enumerate(own, 2)
    )
    assert progress == sorted(progress)
    assert 0 < progress[0] < 0.5 < progress[-1] <= files.progress == 1


@pytest.mark.parametrize("at", [0, 16, 17, 18, 50])
def test_one_tick_from_the_future_does_not_hold_its_file_back(tmp_path, small_parts, at):
    first = [("A", 10**8 if row == at else 2 * row, 2 * row) for row in range(100)]
    second = [("B", 2 * row + 1, 2 * row + 1) for row in range(100)]
    ticks, _ = read(
        written(tmp_path, long_table(first), "a"), written(tmp_path, long_table(second), "b")
    )
    assert np.abs(ticks.price - np.arange(200)).max() <= 2


def test_members_of_a_zip_are_merged_and_an_empty_file_is_a_warning(tmp_path):
    members = {
        "A.csv": "date,close\n2024-03-14,1",
        "B.csv": "date,close\n2024-03-13,2",
        "C.csv": "date,close\n",
    }
    ticks, files = read(written(tmp_path, zipped(members), "all.zip"))
    assert spelled(ticks) == ["B 2024-03-13 2", "A 2024-03-14 1"]
    assert "C.csv has a header and no rows" in next(iter(files.warnings))


def test_a_file_and_a_topic_give_the_same_ticks(tmp_path):
    random = np.random.default_rng(3)
    rows = [
        f"S{random.integers(9)},{START * 10**9 + row * 10**6 + row % 2},"
        f"{random.random()!r},{row % 7 or ''},{'BS '[row % 3]},{'XY'[row % 2]}"
        for row in range(3000)
    ]
    ticks, _ = read(written(tmp_path, "\n".join(["symbol,ts,price,size,side,venue", *rows])))
    messages = encode_ticks(ticks)
    assert len(ticks) == 3000
    assert spelled(decode(*messages).ticks) == spelled(ticks)
    assert spelled(read(written(tmp_path, b"\n".join(messages)))[0]) == spelled(ticks)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"date,close\n", "a header and no rows"),
        (b"\0" * 5000, "not text"),
        (gzip.compress(TABLE.encode())[:-12], "cut short"),
        (b"PK\x03\x04 and nothing", "damaged zip"),
        (zipped({"[Content_Types].xml": ""}), "save the sheet as CSV"),
        (b"PAR1 and nothing", "as Parquet"),
        (json.dumps(OBJECTS).encode()[:-9], "not JSON"),
        (b'{"event": "heartbeat"}\n', "no ticks"),
        (b'{"u":5,"s":"A","b":"1","B":"2","a":"3","A":"7"}\n', "line 1: .* no time"),
        (b"[" * 100_000, "json_depth"),
        (b"x" * (2**20 + 5), "message_bytes"),
        (b"date," + b"S" * 129 + b"\n2024-03-14,1", "symbol_bytes"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unusable_files_are_refused_with_the_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read(written(tmp_path, content))


@pytest.mark.parametrize("length", [120, 1000])
def test_a_line_over_the_limit_is_skipped(tmp_path, small_parts, length):
    path = written(tmp_path, LINES + "x" * length + "\n" + LINES.splitlines()[1])
    ticks, files = read(path, limits={"message_bytes": 100})
    assert ticks.position.tolist() == [1, 2, 4]
    assert [(row.position, row.reason) for _, row in files.skipped.examples] == [(3, "too_large")]


@given(st.sampled_from([TABLE, LINES, json.dumps(OBJECTS), "1710374400;1,5;2\n" * 3]), st.data())
def test_a_damaged_file_gives_ticks_or_a_refusal(tmp_path_factory, text, data):
    content = bytearray(text.encode())
    for _ in range(3):
        at = data.draw(st.integers(0, len(content)))
        content[at : at + data.draw(st.integers(0, 4))] = data.draw(
            st.binary(max_size=2) | st.sampled_from([b'"', b",", b"\n"])
        )
    try:
        ticks, _ = read(written(tmp_path_factory.getbasetemp(), bytes(content)))
    except InputError as error:
        assert "X.csv" in str(error)  # noqa: PT017
    else:
        assert 0 < len(ticks) == len(encode_ticks(ticks))
