"""The two failures that reach a user as one message, without a traceback."""


class InputError(ValueError):
    """Wrong input or settings. The message gives the cause and the remedy. Exit code 2."""


class RunError(RuntimeError):
    """A failure at run time, such as an unreachable broker. Exit code 1."""
