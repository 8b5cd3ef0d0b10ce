"""An installation may lack torch, as the one of `make demo` does."""

from functools import cache
from importlib.util import find_spec

from ...config.errors import InputError

GET_TORCH = "run `make install` in tickwatch's folder, or `pip install torch`"
NO_TRAINING = f"torch is not installed, so the LSTM keeps its weights; to train it, {GET_TORCH}"


@cache
def has_torch() -> bool:
    return find_spec("torch") is not None


def require_torch(purpose: str, otherwise: str = "") -> None:
    if not has_torch():
        remedy = f"{GET_TORCH}; or {otherwise}" if otherwise else GET_TORCH
        raise InputError(f"{purpose} needs torch, which is not installed; {remedy}")
