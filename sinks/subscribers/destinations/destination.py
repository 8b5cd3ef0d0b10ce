"""What every kind of subscriber does."""

from abc import ABC, abstractmethod

from ...control.board import Board
from ..entry import Entry
from ..held_back import HeldBack

NEWS_FOR = 3600.0  # how long people want to hear of an incident after its end


class DeliveryError(Exception):
    """Try again later. The message is logged, so it holds no address or secret."""

    def __init__(self, cause: str, retry_after: float = 0.0) -> None:
        super().__init__(cause)
        self.retry_after = retry_after


class Destination(ABC):
    max_age: float | None = None  # unless the subscription sets one
    pause = 0.0  # the least seconds between two attempts
    pages = False  # whatever it is sent may wake someone, so it gets no digest of the past
    board: Board | None = None  # the supervisors' actions, if this subscriber follows them

    @abstractmethod
    def send(self, item: Entry | HeldBack, now: float) -> None:
        """Return only once the other side has it; otherwise raise DeliveryError."""

    def close(self, entry: Entry, now: float) -> None:
        """Like `send`, for the resolution of a delivered incident that ended long ago."""
        self.send(entry, now)

    def recall(self, entry: Entry, now: float) -> None:
        """Take note of an alert that was sent before a restart."""
        return

    def forget(self) -> None:
        """Drop what is known of open incidents. Those still ours are about to be recalled."""
        return

    def tend(self, now: float) -> None:
        """Do what falls due without a new alert. May raise DeliveryError."""
        return
