"""Compression, combustion, expansion and blowdown in one zone, degree by degree. SI units."""

import math
from dataclasses import dataclass

import numpy as np

from simulators.engine.air import GAS_CONSTANT, STOICHIOMETRIC, Breath
from simulators.engine.design import CYLINDERS, ROD_RATIO, Design
from simulators.engine.mixture import Burn

HEATING_VALUE = 43.0e6
_EVAPORATION = 0.35e6
_GAMMA_FRESH, _GAMMA_BURNED = 1.35, 1.255
_WALL_K = 450.0
_WIEBE_A, _WIEBE_M = 5.0, 2.0
_ANGLES = np.arange(-180.0, 301.0)
"""Degrees after firing top dead centre."""


@dataclass(frozen=True)
class Cycle:
    """What one cylinder does in one cycle."""

    work_j: float
    """Less what pushing out the exhaust takes beyond the back pressure."""
    peak_pa: float
    ca50_deg: float
    knock: float
    """Livengood and Wu's integral: the end gas ignites by itself at 1."""
    flame_k: float
    blowdown_k: float


class Cylinder:
    """One design's geometry, worked out once."""

    def __init__(self, design: Design) -> None:
        self._design = design
        crank = np.radians(_ANGLES)
        travel = (1 - np.cos(crank) + ROD_RATIO - np.sqrt(ROD_RATIO**2 - np.sin(crank) ** 2)) / 2
        self._volume = design.swept_m3 * (1 / (design.compression_ratio - 1) + travel)
        self._growth = np.gradient(self._volume)
        self._log_growth = np.diff(np.log(self._volume), prepend=np.log(self._volume[0]))
        self._wall_m2 = 1.2 * np.pi / 2 * design.bore_m**2 + 4 * self._volume / design.bore_m

    def cycle(
        self, breath: Breath, burn: Burn, speed: float, spark: float, cam: float, lam: float, residual: float
    ) -> Cycle:
        design, volume = self._design, self._volume
        air_kg = breath.air_kg_s * 120 / speed / CYLINDERS
        fuel_kg = air_kg / (STOICHIOMETRIC * lam)
        charge_kg = (air_kg + fuel_kg) / (1 - residual)
        heat_j = fuel_kg * HEATING_VALUE * burn.released
        start_k = (design.intake_k + 25) * (1 - residual) + 950 * residual
        start_k -= 0.8 * fuel_kg * _EVAPORATION / (charge_kg * 1000)

        progress = np.maximum(_ANGLES + spark, 0) / burn.duration_deg
        unburned = np.exp(-_WIEBE_A * progress ** (_WIEBE_M + 1))
        burning = _WIEBE_A * (_WIEBE_M + 1) * progress**_WIEBE_M * unburned / burn.duration_deg

        # The first law, dU = dQ - (gamma - 1) U dV / V, solved with an integrating factor.
        gamma_less_1 = _GAMMA_BURNED - 1 + (_GAMMA_FRESH - _GAMMA_BURNED) * unburned
        factor = np.exp(np.cumsum(gamma_less_1 * self._log_growth))
        to_pressure = gamma_less_1 / (factor * volume)
        start_j = charge_kg * GAS_CONSTANT * start_k / (_GAMMA_FRESH - 1)
        adiabatic = (start_j + heat_j * _integral(burning * factor)) * to_pressure
        to_kelvin = volume / (charge_kg * GAS_CONSTANT)

        degree_s = 1 / (6 * speed)
        end_gas_k = start_k * (adiabatic / adiabatic[0]) ** 0.235
        delay_s = 0.01768 * (design.octane / 100) ** 3.402 * (adiabatic / 101325) ** -1.7  # Douaud and Eyzat
        knock = 0.85 * degree_s * float(np.sum(unburned / (delay_s * np.exp(3800 / end_gas_k))))
        knocking = math.log1p(math.exp(min(8 * (knock - 1.1), 50))) / 8

        # Woschni's correlation. Knock scours the boundary layer away.
        gas_k = adiabatic * to_kelvin
        gas_speed = 2.28 * 2 * design.stroke_m * speed / 60 + 9 * (1 - unburned)
        transfer = 3.26 * design.bore_m**-0.2 * (adiabatic / 1e3 * gas_speed) ** 0.8 * gas_k**-0.55
        scale = 0.85 * design.heat_loss_factor * (1 + 0.6 * math.tanh(knocking)) * degree_s
        loss = _integral(scale * transfer * self._wall_m2 * (gas_k - _WALL_K) * factor) * to_pressure
        closed = adiabatic * np.exp(-loss / adiabatic)  # A cooler gas loses less.

        # One phaser moves both camshafts. An early exhaust valve wastes expansion; a late one leaves
        # pressure for the piston to push against.
        opening_deg = 154.0 - cam
        open_for = np.maximum(_ANGLES - opening_deg, 0) / (52 * math.sqrt(speed / 3000))
        excess = (closed - breath.exhaust_pa) * np.exp(-(open_for**2))
        work_j = float(excess @ self._growth)

        opening_pa = float(np.interp(opening_deg, _ANGLES, closed))
        opening_k = float(np.interp(opening_deg, _ANGLES, closed * to_kelvin))
        peak_pa = float(closed.max())
        compressed_k = start_k * (peak_pa / float(closed[0])) ** 0.235
        return Cycle(
            work_j=work_j,
            peak_pa=peak_pa * (1 + 0.1 * math.tanh(knocking)),
            ca50_deg=burn.duration_deg * (math.log(2) / _WIEBE_A) ** (1 / (_WIEBE_M + 1)) - spark,
            knock=knock,
            flame_k=compressed_k + heat_j / (charge_kg * 1450),
            blowdown_k=opening_k * (1 + (_GAMMA_BURNED - 1) * breath.exhaust_pa / opening_pa) / _GAMMA_BURNED,
        )


def _integral(per_degree: np.ndarray) -> np.ndarray:
    """The running integral, by the trapezium rule."""
    return np.asarray(np.cumsum(per_degree) - per_degree / 2)
