"""What a stage of the monitor hands over to be stored."""

from dataclasses import dataclass
from typing import Any

from ..detectors.state import Arrays


@dataclass(frozen=True)
class State:
    """Plain arrays and JSON values. They are copies: the stage can go on while they are written."""

    arrays: Arrays
    details: dict[str, Any]
