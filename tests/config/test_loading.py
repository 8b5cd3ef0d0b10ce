import pytest

from tickwatch.config.errors import InputError
from tickwatch.config.loading import load_settings


@pytest.fixture
def written(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "settings.toml").write_text(text, encoding)
        return tmp_path / "settings.toml"

    return write


def test_each_layer_wins_over_the_one_before(written, monkeypatch):
    path = written("budget = 7\n[watches.drift]\nshare = 3")
    assert load_settings().budget == 5
    assert load_settings(path).budget == 7
    assert load_settings(path).watches["drift"].detector == "drift"
    monkeypatch.setenv("TICKWATCH_BUDGET", "8")
    assert load_settings(path, {"budget": None}).budget == 8
    assert load_settings(path, {"budget": 9}).budget == 9


def test_variables_reach_tables_and_lists(monkeypatch):
    monkeypatch.setenv("TICKWATCH_WATCHES__DRIFT__ENABLED", "false")
    monkeypatch.setenv("TICKWATCH_RULES", '["stale", "clock"]')
    monkeypatch.setenv("TICKWATCH_SERVICE_HOST", "set by Kubernetes")
    settings = load_settings()
    assert (settings.watches["drift"].enabled, settings.rules) == (False, ("stale", "clock"))
    monkeypatch.setenv("TICKWATCH_BUDGE", "3")
    with pytest.raises(InputError, match="did you mean 'budget'"):
        load_settings()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_is_read(written, encoding):
    assert load_settings(written('stale_after = "5m"\r\n', encoding)).stale_after == 300


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("budgit = 3", "unknown key 'budgit'; did you mean 'budget'"),
        (
            "[watches.drift]\nshares = 3",
            "watches.drift: unknown key 'shares'; did you mean 'share'",
        ),
        ("budget = -1", "budget: Input should be greater than 0"),
        ("budget = nan", "budget: Input should be a finite number"),
        ('stale_after = "soon"', "not a duration"),
        ('profile = "metrics"', "did you mean 'metric'"),
        ("budget = ", "not valid TOML"),
    ],
)
def test_a_mistake_is_named(written, text, message):
    with pytest.raises(InputError, match=message):
        load_settings(written(text))
