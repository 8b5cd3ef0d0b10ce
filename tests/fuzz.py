"""Fuzzes the decoders with atheris (`pip install atheris`).

    python tests/fuzz.py messages -max_total_time=300
    python tests/fuzz.py files -max_total_time=300

Other options go to libFuzzer. It starts from the tests' own examples, and writes an input that
fails to the current folder.
"""

import json
import os
import sys
import tempfile
import warnings
from pathlib import Path

import atheris

HERE = Path(__file__).parent
MAPPING = """
[[ticks]]
has = "a"
each = "a.*.b"
where = { "-1" = ["x*", 1, true] }
symbol = ["0", "@key"]
ts = ["1", "$.t", "@timestamp"]
time_unit = "us"
price = "2"
price_decimals = 4

[[ticks]]
symbol = "symbol"
ts = "ts"
price = "price"
"""


def message_seeds():
    for line in (HERE / "stream/decoding/vendor_messages.jsonl").read_text().splitlines():
        yield json.dumps(json.loads(line)[1]).encode()
    yield b'{"symbol":"A","ts":1710408600000,"price":10.5,"size":3,"side":"buy","seq":4}'
    yield b'{"symbol": "A", "ts": 1710408600.25, "price": 10.500000000000002, "x": true}'
    yield b'{"symbol":"A","ts":"2024-03-14T09:30:00.5+01:00","bid":"1e-3","ask":null,"venue":"V"}'
    yield b'{"t":5,"a":[{"b":[["A",1710408600000000,105000,"xy"],[null,null,"10.5",1]]}]}'
    yield b'{"ticker":"A","time":"Thu, 14 Mar 2024 9:30 PM EST","last":NaN}'


def file_seeds():
    for block in (HERE / "stream/files/layouts.txt").read_bytes().split(b"== ")[1:]:
        yield block.split(b"\n", 1)[1].split(b"-- gives")[0]
    messages = list(message_seeds())[-4:]
    yield b"\n".join(messages)
    yield b"[\n" + b",\n".join(messages) + b"\n]"
    yield "date;close\r\n14.03.2024;1.234,5 €\r\n".encode("utf-16")
    yield "date;close\r\n14.03.2024;1.234,5 €\r\n".encode("cp1252")


def message_check(feeds, folder):
    (folder / "own.toml").write_text(MAPPING)
    choices = [
        feeds.feed_settings({"json_depth": 6}, mapping=mapping)
        for mapping in (None, str(folder / "own.toml"))
    ]
    pairs = [(feeds.Decoder(settings), feeds.without_scan(settings)) for settings in choices]
    sound = b'{"symbol":"A","ts":86400,"price":1}'

    def check(data):
        """Nothing is raised, both ways agree, and the next message is read."""
        batch = feeds.records([sound, data], name=b"K", milliseconds=1)
        for records in (batch, [feeds.Record(data, 0), feeds.Record(sound, 1)]):
            for pair in pairs:
                found, expected = (each.decode(records, feeds.PARTITION, {}) for each in pair)
                assert feeds.bits(found) == feeds.bits(expected)
                assert "A 1970-01-02 1" in feeds.spelled(found.ticks)

    return check


def file_check(feeds, folder):
    choices = [feeds.feed_settings(), feeds.feed_settings(timezone="Europe/Paris")]

    def check(data):
        """A file is refused with a message, or gives ticks that survive the way through Kafka."""
        settings = choices[len(data) % 2]
        try:
            batches = list(feeds.read_ticks([feeds.written(folder, data)], settings))
        except InputError:
            return
        ticks = feeds.concatenate(batches)
        decoded = feeds.without_scan(settings).decode(
            feeds.records(encode_ticks(ticks)), feeds.PARTITION
        )
        assert feeds.spelled(decoded.ticks) == feeds.spelled(ticks)

    return check


if __name__ == "__main__":
    targets = {"messages": (message_seeds, message_check), "files": (file_seeds, file_check)}
    if len(sys.argv) < 2 or sys.argv[1] not in targets:
        sys.exit(__doc__)
    seeds, make_check = targets[sys.argv[1]]
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        os.environ |= {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": str(folder / "kernels")}
        warnings.simplefilter("error", RuntimeWarning)
        kernels = ("scanning", "compiled.answers", "compiled.tokens", "compiled.machine")
        compiled = [f"tickwatch.stream.decoding.{name}" for name in kernels]
        with atheris.instrument_imports(include=["tickwatch"], exclude=compiled):
            from support import feeds
            from tickwatch.config.errors import InputError
            from tickwatch.stream.decoding.compiled import scanner  # noqa: F401 (else loaded late)
            from tickwatch.stream.decoding.encoding import encode_ticks
        (folder / "corpus").mkdir()
        for number, seed in enumerate(seeds()):
            (folder / "corpus" / str(number)).write_bytes(seed)
        check = make_check(feeds, folder)
        check(b"{}")  # compiles, which must not count against the time for one input
        options = [sys.argv[0], "-timeout=20", *sys.argv[2:], str(folder / "corpus")]
        atheris.Setup(options, atheris.instrument_func(check))
        atheris.Fuzz()
