"""How long `make demo` takes to show an alert, in a new clone with empty caches, and then again.

    python benchmarks/first_run.py

It clones the last commit into a temporary folder, and downloads the libraries from your index.
"""

import os
import re
import resource
import signal
import subprocess
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).parents[1]
ALERT = re.compile(r"\d\d:\d\d:\d\d (warning|critical) ")
STAGES = {"Installed": "Loading the detectors", "Compiled": "The console is at"}


def cpu_seconds():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def demo(clone, env):
    """The seconds from the start to each stage, and the CPU seconds of it all."""
    seen, began, spent, lines = {}, time.perf_counter(), cpu_seconds(), []
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen(
        ["make", "demo"], cwd=clone, env=env, start_new_session=True, **pipes
    ) as make:
        for line in make.stdout:
            lines.append(line)
            now = time.perf_counter() - began
            seen |= {stage: now for stage, words in STAGES.items() if line.startswith(words)}
            if ALERT.match(line) and "First alert" not in seen:
                seen["First alert"] = now
                os.killpg(make.pid, signal.SIGINT)
    if "First alert" not in seen:
        raise SystemExit("".join(lines))
    return [*seen.values(), cpu_seconds() - spent]


def main():
    with tempfile.TemporaryDirectory() as folder:
        clone = Path(folder, "tickwatch")
        subprocess.run(["git", "clone", "--quiet", ROOT, clone], check=True)
        own = ("NUMBA_", "TICKWATCH_", "PYTHON")
        env = {name: value for name, value in os.environ.items() if not name.startswith(own)}
        env |= {"XDG_CACHE_HOME": f"{folder}/cache", "PYTHONUNBUFFERED": "1"}
        print("| Seconds until | Installed | Compiled | First alert | CPU seconds | Load |")
        print("|---|--:|--:|--:|--:|--:|")
        for name in ("First run", "Second run"):
            figures = [*demo(clone, env), os.getloadavg()[0]]
            print(f"| {name} | {' | '.join(f'{each:.1f}' for each in figures)} |", flush=True)
        files = [path for path in (clone / ".venv").rglob("*") if path.is_file()]
        size = sum(path.lstat().st_size for path in files) / 1e6
        cuda = [each.name for each in clone.glob(".venv/lib/*/site-packages/nvidia*")]
        print(f"\n.venv takes {size:,.0f} MB. CUDA packages: {', '.join(cuda) or 'none'}.")


if __name__ == "__main__":
    main()
