"""What sets one diesel of the family apart from the next."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

CYLINDERS = 4
SWEPT_M3 = 0.5e-3
"""Of one cylinder."""
STROKE_M = 0.09


@dataclass(frozen=True)
class Design:
    """The defaults are variant 0. A factor is 1 on that engine."""

    compression_ratio: float = 16.2
    cetane: float = 52.0
    nozzle_factor: float = 1.0
    """On the area of the holes. Larger ones inject sooner and atomise worse."""
    matched_swirl: float = 0.5
    """The swirl that carries one spray just up to the next."""
    pilot_gap_ms: float = 1.1
    """The gap at which the pilot burns just as the main injection starts."""
    egr_factor: float = 1.0
    cooler_effectiveness: float = 0.75
    turbo_factor: float = 1.0
    best_vanes: float = 0.5
    """The position at which the turbine is most efficient."""
    timing_offset_deg: float = 0.0
    heat_loss_factor: float = 1.0
    friction_factor: float = 1.0
    post_factor: float = 1.0
    """On how much soot the post injection burns."""
    thermal_lag_s: float = 8.0

    @classmethod
    def of_variant(cls, variant: int) -> Self:
        """Each quantity is drawn evenly from within its spread."""
        if variant == 0:
            return cls()
        rng, nominal = np.random.default_rng([variant, 0xD1]), cls()
        return cls(*(getattr(nominal, it.name) + _SPREAD[it.name] * rng.uniform(-1, 1) for it in fields(cls)))


_SPREAD = {
    "compression_ratio": 0.5,
    "cetane": 3.0,
    "nozzle_factor": 0.06,
    "matched_swirl": 0.18,
    "pilot_gap_ms": 0.3,
    "egr_factor": 0.15,
    "cooler_effectiveness": 0.08,
    "turbo_factor": 0.07,
    "best_vanes": 0.1,
    "timing_offset_deg": 2.0,
    "heat_loss_factor": 0.15,
    "friction_factor": 0.15,
    "post_factor": 0.5,
    "thermal_lag_s": 2.0,
}
