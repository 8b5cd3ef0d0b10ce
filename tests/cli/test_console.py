"""Supervision from the command line: actions, applied settings, and replays by an audit trail."""

import base64
import json
import subprocess

import numpy as np
import pytest

from support.console import console
from support.monitor import Deployment
from support.receivers import Receiver, running
from support.records import verdict
from support.services import TICKWATCH, eventually
from support.tapes import alerts, tape, walk
from tickwatch.sinks.control.audit import export
from tickwatch.stream.decoding.encoding import encode_ticks

PRICES = walk(9000)
PRICES[[4000, 5000, 6000, 8000]] += 1.0, -0.9, 2.0, -3.0
TICKS = tape(PRICES)


def call(*words, code=0):
    done = subprocess.run([TICKWATCH, *words], capture_output=True, text=True, timeout=300)
    assert (done.returncode, "Traceback" in done.stderr) == (code, False), done.stderr
    return done


def opened(records):
    return [each["observed"] for each in records if each["status"] == "open"]


def spikes(*rows):
    return pytest.approx(PRICES[list(rows)].tolist())


@pytest.fixture
def file(tmp_path):
    (path := tmp_path / "ticks.jsonl").write_bytes(b"\n".join(encode_ticks(TICKS)))
    return path


def test_a_file_is_applied_to_every_worker_and_outlasts_a_restart(kafka, tmp_path):
    good, bad = tmp_path / "good.toml", tmp_path / "bad.toml"
    good.write_text('minimum_move = 0.015\n[kafka.client]\n"sasl.password" = "hunter2"\n')
    with Deployment(kafka, tmp_path, 2, {"budget": 4}) as deployment:
        where = "--broker", kafka.address, "--group", deployment.group
        control, bulletins = (f"{deployment.group}.{each}" for each in ("control", "console"))
        with deployment.running(), deployment.running():
            deployment.publish(TICKS[:4500], 0)
            deployment.wait()
            eventually(lambda: len({each.key() for each in kafka.read(bulletins)}) > 4, "reports")
            for text, complaint in (
                ("budgte = 3", "did you mean 'budget'"),
                ("[watches.volume]\nparameters = { side = 'up' }", "watches.volume"),
                ("[watches.volume]\nparameters = { api_key = 'hunter2' }", "like a secret"),
            ):
                bad.write_text(text)
                assert complaint in call("config", "--apply", bad, *where, code=2).stderr
            difference = "budget: 4 -> 5\nminimum_move: 0 -> 0.015\n"
            assert call("config", "--apply", good, "--check", *where).stdout == difference
            assert kafka.read(control) == []
            done = call("config", "--apply", good, *where)
            assert (done.stdout, "on 2 of 2" in done.stderr) == (difference, True)
        with deployment.running():
            deployment.publish(TICKS[4500:], 0)
            deployment.wait()
            assert "Nothing differs" in call("config", "--apply", good, *where).stderr
            assert "Published" in call("config", "--withdraw", *where).stderr
        assert opened(deployment.alerts()) == spikes(4000, 6000, 8000)
        written = [each.value() for topic in (control, bulletins) for each in kafka.read(topic)]
        assert not any(b"hunter2" in each for each in written)


def test_commands_act_and_subscribers_follow_them(kafka, tmp_path):
    (tmp_path / "secret").write_bytes(base64.b64encode(bytes(32)))
    with Deployment(kafka, tmp_path) as deployment, deployment.running(), Receiver() as receiver:
        (tmp_path / "s.toml").write_text(
            f'[subscribers.desk]\ntype = "webhook"\nurl = "{receiver.url}"\n'
            'secret.file = "secret"\n'
            '[subscribers.archive]\ntype = "file"\npath = "all.jsonl"\nfollow_actions = false\n'
        )
        where = "--broker", kafka.address, "--group", deployment.group
        both = *where, "--alerts-topic", deployment.alerts_topic
        deployment.publish(TICKS[:4500])
        command = [TICKWATCH, "alerts", *both, "--subscriptions", tmp_path / "s.toml"]
        with running(command, tmp_path / "log"):
            link = eventually(receiver.accepted, "the first alert")[0]["link"]
            assert link == f"http://127.0.0.1:9479/#incident/{deployment.alerts()[0]['incident']}"
            mute = json.loads(call("mute", "--symbol", "A", "--for", "2h", *where).stdout)
            call("acknowledge", link, *both)
            call("comment", link, "a late report", "--by", "ann", *both)
            call("verdict", link, "real", *both)
            assert "no incident 'none'" in call("acknowledge", "none", *both, code=2).stderr
            deployment.publish(TICKS[4500:7000])
            deployment.wait()
            kafka.wait_until_consumed(f"{deployment.group}.alerts.desk", deployment.alerts_topic)
            call("undo", mute["id"], *where)
            trail = [json.loads(line) for line in call("audit", *where).stdout.splitlines()]
            deployment.publish(TICKS[7000:])
            eventually(lambda: len(receiver.accepted()) == 4, "the last incident")
            eventually(lambda: (tmp_path / "all.jsonl").read_text().count("\n") == 8, "the archive")
        assert opened(receiver.accepted()) == spikes(4000, 8000)
        assert [each["type"] for each in trail] == [
            "mute",
            "acknowledge",
            "comment",
            "verdict",
            "undo",
        ]
        assert (
            "check --group"
            in call("audit", "--broker", kafka.address, "--group", "x", code=1).stderr
        )


def test_verdicts_given_on_a_replay_are_kept_and_bear_on_the_next(file, tmp_path):
    trail = tmp_path / "audit.jsonl"
    with console(tmp_path / "log", file, "--control", trail) as api:
        eventually(lambda: api.call("readyz")[0] == 200, "the replay")
        first = api.incidents("state=all&order=newest")[-1]["incident"]
        assert max(api.get(f"incidents/{first}/ticks")["price"]) == PRICES[4000]
        api.act("verdict", incident=first, verdict="false_alarm")
    output = call("replay", file, "--control", trail).stdout
    assert opened(map(json.loads, output.splitlines())) == spikes(4000, 6000, 8000)


def test_evaluate_takes_verdicts_as_labels_and_leaves_the_unjudged_out(file, tmp_path):
    found = alerts(TICKS)
    given = [verdict(found), verdict(found[4:], "real"), verdict(found[6:], "real")]
    (tmp_path / "audit.jsonl").write_bytes(export(given, "json"))
    flags = "--verdicts", tmp_path / "audit.jsonl", "--watch", "jump_uq", "--json", "-"
    (result, *_) = json.loads(call("evaluate", file, *flags).stdout)["candidates"]
    counts = [
        [result[period]["detection"][name] for name in ("events", "caught", "false_incidents")]
        for period in ("selection", "test")
    ]
    assert np.sum(counts, axis=0).tolist() == [2, 2, 1]


def test_it_refuses_to_listen_beyond_loopback_without_a_token(file):
    assert "TICKWATCH_CONSOLE_TOKEN" in call("console", file, "--host", "0.0.0.0", code=2).stderr
