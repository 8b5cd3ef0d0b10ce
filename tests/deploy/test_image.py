"""The Dockerfile's own commands, run without Docker."""

import json
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import zipfile
from importlib.metadata import version
from pathlib import Path

import pytest

from support.kernels import lend_kernels
from support.records import Clock
from support.services import require_program
from tickwatch.config.metrics import MetricsSettings
from tickwatch.sinks.metrics import Metrics
from tickwatch.sinks.server import serving

ROOT = Path(__file__).parents[2]
DOCKERFILE = (ROOT / "Dockerfile").read_text().replace("\\\n", "")
_, BUILD_STAGE, FINAL_STAGE = DOCKERFILE.split("FROM ")


def stand_in_for_torch(folder):
    """An empty wheel of the pinned version, and settings under which uv looks nowhere else."""
    release = version("torch").partition("+")[0]
    files = {
        "METADATA": f"Metadata-Version: 2.1\nName: torch\nVersion: {release}\n",
        "WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
        "RECORD": "",
    }
    with zipfile.ZipFile(folder / f"torch-{release}-py3-none-any.whl", "w") as wheel:
        for name, text in files.items():
            wheel.writestr(f"torch-{release}.dist-info/{name}", text)
    (folder / "uv.toml").write_text(f"no-index = true\nfind-links = ['{folder}']\n")
    return folder / "uv.toml"


def test_the_install_steps_give_a_working_command(tmp_path):
    """Libraries are borrowed from this environment, so they must match the pins."""
    context, prefix = tmp_path / "source", tmp_path / "opt"
    context.mkdir()
    for name in re.findall(r"^!(.+)", (ROOT / ".dockerignore").read_text(), re.MULTILINE):
        if (ROOT / name).is_dir():
            shutil.copytree(ROOT / name, context / name, ignore=shutil.ignore_patterns("__pyc*"))
        else:
            shutil.copy(ROOT / name, context)
    env = os.environ | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "PYTHONPATH": sysconfig.get_path("purelib"),
        "PIP_NO_INDEX": "1",
        "PIP_NO_BUILD_ISOLATION": "0",  # pip reads this one inverted
        "PIP_DISABLE_PIP_VERSION_CHECK": "1",
        "UV_OFFLINE": "1",
        "UV_CONFIG_FILE": str(stand_in_for_torch(tmp_path)),
    }
    env = {name: value for name, value in env.items() if not name.startswith("NUMBA_")}
    for step in re.findall(r"^RUN (.+)", BUILD_STAGE, re.MULTILINE):
        for package in prefix.glob("lib/*/site-packages/tickwatch"):
            lend_kernels(package, but="timers.")
        command = step.replace("/opt/tickwatch", str(prefix))
        subprocess.run(command, shell=True, cwd=context, env=env, check=True)
    shutil.rmtree(context)

    env |= dict(re.findall(r"(TICKWATCH_\w+)=(\S+)", FINAL_STAGE))
    command = [prefix / "bin/tickwatch", "config"]
    done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
    assert 'host = "0.0.0.0"' in done.stdout, done.stderr
    assert list(prefix.glob("lib/*/site-packages/tickwatch/sinks/report/page.html"))

    # Layers lose the fractions of file times, and the image runs on another processor.
    for path in prefix.glob("lib/*/site-packages/tickwatch/**/*.py"):
        os.utime(path, (1e9, 1e9))
    env |= {"NUMBA_CACHE_DIR": str(tmp_path / "volume"), "NUMBA_ENABLE_AVX": "0"}
    (tmp_path / "acme.csv").write_text("ts,price\n1700000000,100\n1700000001,-1\n1700000002,100")
    command = [prefix / "bin/tickwatch", "replay", "acme.csv"]
    done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
    assert "invalid_price" in done.stdout, done.stderr
    assert "compiling" not in done.stderr
    assert not (tmp_path / "volume").exists()


def index_of_pip():
    """uv does not read pip's settings, so a mirror that pip uses is passed on."""
    settings = subprocess.check_output([sys.executable, "-m", "pip", "config", "list"], text=True)
    urls = dict(re.findall(r"^(.+)\.index-url='(.+)'", settings, re.MULTILINE))
    url = urls.get(":env:") or urls.get("install") or urls.get("global")
    return {"UV_DEFAULT_INDEX": url} if url else {}


@pytest.mark.parametrize("architecture", ["x86_64", "aarch64"])
def test_every_library_of_the_image_is_pinned_and_has_a_wheel(architecture):
    """The image has no compiler. This asks the package index, and installs nothing."""
    python, debian = re.match(r"python:([\d.]+)-slim-(\w+)", BUILD_STAGE).groups()
    glibc = {"bookworm": "2_36"}[debian]
    extras = re.search(r'"\.\[(.+)\]"', BUILD_STAGE)[1].split(",")
    command = [require_program("uv", "uv"), "pip", "compile", "pyproject.toml", "--quiet"]
    command += [f"--extra={name}" for name in extras]
    command += ["--constraint=constraints.txt", "--only-binary=:all:", "--no-header"]
    command += [f"--python-version={python}", f"--python-platform={architecture}-manylinux_{glibc}"]
    env = index_of_pip() | os.environ
    done = subprocess.run(command, cwd=ROOT, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr

    resolved = set(re.findall(r"^\S+==\S+", done.stdout, re.MULTILINE))
    assert any(each.startswith("gudhi==") for each in resolved) == (architecture == "x86_64")
    loose = resolved - set((ROOT / "constraints.txt").read_text().splitlines())
    # torch's CPU build needs none of the first three, and a new environment brings the last.
    assert {
        each for each in loose if not re.match("cuda-|nvidia-|triton=|setuptools=", each)
    } == set()


def test_the_health_check_passes_only_while_the_monitor_is_alive():
    _, *arguments = json.loads(re.search(r"^HEALTHCHECK .*CMD (.+)", FINAL_STAGE, re.MULTILINE)[1])
    assert f"EXPOSE {MetricsSettings().port}\n" in FINAL_STAGE
    clock = Clock()
    metrics = Metrics(MetricsSettings(), clock)
    metrics.beat()
    with serving(metrics, "127.0.0.1", 0) as port:
        env = os.environ | {"TICKWATCH_METRICS__PORT": str(port)}
        assert subprocess.run([sys.executable, *arguments], env=env).returncode == 0
        clock.now += 1000
        assert subprocess.run([sys.executable, *arguments], env=env).returncode == 1
    assert subprocess.run([sys.executable, *arguments], env=env).returncode == 1
