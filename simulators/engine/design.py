"""What sets one engine of the family apart from the next."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

CYLINDERS = 4
ROD_RATIO = 3.3
"""Connecting rod over crank radius."""


@dataclass(frozen=True)
class Design:
    """The defaults are variant 0. A factor is 1 on that engine."""

    bore_m: float = 0.083
    stroke_m: float = 0.092
    compression_ratio: float = 10.3
    octane: float = 98.0
    flame_speed_factor: float = 1.0
    dilution_factor: float = 1.0
    """How much a lean or diluted charge slows the flame."""
    heat_loss_factor: float = 1.0
    friction_factor: float = 1.0
    cam_offset_deg: float = 0.0
    spray_reach: float = 0.045
    """The share of the stroke within which the spray wets the piston."""
    mixing_ms: float = 3.2
    throttle_factor: float = 1.0
    turbine_cm2: float = 5.4
    turbo_efficiency: float = 0.49
    intake_k: float = 313.0
    port_cooling_factor: float = 1.0
    thermal_lag_s: float = 8.0

    @property
    def swept_m3(self) -> float:
        """Of one cylinder."""
        return np.pi / 4 * self.bore_m**2 * self.stroke_m

    @classmethod
    def of_variant(cls, variant: int) -> Self:
        """Each quantity is drawn evenly from within its spread."""
        if variant == 0:
            return cls()
        rng = np.random.default_rng([variant, 0xE6])
        nominal = cls()
        return cls(
            **{
                it.name: getattr(nominal, it.name) + _SPREAD[it.name] * rng.uniform(-1, 1)
                for it in fields(cls)
            }
        )


_SPREAD = {
    "bore_m": 0.002,
    "stroke_m": 0.003,
    "compression_ratio": 0.7,
    "octane": 4.0,
    "flame_speed_factor": 0.16,
    "dilution_factor": 0.35,
    "heat_loss_factor": 0.15,
    "friction_factor": 0.15,
    "cam_offset_deg": 10.0,
    "spray_reach": 0.028,
    "mixing_ms": 0.9,
    "throttle_factor": 0.15,
    "turbine_cm2": 0.7,
    "turbo_efficiency": 0.025,
    "intake_k": 10.0,
    "port_cooling_factor": 0.15,
    "thermal_lag_s": 2.0,
}
