"""Spares an installed copy the minute that compiling takes."""

import shutil
from pathlib import Path

ROOT = Path(__file__).parents[2]


def lend_kernels(package, but):
    """Copy the checkout's kernels, other than those whose names start with `but`.

    A kernel's file is named after its sources, so a copy with other sources cannot use it.
    """
    for folder in ("detectors", "stream"):
        for path in (ROOT / folder).rglob("*.nbc"):
            if not path.name.startswith(but):
                target = package / path.relative_to(ROOT)
                target.parent.mkdir(parents=True, exist_ok=True)
                shutil.copy(path, target)
