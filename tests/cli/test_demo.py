import os
import pty
import re
import signal
import socket
import subprocess
import termios
from contextlib import contextmanager, suppress
from urllib.request import urlopen

from support.services import TICKWATCH, eventually
from tickwatch.evaluation.demo import DEMO_KINDS


@contextmanager
def started(*flags, **options):
    with subprocess.Popen([TICKWATCH, "demo", *flags], text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def test_on_a_terminal_it_shows_a_verdict_on_every_fault_and_ends_by_itself():
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (30, 80))
    env = {"TERM": "xterm", "COLUMNS": "80", "LINES": "30", "TICKWATCH_KAFKA__TOPIC": "alerts"}
    streams = {"stdin": terminal, "stdout": terminal, "stderr": terminal}
    with started("--speed", "5000", env=os.environ | env, **streams) as process:
        os.close(terminal)
        shown = b""
        with os.fdopen(screen, "rb", buffering=0) as reader, suppress(OSError):
            while chunk := reader.read(65536):
                shown += chunk
        assert process.wait(60) == 0, shown.decode()
    assert shown.rfind(b"\x1b[?25h") > shown.rfind(b"\x1b[?25l") > 0  # the cursor is back
    last = re.sub(r"\x1b\[[\d;?]*\w", "", shown.decode()).rpartition("tickwatch demo")[2]
    assert len(last.splitlines()) <= 30
    verdicts = dict(re.findall(r"\.[A-Z] (\w+) .* (caught|missed)", last))
    caught = {kind for kind, verdict in verdicts.items() if verdict == "caught"}
    assert sorted(verdicts) == sorted(DEMO_KINDS)
    assert next(iter(verdicts)) == "invalid_price"  # before the hours of learning
    assert caught == set(DEMO_KINDS), last
    assert f"Caught {len(caught)} of {len(DEMO_KINDS)} planted faults" in last


def test_piped_and_endless_it_moves_off_a_taken_port_and_stops_on_ctrl_c():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        env = os.environ | {"TICKWATCH_METRICS__PORT": str(port)}
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "start_new_session": True}
        with started("--forever", "--speed", "2000", env=env, **pipes) as process:
            url = next(line for line in process.stderr if "Metrics at" in line).split()[2][:-1]
            assert f":{port}/" not in url
            next(line for line in process.stdout if "price_band" in line)

            def counted():
                with urlopen(url) as reply:
                    return re.search(rb'alerts_total{kind="price_band".*} [1-9]', reply.read())

            eventually(counted, "the alert in /metrics")
            os.killpg(process.pid, signal.SIGINT)  # as a terminal does
            output, errors = process.communicate(timeout=60)
    assert process.returncode == 0
    assert re.search(r"Caught \d+ of \d+ planted faults", output)
    assert "\x1b" not in output
    assert "Traceback" not in errors


def test_a_port_that_was_asked_for_and_is_taken_is_an_error():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        command = [TICKWATCH, "demo", "--metrics-port", str(taken.getsockname()[1])]
        done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert done.returncode == 1
    assert "--metrics-port" in done.stderr
    assert "Traceback" not in done.stderr
