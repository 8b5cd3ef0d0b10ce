"""tickwatch as a user gets it: built, installed elsewhere, and run away from the checkout."""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

from support.kernels import lend_kernels
from support.services import require_program

ROOT = Path(__file__).parents[1]
FOLDERS = ("api", "cli", "config", "console", "detectors", "evaluation", "sinks", "stream")
OFFLINE = ("--no-index", "--no-deps", "--no-build-isolation", "--disable-pip-version-check")
USER_PROGRAM = """
from typing import assert_type
import tickwatch

for alert in tickwatch.scan("acme.csv"):
    print(assert_type(alert, tickwatch.Alert).to_json().decode())
"""


def call(*command, cwd, env=None):
    done = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True, timeout=500)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture
def source(tmp_path):
    """A copy of what a clone would hold, so that building leaves the checkout alone."""
    copy = tmp_path / "source"
    for folder in FOLDERS:
        shutil.copytree(ROOT / folder, copy / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore", "__init__.py", "py.typed"):
        shutil.copy(ROOT / name, copy)
    return copy


def install(requirement, home):
    """Into a new environment that borrows this one's libraries, but not its editable tickwatch."""
    venv.create(home, clear=True, symlinks=True)
    (packages,) = home.glob("lib/python*/site-packages")
    # A folder named in a .pth file is searched, but its own .pth files are not run.
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    pip = (home / "bin/python", "-m", "pip", "install", "--ignore-installed")
    call(*pip, *OFFLINE, requirement, cwd=home)
    return packages


def files_of(root):
    found = (path for folder in FOLDERS for path in (root / folder).rglob("*") if path.is_file())
    return {path.relative_to(root) for path in found if "__pycache__" not in path.parts}


def from_wheel(source):
    call(sys.executable, "-m", "pip", "wheel", *OFFLINE, "-w", "../wheels", ".", cwd=source)
    (wheel,) = source.parent.glob("wheels/tickwatch-*.whl")
    return wheel


def from_git(source):
    git = (require_program("git", "git"), "-c", "user.name=test", "-c", "user.email=test@invalid")
    for command in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Copy"]):
        call(*git, *command, cwd=source)
    return f"git+{source.as_uri()}"


@pytest.mark.parametrize("requirement", [from_wheel, from_git])
def test_the_demo_scan_and_replay_run_from_an_installed_copy(requirement, source, tmp_path):
    home, expected = tmp_path / "environment", files_of(source)
    packages = install(requirement(source), home)
    shutil.rmtree(source)
    assert files_of(packages / "tickwatch") == expected
    assert not any((packages / folder).exists() for folder in FOLDERS)

    env = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    env.pop("NUMBA_CACHE_DIR", None)
    lend_kernels(packages / "tickwatch", but="timers.")
    where = "import tickwatch.stream as stream; print(stream.__file__)"
    assert call(home / "bin/python", "-c", where, cwd=home, env=env).startswith(str(packages))
    output = call(home / "bin/tickwatch", "demo", "--speed", "5000", cwd=home, env=env)
    caught, planted = map(int, re.search(r"Caught (\d+) of (\d+)", output).groups())
    assert caught > planted / 2
    assert list(packages.glob("tickwatch/**/timers.*.nbc"))

    rows = [f"{1_700_000_000 + row},{-1 if row == 50 else 100 + row % 2}" for row in range(99)]
    (home / "acme.csv").write_text("\n".join(["ts,price", *rows]))
    (home / "user.py").write_text(USER_PROGRAM)
    replayed = call(home / "bin/tickwatch", "replay", "acme.csv", cwd=home, env=env)
    assert '"invalid_price"' in replayed
    assert call(home / "bin/python", "user.py", cwd=home, env=env) == replayed
    if requirement is from_wheel:
        mypy = [home / "bin/python", "-m", "mypy", "--strict", "user.py"]
        assert "Success" in call(*mypy, cwd=home, env=env)
