"""`[channels]`: what is known of the channels."""

from typing import Literal, Self

from pydantic import (
    Field,
    NonNegativeFloat,
    model_validator,
)

from drivers.bench import Table


class Channel(Table):
    """What the bench cannot tell of a channel."""

    formula: str | None = None
    unit: str = ""
    delay_s: NonNegativeFloat = 0.0
    """How long after the engine a reading changes, as with an analyser at the end of a sample line."""
    average_s: NonNegativeFloat | None = None
    """The least time over which this channel is averaged."""
    when: Literal["always", "promising"] = "always"
    """A slow instrument may be read only at the points that could become the result."""
    valid: list[float] | None = Field(default=None, min_length=2, max_length=2)
    """Outside these two values, the sensor has failed."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.valid and self.valid[0] >= self.valid[1]:
            raise ValueError("valid is [lowest, highest], with the lower value first")
        if self.formula is not None and (self.average_s is not None or self.when != "always"):
            raise ValueError("a formula is not read; give average_s and when for the channels that it uses")
        return self
