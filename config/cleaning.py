"""How bad prints are repaired."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, NonNegativeFloat, model_validator

from .section import Duration, Section


class CleaningSettings(Section):
    """The `[cleaning]` table."""

    model: Path | None = None
    """A model file from `tickwatch fit`. Without one, `tickwatch clean` trains on its input."""
    imputation: Literal["previous", "linear", "pca"] = "previous"
    """What replaces a bad print: the previous value, a line between its neighbours, or the value
    that best fits the principal components."""
    confidence: Annotated[float, Field(gt=0, lt=1)] = 0.5
    """How sure the network must be before a value is replaced; 0.5 is its learned cut-off. This is
    a ranking and not a probability: even gross faults stop near 0.99."""
    minimum_move: NonNegativeFloat = 0.0
    """Smaller excursions are kept. 0.001 is about 0.1% of a price; for levels it is an amount."""
    topic: Annotated[str, Field(pattern=r"^[A-Za-z0-9._-]{1,249}$")] | None = None
    """`tickwatch run` publishes the cleaned ticks to this topic. Needs `model`."""
    look_ahead: Duration = 10.0
    """How long the cleaned topic holds each tick, to see whether the price comes back."""
    window: Annotated[int, Field(ge=20, le=1024)] = 206
    """Values in a window, for training; a model keeps its own. The default shrinks for a short
    history."""
    components: Annotated[int, Field(ge=1)] = 40
    """Principal components, for training; at most half of `window`. The default shrinks for a short
    history."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.topic and not self.model:
            raise ValueError("a cleaned topic needs `model`; make one with `tickwatch fit`")
        if self.components > self.window // 2:
            raise ValueError("`components` can be at most half of `window`")
        return self
