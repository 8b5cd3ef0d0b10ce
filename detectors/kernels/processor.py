"""Which processor kernels are compiled for.

Machine code for one processor may not run on the next, so an image holds code for a baseline that
nearly all have. A file in the package says so, and a processor that lacks it compiles its own.
"""

import os
from functools import cache
from pathlib import Path

from llvmlite import binding
from numba.core import config

from ...config.errors import InputError

PORTABLE = Path(__file__).parent / "__pycache__" / "portable"
# x86-64-v3: Intel since 2013, AMD since 2015.
X86_FEATURES = (
    "avx avx2 bmi bmi2 cx16 f16c fma lzcnt movbe popcnt sahf sse3 sse4.1 sse4.2 ssse3 xsave"
)


def baseline() -> str | None:
    """The name of the baseline, or None if this processor falls short of it."""
    if not binding.get_process_triple().startswith("x86_64"):
        return "generic"
    features = binding.get_host_cpu_features()
    return "x86-64-v3" if all(map(features.get, X86_FEATURES.split())) else None


def make_portable() -> None:
    """From now on this installation's kernels are for the baseline."""
    if not baseline():
        raise InputError("--portable needs a processor with AVX2; leave it out on this one")
    PORTABLE.parent.mkdir(exist_ok=True)
    PORTABLE.touch()


@cache
def choose() -> None:
    """Must run before numba compiles or loads anything."""
    if PORTABLE.exists() and "NUMBA_CPU_NAME" not in os.environ and (name := baseline()):
        os.environ.update(NUMBA_CPU_NAME=name, NUMBA_CPU_FEATURES="")
        config.reload_config()
