import gzip
import json
import subprocess
import sys

import pytest

from support.feeds import written

COMMAND = [sys.executable, "-m", "tickwatch.cli", "inspect"]
QUOTES = "time;bid;ask\n03/04/2024 10:00;1,5;2,5\n03/04/2024 10:01;;3,5\nlunch;1;2\n"
# Prints the peak memory of a command in MB, as its parent sees it.
PEAK = """
import resource, subprocess, sys
code = subprocess.run(sys.argv[1:]).returncode
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(peak >> (20 if sys.platform == "darwin" else 10))
sys.exit(code)
"""


def inspect(*arguments, before=(), **options):
    command = [*before, *COMMAND, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, **options)


def test_ticks_go_to_stdout_and_the_account_to_stderr():
    done = inspect(
        "-", "--date-order", "dmy", "--timezone", "Europe/Berlin", "--symbol", "A", input=QUOTES
    )
    assert [json.loads(line) for line in done.stdout.splitlines()] == [
        {"symbol": "A", "ts": "2024-04-03T08:00:00.000Z", "price": 2, "bid": 1.5, "ask": 2.5},
        {"symbol": "A", "ts": "2024-04-03T08:01:00.000Z", "price": 2.5, "ask": 3.5},
    ]
    for words in ("semicolons", "bid: 'bid'", "Skipped 1 row", "line 4: 'lunch' is not a time"):
        assert words in done.stderr


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["-"], "--date-order"),
        (["absent.csv"], "no such file"),
        ([], "--topic"),
        (["-", "--column", "Close"], "price=Close"),
    ],
)
def test_wrong_input_exits_2_with_one_line(arguments, cause):
    done = inspect(*arguments, input=QUOTES)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert cause in done.stderr


def test_a_live_pipe_is_answered_before_it_ends():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([*COMMAND, "-"], **pipes) as process:
        for price in (1, 2):
            print(
                json.dumps({"symbol": "A", "ts": 1710408600, "price": price}),
                file=process.stdin,
                flush=True,
            )
            assert json.loads(process.stdout.readline())["price"] == price
    assert process.returncode == 0


def test_reading_a_table_imports_neither_pandas_nor_numba(tmp_path):
    path = written(tmp_path, 'Date,Time,Price\n14.03.2024,10:00,"1.234,5"\n13.03.2024,10:00,2K\n')
    command = [sys.executable, "-X", "importtime", *COMMAND[1:], path, path]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    modules = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert modules & {"pyarrow", "pandas", "numba"} == {"pyarrow"}


@pytest.mark.parametrize(
    ("start", "filler", "cause"),
    [
        (b"ts,price\n1710408600,", b"1", "message_bytes"),
        (b'[{"a": "', b"x", "message_bytes"),
        (b"", b"[", "json_depth"),
    ],
)
def test_ten_gigabytes_in_a_small_gzip_are_refused_in_little_memory(tmp_path, start, filler, cause):
    path = written(tmp_path, gzip.compress(start) + gzip.compress(filler * 10**7) * 1000)
    done = inspect(path, before=[sys.executable, "-c", PEAK], timeout=120)
    assert (done.returncode, cause in done.stderr) == (2, True)
    assert int(done.stdout) < 500


def test_a_trade_on_two_channels_shows_its_size_once():
    trade = {"product_id": "A", "time": 1710408600, "price": "2", "trade_id": 8}
    ticker = {"type": "ticker", "last_size": "3", "best_bid": "1", "best_ask": "3"}
    sent = [trade | {"type": "match", "size": "3"}, trade | ticker]
    done = inspect("-", input="\n".join(map(json.dumps, sent)))
    ticks = list(map(json.loads, done.stdout.splitlines()))
    assert [(tick.get("size"), tick.get("counted")) for tick in ticks] == [(3, None), (None, False)]


def test_an_unknown_feed_is_read_with_the_draft_that_its_refusal_suggests(tmp_path, kafka):
    trade = b'{"table":"trade","data":[{"timestamp":1710408600,"symbol":"AB","price":2,"size":3}]}'
    path, topic = written(tmp_path, trade + b"\n", "feed.jsonl"), kafka.topic("ticks", partitions=1)
    assert "--draft-mapping" in inspect(path).stderr
    kafka.produce(topic, [(b"AB", trade)], 0)
    draft = inspect("--topic", topic, "--broker", kafka.address, "--draft-mapping").stdout
    assert draft == inspect(path, "--draft-mapping").stdout
    done = inspect(path, "--mapping", written(tmp_path, draft, "feed.toml"))
    assert json.loads(done.stdout)["size"] == 3


def test_a_topic_is_read_to_its_end(kafka):
    topic = kafka.topic("ticks", partitions=2)
    quote = b'{"u":5,"s":"ABC","b":"1","B":"2","a":"3","A":"7"}'
    kafka.produce(topic, [(b"A", b'{"symbol":"A","ts":1710408600,"price":1}'), (b"A", b"oops")], 0)
    kafka.produce(topic, [(b"ABC", quote), (None, b'{"event":"heartbeat"}')], 1)
    done = inspect("--topic", topic, "--broker", kafka.address)
    ticks = {tick["symbol"]: tick for tick in map(json.loads, done.stdout.splitlines())}
    assert {symbol: tick["price"] for symbol, tick in ticks.items()} == {"A": 1, "ABC": 2}
    for words in ("messages: binance", "no tick: 1 heartbeat", "partition 0, offset 1: 'oops'"):
        assert words in done.stderr
    assert (
        inspect("--topic", topic, "--broker", kafka.address, "--max-ticks", 1).stdout.count("\n")
        == 1
    )
