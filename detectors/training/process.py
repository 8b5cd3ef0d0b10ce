"""The child process behind `Training`. It ends when its parent closes the pipe."""

import contextlib
import gc
import os
import pkgutil
import sys

from safetensors import numpy as safetensors

from .jobs import packed, read_frame, write_frame


def serve() -> None:
    requests, replies = sys.stdin.buffer, os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a library prints must stay out of the replies
    while (name := read_frame(requests)) and (inputs := read_frame(requests)):
        problem = result = b""
        try:
            gc.disable()  # collecting among torch's many new objects slows its import
            train = pkgutil.resolve_name(name.decode())
            gc.freeze()
            gc.enable()
            # A module is named only to have it imported.
            result = packed(train(safetensors.load(inputs)) if callable(train) else {})
        except Exception as error:
            problem = repr(error).encode()
        write_frame(replies, problem)
        write_frame(replies, result)


if __name__ == "__main__":
    with contextlib.suppress(BrokenPipeError):
        serve()
    os._exit(0)
