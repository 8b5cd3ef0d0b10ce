import gzip
import json
import zlib
from pathlib import Path

import numpy as np
import pytest
import safetensors.numpy
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from tickwatch.config.errors import InputError
from tickwatch.config.loading import load_settings
from tickwatch.stream.shard.shard import Shard
from tickwatch.stream.state.parts import State
from tickwatch.stream.state.snapshots import (
    Encoded,
    UnusableSnapshotError,
    decode,
    read_state,
    write_state,
)
from tickwatch.stream.ticks import Ticks

FIXTURES = sorted(Path(__file__).with_name("fixtures").glob("*.state.gz"))
SMALL = State({"counts": np.array([1, 258], np.int16)}, {"ticks": 7})


def encode(state, size=1 << 20):
    return b"".join(Encoded(state).chunks(size))


def sealed(body):
    return body + zlib.crc32(body).to_bytes(4, "little")


def test_the_bytes_are_as_documented():
    index = {"counts": {"dtype": "I16", "shape": [2], "data_offsets": [0, 4]}}
    body = b"TICKWTCH\x02\x00\x00\x00"
    for part in (SMALL.details, index):
        text = json.dumps(part, separators=(",", ":")).encode()
        body += len(text).to_bytes(8, "little") + text
    assert encode(SMALL) == sealed(body + b"\x01\x00\x02\x01")


@given(
    st.dictionaries(
        st.text(max_size=5),
        arrays.arrays(
            st.sampled_from(["?", "i1", "u1", "i2", "i4", "u4", "i8", "u8", "f4", "f8"]),
            arrays.array_shapes(min_dims=0, min_side=0),
        ),
        max_size=5,
    ),
    st.integers(1, 300),
)
def test_any_arrays_come_back_in_any_chunks(stored, size):
    state = State({name: array.T for name, array in stored.items()}, {"name": "é"})
    encoded = Encoded(state)
    chunks = list(encoded.chunks(size))
    assert len(chunks) == -(-encoded.size // size)
    loaded = decode(b"".join(chunks))
    assert (loaded.details, set(loaded.arrays)) == (state.details, set(stored))
    for name, array in state.arrays.items():
        np.testing.assert_array_equal(loaded.arrays[name], array, strict=True)
        assert loaded.arrays[name].flags.writeable


def test_every_cut_and_every_changed_byte_is_noticed():
    data = encode(SMALL)
    for at in range(len(data)):
        for damaged in (data[:at], data[:at] + bytes([data[at] ^ 4]) + data[at + 1 :]):
            with pytest.raises(UnusableSnapshotError):
                decode(damaged)


@given(st.binary(max_size=60))
def test_nonsense_with_a_good_checksum_is_refused(rest):
    with pytest.raises(UnusableSnapshotError):
        decode(sealed(b"TICKWTCH\x01\x00\x00\x00" + rest))


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        (None, "cannot read"),
        (b"symbol,ts,price\n", "is not tickwatch state"),
        (encode(SMALL)[:-1], "corrupt or incomplete"),
        (sealed(b"TICKWTCH\x7f\x00\x00\x00"), "newer tickwatch"),
    ],
    ids=["missing", "other", "cut", "newer"],
)
def test_a_bad_file_gets_a_clear_error(tmp_path, content, complaint):
    if content:
        (tmp_path / "state").write_bytes(content)
    with pytest.raises(InputError, match=complaint):
        read_state(tmp_path / "state")


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    write_state(tmp_path / "state", SMALL)
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(InputError, match="No space left"):
        write_state(tmp_path / "state", State({}, {}))
    assert read_state(tmp_path / "state").details == SMALL.details
    assert [path.name for path in tmp_path.iterdir()] == ["state"]


def test_stored_shards_still_load_with_nothing_forgotten():
    assert FIXTURES
    for path in FIXTURES:
        stored = decode(gzip.decompress(path.read_bytes())).details["watches"]
        shard = Shard(load_settings(None, {f"watches.{name}.enabled": True for name in stored}))
        state = decode(gzip.decompress(path.read_bytes()))
        assert all("is new" in note for note in shard.load(state))
        kept = shard.save().arrays
        for name, array in state.arrays.items():
            np.testing.assert_array_equal(kept[name], array, name)
        status = shard.status()
        assert [(each.symbol, each.kind) for each in status.open_alerts] == [
            ("BROKEN", "invalid_price")
        ]
        moved = dict.fromkeys(("price", "bid", "ask"), status.price[0] * 1.05)
        jump = Ticks.of(status.symbols[0], [status.event_time + 1], **moved)
        assert [each.kind for each in shard.process(jump).alerts] == ["price_jump"]


def test_weights_that_the_first_release_trained_serve_on():
    """The fixture is that release's shard after 5,000 ticks, having trained from the 1,000th."""
    data = gzip.decompress(Path(__file__).with_name("trained-0.1.state.gz").read_bytes())
    name = "watches/jump_lstm/detector/shared/gate_weights"
    start = 20 + int.from_bytes(data[12:20], "little")
    trained = safetensors.numpy.load(data[start:-4])[name]
    shard = Shard(load_settings(None, {"watches.jump_lstm.parameters.first_training": 1000}))
    assert not [note for note in shard.load(decode(data)) if "lstm" in note]
    kept = shard.save().arrays[name]
    assert trained.any()
    np.testing.assert_array_equal(np.delete(kept, [3, 4, 5], axis=0), trained)
    status = shard.status()
    jump = Ticks.of(status.symbols[0], [status.event_time + 1], price=status.price[0] * 1.05)
    assert [each.detectors for each in shard.process(jump).alerts] == [("lstm", "uq")]
