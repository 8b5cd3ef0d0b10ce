"""Training in a child process, beside the stream."""

from .jobs import Training

__all__ = ["Training"]
