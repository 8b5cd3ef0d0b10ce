import numpy as np
import pytest

from support.groups import MODEL
from tickwatch.config.errors import InputError
from tickwatch.detectors.models import Model, read_model
from tickwatch.detectors.registry import create_detector

STORED = MODEL.read_bytes()


def test_a_stored_model_is_read_and_written_back_unchanged(tmp_path):
    model = read_model(MODEL, "pca")
    (tmp_path / "copy").write_bytes(model.to_bytes())
    copy = read_model(tmp_path / "copy", "pca")
    assert (copy.parameters, copy.checksum) == ({"window": 64}, model.checksum)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "not a tickwatch model"),
        (b"symbol,price\n", "not a tickwatch model"),
        (STORED[:-100], "not a tickwatch model"),
        (STORED[:-3] + b"abc", "is damaged"),
        (STORED.replace(b'version\\":1', b'version\\":2'), "newer tickwatch"),
        (Model("cnn", {}, {}).to_bytes(), "is a model for cnn"),
        (Model("pca", {}, {"variances": np.ones(2)}).to_bytes(), "lacks cut_off"),
    ],
    ids=["empty", "text", "cut", "damaged", "newer", "other", "incomplete"],
)
def test_a_wrong_file_is_refused_with_the_cause(tmp_path, content, message):
    (tmp_path / "model").write_bytes(content)
    with pytest.raises(InputError, match=message):
        create_detector("pca", {"model": tmp_path / "model"})


def test_a_missing_file_and_a_contradicting_window_are_refused(tmp_path):
    with pytest.raises(InputError, match="cannot read the model"):
        read_model(tmp_path / "none", "pca")
    with pytest.raises(InputError, match="window of 64"):
        create_detector("pca", {"model": MODEL, "window": 100})
