"""The whole diesel in the steady state. A governor finds the fuel that holds the load."""

from collections.abc import Mapping

from simulators.diesel.air import breathe
from simulators.diesel.combustion import Injection, burn
from simulators.diesel.design import CYLINDERS, STROKE_M, SWEPT_M3, Design
from simulators.model import Input, Output

HEATING_VALUE = 42.7e6
_GOVERNOR_PASSES = 6
_LEAST_EFFICIENCY = 0.3
"""The governor adds no more fuel than this efficiency would need."""

_INPUTS = {
    "soi": Input(-10, 25, 4, "°BTDC", lag_s=0.02),
    "rail": Input(300, 2200, 1000, "bar", lag_s=0.3),
    "egr": Input(0, 100, 20, "%", lag_s=0.5),
    "vanes": Input(0, 100, 50, "%", lag_s=0.8),
    "swirl": Input(0, 100, 30, "%", lag_s=0.3),
    "pilot": Input(0.3, 5, 1.5, "mg", lag_s=0.02),
    "gap": Input(0.3, 3, 1.5, "ms", lag_s=0.02),
    "injections": Input(1, 3, 2),
    "speed": Input(1000, 4000, 2000, "rpm", lag_s=0.2),
    "load": Input(1, 18, 9, "bar", lag_s=0.3),
}


class Diesel:
    """One engine of the family. Variant 0 is the nominal one."""

    def __init__(self, variant: int = 0) -> None:
        self.design = Design.of_variant(variant)
        self.inputs = _INPUTS
        self.outputs = {
            "bsfc": Output("g/kWh", lag_s=1.0, relative_noise=0.012, drifts=True),
            "nox": Output("g/kWh", lag_s=2.0, noise=0.01, relative_noise=0.04),
            "smoke": Output("FSN", lag_s=1.5, noise=0.02, relative_noise=0.12),
            "noise": Output("dB", lag_s=0.5, noise=0.5),
            "p_max": Output("bar", lag_s=0.4, relative_noise=0.008),
            "t_exh": Output("°C", lag_s=self.design.thermal_lag_s, noise=1.0),
            "ca50": Output("°ATDC", lag_s=0.2, noise=0.4),
            "lam": Output("", lag_s=0.5, relative_noise=0.01),
            "power": Output("kW", lag_s=0.3, relative_noise=0.005),
        }

    def steady(self, setpoints: Mapping[str, float]) -> dict[str, float]:
        design = self.design
        soi, rail, egr, vanes, swirl, pilot, gap, injections, speed, load = (
            setpoints.get(name, it.default) for name, it in _INPUTS.items()
        )
        soi += design.timing_offset_deg
        piston_m_s = 2 * STROKE_M * speed / 60
        kg_per_bar = 1e5 * SWEPT_M3 / HEATING_VALUE
        fuel_kg, exhaust_k = (load + 1.5) * kg_per_bar / 0.43, 750.0
        for _ in range(_GOVERNOR_PASSES):
            charge = breathe(design, speed, egr / 100, vanes / 100, swirl / 100, fuel_kg, exhaust_k)
            shot = Injection(round(injections), 1e6 * fuel_kg, soi, rail, pilot, gap)
            flame = burn(design, charge, shot, speed, swirl / 100)
            # Chen and Flynn's friction, the high-pressure pump, and the gas exchange.
            lost_bar = design.friction_factor * (0.45 + 0.004 * flame.peak_bar + 0.009 * piston_m_s**2)
            lost_bar += rail / 1000 * (0.12 + 0.004 * shot.fuel_mg)
            lost_bar += charge.exhaust_bar - charge.boost_bar + 0.003 * (piston_m_s * swirl / 100) ** 2
            fuel_kg = (load + lost_bar) * kg_per_bar / max(flame.efficiency, _LEAST_EFFICIENCY)
            left_j = fuel_kg * HEATING_VALUE * (0.8 - flame.efficiency)
            exhaust_k = charge.kelvin + left_j / (1150 * (charge.kg + fuel_kg))

        bsfc = 3.6e9 * fuel_kg / (1e5 * load * SWEPT_M3)
        return {
            "bsfc": bsfc,
            "nox": flame.nox_g_kg * bsfc / 1000,
            "smoke": flame.smoke_fsn,
            "noise": flame.noise_db,
            "p_max": flame.peak_bar,
            "t_exh": exhaust_k - 273.15,
            "ca50": flame.ca50_deg,
            "lam": charge.lam,
            "power": 100 * load * CYLINDERS * SWEPT_M3 * speed / 120,
        }
