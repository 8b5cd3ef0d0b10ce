"""How bad prints are repaired."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, NonNegativeFloat, model_validator

from .section import Duration, Section


class CleaningSettings(Section):
    """The `[cleaning]` table."""

    model: Path | None = None
    imputation: Literal["previous", "linear", "pca"] = "previous"
    confidence: Annotated[float, Field(gt=0, lt=1)] = 0.5
    minimum_move: NonNegativeFloat = 0.0
    topic: Annotated[str, Field(pattern=r"^[A-Za-z0-9._-]{1,249}$")] | None = None
    look_ahead: Duration = 10.0
    # For training; a model keeps its own.
    window: Annotated[int, Field(ge=20, le=1024)] = 206
    components: Annotated[int, Field(ge=1)] = 40

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.topic and not self.model:
            raise ValueError("a cleaned topic needs `model`; make one with `tickwatch fit`")
        if self.components > self.window // 2:
            raise ValueError("`components` can be at most half of `window`")
        return self
