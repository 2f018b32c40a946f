"""The air path: compressor, throttle, valves, and turbine with wastegate. SI units."""

import math
from dataclasses import dataclass

from simulators.engine.design import CYLINDERS, Design

AMBIENT_PA = 1.0e5
GAS_CONSTANT = 287.0
STOICHIOMETRIC = 14.6
_CP_AIR, _CP_EXHAUST = 1005.0, 1250.0
_AMBIENT_K = 298.0
_THROTTLE_M2 = 11.0e-4
_WASTEGATE_M2 = 7.0e-4
_BISECTIONS = 6


@dataclass(frozen=True)
class Breath:
    """The gas exchange in the steady state."""

    air_kg_s: float
    manifold_pa: float
    exhaust_pa: float


def breathe(
    design: Design, speed: float, throttle: float, wastegate: float, cam: float, lam: float, exhaust_k: float
) -> Breath:
    """Find the manifold pressure at which the throttle passes just the air that the cylinders swallow."""
    swallowed = _volumetric_efficiency(speed, cam) * CYLINDERS * design.swept_m3 * speed / 120
    kg_s_per_pa = swallowed / (GAS_CONSTANT * design.intake_k)
    throttle_m2 = _THROTTLE_M2 * design.throttle_factor * (0.015 + 0.985 * (throttle / 100) ** 1.45)
    turbine_m2 = design.turbine_cm2 * 1e-4
    outlet_m2 = turbine_m2 + _WASTEGATE_M2 * wastegate / 100
    exhaust_per_air = 1 + 1 / (STOICHIOMETRIC * lam)
    # The turbine's power, as the compressor's rise in temperature, per unit of expansion.
    drive = design.turbo_efficiency * turbine_m2 / outlet_m2 * exhaust_per_air
    drive *= _CP_EXHAUST * exhaust_k / (_CP_AIR * _AMBIENT_K)

    def back_pressure(air_kg_s: float) -> float:
        flow = air_kg_s * exhaust_per_air * math.sqrt(GAS_CONSTANT * exhaust_k) / outlet_m2
        return math.hypot(AMBIENT_PA, 1.25 * flow)

    def surplus(manifold_pa: float) -> float:
        air_kg_s = kg_s_per_pa * manifold_pa
        expansion = 1 - (AMBIENT_PA / back_pressure(air_kg_s)) ** 0.23
        choking = 1 / (1 + (air_kg_s / 0.15) ** 4)
        boost_pa = AMBIENT_PA * (1 + drive * expansion * choking) ** 3.5
        needed_pa = air_kg_s * math.sqrt(GAS_CONSTANT * design.intake_k) / throttle_m2
        return float(boost_pa - math.hypot(manifold_pa, 1.25 * needed_pa))

    low, high = 1e3, 4.5e5
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if surplus(middle) > 0 else (low, middle)
    at_low, at_high = surplus(low), surplus(high)
    while abs(at_high) > 1e-3 and at_high != at_low:  # Secant steps, to make the result smooth.
        low, at_low, high = high, at_high, high - at_high * (high - low) / (at_high - at_low)
        at_high = surplus(high)
    return Breath(kg_s_per_pa * high, high, back_pressure(kg_s_per_pa * high))


def residual_share(design: Design, breath: Breath, speed: float, cam: float) -> float:
    """Burned gas in the charge: what the clearance volume keeps, and what flows back during overlap."""
    pressure_ratio = breath.exhaust_pa / breath.manifold_pa
    overlap = (max(cam + 6, 0.0) / 50) ** 2
    kept = 0.42 / design.compression_ratio * pressure_ratio**0.77
    backflow = 0.05 * overlap * math.sqrt(3000 / speed) * pressure_ratio
    return float((kept + backflow) / (1 + kept + backflow))


def _volumetric_efficiency(speed: float, cam: float) -> float:
    """The charge's inertia goes on filling the cylinder for longer at speed, which wants a later cam."""
    mistiming_deg = cam - (44 - 0.006 * speed)
    return 0.90 * (1 + math.cos(math.radians(1.25 * mistiming_deg))) / 2
