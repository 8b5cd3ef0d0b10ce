"""Each test takes a new process, in which no other test has loaded a kernel."""

import ast
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[3]
DECORATORS = {"kernel", "vector_kernel", "inlined", "tick_kernel", "tick_vector_kernel"}
PROGRAM = """
import gc
from tickwatch.config.loading import load_settings
from tickwatch.detectors.kernels.kernel import Kernel
from tickwatch.stream.shard.shard import warm_kernels
from tickwatch.stream.warming.everything import compile_everything

{}
for each in gc.get_objects():
    if type(each) is Kernel and each.entry.signatures:
        print(each.__module__.rpartition(".")[2], each.__name__, sep=".")
"""


def loaded_by(statement):
    command = [sys.executable, "-c", PROGRAM.format(statement)]
    return set(subprocess.check_output(command, text=True).split())


def called_from_python():
    """The kernels that some plain function names."""
    trees = {
        path: ast.parse(path.read_text())
        for folder in ("detectors", "stream")
        for path in (ROOT / folder).rglob("*.py")
    }
    kernels, named = set(), set()
    for path, tree in trees.items():
        imports = [each for each in ast.walk(tree) if getattr(each, "module", None)]
        homes = {each.name: node.module.split(".")[-1] for node in imports for each in node.names}
        for function in (node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)):
            if {getattr(each, "id", "") for each in function.decorator_list} & DECORATORS:
                kernels.add(f"{path.stem}.{function.name}")
            else:
                names = (node.id for node in ast.walk(function) if isinstance(node, ast.Name))
                named |= {f"{homes.get(name, path.stem)}.{name}" for name in names}
    return kernels & named


def test_no_kernel_that_a_command_calls_is_left_out():
    only_from_the_library = {
        "pca_nn.log_odds",
        "pca_nn.reconstruction_errors",
        "thresholds._p_value",
        "uq._forecast",
        "windows.mean_step",
    }
    only_in_the_training_process = {"windows.cut"}
    left_out = called_from_python() - loaded_by("compile_everything(load_settings())")
    assert left_out == only_from_the_library | only_in_the_training_process


def test_plain_trades_need_no_kernel_of_other_feeds_or_detectors():
    loaded = loaded_by("warm_kernels(load_settings(), ())")
    assert "lstm._score" in loaded
    others = {"venues", "trades", "holes", "ranges", "rebuilding", "duplicates", "drift", "pca"}
    assert not others & {name.partition(".")[0] for name in loaded}
