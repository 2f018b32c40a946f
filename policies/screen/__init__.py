"""The screen between a policy and the guard: it keeps any policy's proposals clear of the limits."""

from policies.screen.limit_forecast import LimitForecaster
from policies.screen.screened import REMARK, Screened, asked_for, is_refusal

__all__ = ["REMARK", "LimitForecaster", "Screened", "asked_for", "is_refusal"]
