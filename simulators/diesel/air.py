"""The diesel's air path: a turbine with variable vanes, cooled exhaust recirculation, and a swirl flap."""

import math
from dataclasses import dataclass

from simulators.diesel.design import CYLINDERS, SWEPT_M3, Design

STOICHIOMETRIC = 14.5
_GAS_CONSTANT = 287.0
_COOLANT_K, _INTERCOOLED_K = 360.0, 315.0


@dataclass(frozen=True)
class Charge:
    """What one cylinder holds when its valves close."""

    kg: float
    kelvin: float
    boost_bar: float
    exhaust_bar: float
    lam: float
    oxygen: float
    """Its concentration, over that of fresh air."""


def breathe(
    design: Design, speed: float, egr: float, vanes: float, swirl: float, fuel_kg: float, exhaust_k: float
) -> Charge:
    """`egr`, `vanes` and `swirl` are shares of their travel. `fuel_kg` is for one cylinder and cycle."""
    # The turbine's power grows with the fuel flow, and with the pressure that closed vanes build up.
    fuel_g_s = 1e3 * fuel_kg * CYLINDERS * speed / 120
    drive = math.tanh((0.2 * fuel_g_s + speed / 8000) * (0.6 + 0.9 * vanes) * (1 - 0.2 * egr))
    efficiency = design.turbo_factor * (1 - 1.1 * (vanes - design.best_vanes) ** 2)
    boost_bar = 1 + 1.7 * drive * efficiency
    exhaust_bar = 1.08 + 1.7 * drive * (0.85 + 0.6 * vanes**2) + 0.04 * fuel_g_s

    recirculated = 0.3 * design.egr_factor * egr * math.sqrt(exhaust_bar / boost_bar)
    cooled_k = exhaust_k - design.cooler_effectiveness * (exhaust_k - _COOLANT_K)
    kelvin = _INTERCOOLED_K + recirculated * (cooled_k - _INTERCOOLED_K)
    filling = 0.9 - 0.1 * swirl**2 * speed / 2000
    kg = filling * boost_bar * 1e5 * SWEPT_M3 / (_GAS_CONSTANT * kelvin)
    lam = kg * (1 - recirculated) / (STOICHIOMETRIC * fuel_kg)
    return Charge(kg, kelvin, boost_bar, exhaust_bar, lam, 1 - recirculated / max(lam, 1.0))
