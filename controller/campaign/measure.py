"""`[measure]` and `[stop]`: how the engine is moved, watched and measured, and when that ends."""

from typing import Self

from pydantic import (
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    model_validator,
)

from controller.campaign.names import Name
from drivers.bench import Table


class Steady(Table):
    """A channel has settled when it drifts less than `slope` per second over `window_s`."""

    slope: PositiveFloat
    window_s: PositiveFloat = 10.0


class Measure(Table):
    """How the engine is moved, watched and measured. Times are in seconds."""

    dwell_s: NonNegativeFloat = 1.0
    settle_s: NonNegativeFloat = 30.0
    """A minimum if it is given. The default of this and of `average_s` is for what cannot be learnt."""
    settle_timeout_s: NonNegativeFloat = 180.0
    steady: dict[Name, Steady] = Field(default_factory=dict)
    average_s: NonNegativeFloat = 10.0
    stale_s: float = Field(default=1.0, ge=0.001)
    follow_s: PositiveFloat = 5.0
    dip_s: PositiveFloat = 2.0
    lookahead_s: NonNegativeFloat = 10.0
    recover_s: NonNegativeFloat = 20.0
    retries: int = Field(default=3, ge=0, le=100)
    reference_every: NonNegativeInt = 0
    max_drift: PositiveFloat = 0.05
    recheck_outliers: bool = True
    confirm: int = Field(default=1, ge=0, le=100)
    ready: str | None = None
    """A rule on channels. Until it holds, the engine waits at the safe point."""
    ready_timeout_s: PositiveFloat = 3600.0

    @model_validator(mode="before")
    @classmethod
    def _without_auto(cls, table: object) -> object:
        """`"auto"` is the same as leaving the key out."""
        if not isinstance(table, dict):
            return table
        return {key: it for key, it in table.items() if it != "auto" or key not in ("settle_s", "average_s")}

    def gives(self, key: str) -> bool:
        """Whether the campaign file has this key."""
        return key in self.model_fields_set

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for name, steady in self.steady.items():
            if steady.window_s > max(self.settle_s, self.settle_timeout_s):
                raise ValueError(
                    f"steady.{name}.window_s = {steady.window_s:g} is longer than settle_timeout_s = "
                    f"{self.settle_timeout_s:g}, so no point could settle; raise the timeout"
                )
        return self


class Stop(Table):
    """What ends a campaign before its budget is spent."""

    within: float | None = Field(default=None, gt=0, lt=1)
    """The search ends once its result is likely within this share of the optimum."""
    max_trips: int = Field(default=5, ge=1, le=1_000_000)
    """Limit trips in a row."""
