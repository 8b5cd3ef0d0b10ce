import os
import subprocess
import sys

import pytest

HELPER = """
from tickwatch.detectors.compiling import inlined
from constants import FACTOR

@inlined
def scaled(value):
    return FACTOR * value + {}
"""
PROGRAM = """
from tickwatch.detectors.compiling import kernel
from tickwatch.detectors.kernels.progress import observed
from helper import scaled

@kernel
def twice(value):
    return scaled(value) + scaled(0)

compiled = []
with observed(compiled.append):
    print(twice(1), len(compiled))
"""


@pytest.fixture
def run(tmp_path):
    """The kernel's answer, and how many kernels were compiled for it."""
    (tmp_path / "program.py").write_text(PROGRAM)

    def run(factor=2, term=0, **variables):
        (tmp_path / "constants.py").write_text(f"FACTOR = {factor}")
        (tmp_path / "helper.py").write_text(HELPER.format(term))
        env = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
        command = [sys.executable, "-B", "program.py"]
        output = subprocess.check_output(command, cwd=tmp_path, env=env | variables)
        return tuple(map(int, output.split()))

    return run


def test_a_kernel_is_compiled_again_only_when_a_helper_or_constant_changes(run, tmp_path):
    assert [run(), run(), run(factor=3), run(factor=3, term=1)] == [(2, 1), (2, 0), (3, 1), (5, 1)]
    (stored,) = tmp_path.glob("__pycache__/*.nbc")
    stored.write_bytes(stored.read_bytes()[:100])
    assert run(factor=3, term=1)[0] == 5


def test_a_stored_kernel_runs_without_numbas_compiler(run, tmp_path):
    with (tmp_path / "program.py").open("a") as program:
        program.write("import sys\nprint(int('numba.np.arraymath' in sys.modules))")
    assert [run(), run()] == [(2, 1, 1), (2, 0, 0)]


def test_it_runs_where_nothing_can_be_written(run, tmp_path):
    (tmp_path / "__pycache__").touch()  # a file in a folder's place stops even root
    assert run(NUMBA_CACHE_DIR=str(tmp_path / "__pycache__")) == (2, 1)
