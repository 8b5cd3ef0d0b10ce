"""What tests of real programs share."""

import os
import shutil
import socket
import sys
import time
from contextlib import suppress
from itertools import cycle, islice
from pathlib import Path

import pytest

TICKWATCH = str(Path(sys.executable).with_name("tickwatch"))
_process = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:]) % 8
_own = range(12_000 + 2500 * _process, 14_500 + 2500 * _process, 4)  # workers take the next few
_ports = islice(cycle(_own), os.getpid() * 97 % len(_own), None)


def require_program(name, package):
    """The program's path. Without it a test skips, except in CI, where it fails."""
    path = shutil.which(name) or shutil.which(name, path=str(Path(sys.executable).parent))
    if path is None:
        reason = f"{name} is not installed (package {package})"
        if os.environ.get("CI"):
            pytest.fail(reason)
        pytest.skip(reason)
    return path


def free_port():
    """One that neither another process of this run nor the system will hand out meanwhile."""
    while True:
        with socket.socket() as probe, suppress(OSError):
            probe.bind(("127.0.0.1", port := next(_ports)))
            return port


def eventually(condition, what, seconds=90):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited {seconds} s for {what}"
        time.sleep(0.05)
    return value
