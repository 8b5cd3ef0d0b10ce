import re
from datetime import datetime
from pathlib import Path

import pytest

from tickwatch.config.errors import InputError
from tickwatch.config.subscriptions import QuietWindow
from tickwatch.sinks.subscribers.delivery import load_couriers

FILE = '[subscribers.a]\ntype = "file"\npath = "a.jsonl"\n'
HOOK = '[subscribers.a]\ntype = "webhook"\nurl = "http://127.0.0.1/"\n'
SLACK = '[subscribers.a]\ntype = "slack"\n'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", r"names no subscribers; give each a table \[subscribers.NAME\]"),
        ('[[subscribers]]\ntype = "file"', "names no subscribers"),
        (FILE + 'symbol = "SPY"', "did you mean 'symbols'"),
        (FILE + 'kinds = ["price_jmp"]', "did you mean 'price_jump'"),
        (FILE + 'severities = "high"', "choose from critical, warning"),
        (FILE + 'url = "http://127.0.0.1/"', "type 'file' takes no 'url'"),
        (FILE + 'kinds = "stale"\nprefer_market_moves = "90s"', "needs market_move"),
        (FILE + "rate_limit = {alerts = 0, per = 60}", "rate_limit.alerts"),
        (FILE.replace("a.jsonl", "missing/a.jsonl"), "there is no folder .*missing"),
        (FILE.replace(".a]", '."a b"]'), "a subscriber's name has"),
        (HOOK, "type 'webhook' needs the key 'secret'"),
        (HOOK + 'secret = "hunter2"', "say where the secret is kept"),
        (HOOK + 'secret = {env = "NOT_SET_ANYWHERE"}', "NOT_SET_ANYWHERE is not set"),
        (HOOK + 'secret = {file = "missing"}', "cannot read .*missing"),
        (HOOK + 'secret = {env = "PASSWORD"}', "24 bytes or more in base64"),
        (SLACK + 'url = {env = "PASSWORD"}', "url must be like https://host/path"),
        (SLACK + 'url = "ftp://127.0.0.1/hunter2"', "url must be like"),
        (SLACK + 'url = "http://127.0.0.1:hunter2/"', "url must be like"),
        (SLACK + 'url = "http://me:hunter2@127.0.0.1/"', "use the key authorization"),
        (FILE + "[[silences]]\nsymbols = 'SPY'", "silences.0.end: Field required"),
        (FILE + "[[silences]]\nstart = 2026-01-02\nend = 2026-01-01", "end must come after"),
        (FILE + "[[quiet_windows]]\nsubscribers = 'aa'", "no subscriber 'aa'; did you mean 'a'"),
        (FILE + "[[quiet_windows]]\nstart = 22", 'write a time like "22:00"'),
        (FILE + "[[quiet_windows]]\nstart = '22:00+01:00'", "without an offset"),
        (FILE + "[[quiet_windows]]\ndays = 'sunday'", "did you mean 'sun'"),
        (FILE + "[[quiet_windows]]\ntimezone = 'Europe/Londn'", "timezone"),
    ],
)
def test_a_wrong_file_gets_its_cause_and_shows_no_secret(text, message, tmp_path, monkeypatch):
    monkeypatch.setenv("PASSWORD", "hunter2")
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(InputError, match=message) as raised:
        load_couriers(tmp_path / "s.toml")
    assert "hunter2" not in str(raised.value)


def test_the_manuals_example_is_valid(tmp_path, monkeypatch):
    manual = (Path(__file__).parents[2] / "docs/how-to/subscriptions.md").read_text()
    (tmp_path / "s.toml").write_text("".join(re.findall(r"```toml\n(.*?)```", manual, re.DOTALL)))
    (tmp_path / "risk.secret").write_text("A" * 44 + "\n")
    monkeypatch.setenv("SLACK_URL", "http://127.0.0.1/hook")
    assert len(load_couriers(tmp_path / "s.toml")) == 4


NIGHTS = {"days": ["fri"], "start": "22:00", "end": "06:00", "timezone": "America/New_York"}


@pytest.mark.parametrize(
    ("window", "moment", "quiet"),
    [
        (NIGHTS, "2026-01-09T21:59-05:00", False),
        (NIGHTS, "2026-01-09T22:00-05:00", True),
        (NIGHTS, "2026-01-10T05:59-05:00", True),
        (NIGHTS, "2026-01-10T06:00-05:00", False),
        (NIGHTS, "2026-01-09T05:00-05:00", False),  # the end of Thursday's night
        (NIGHTS, "2026-07-10T22:00-04:00", True),  # summer time
        ({"days": ["sat", "sun"]}, "2026-01-11T23:59Z", True),
        ({"days": ["sat", "sun"]}, "2026-01-12T00:00Z", False),
        ({"start": "12:00", "end": "13:00"}, "2026-01-07T12:30Z", True),
        ({"start": "12:00", "end": "13:00"}, "2026-01-07T13:00Z", False),
    ],
)
def test_quiet_windows_follow_the_local_clock(window, moment, quiet):
    assert QuietWindow(**window).covers(datetime.fromisoformat(moment).timestamp()) == quiet
