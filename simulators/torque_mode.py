"""The dyno's torque mode: it is sent a load, and moves the pedal until the engine gives that load."""

from collections.abc import Collection, Mapping

from scipy.optimize import brentq

from simulators.model import Input, Model, Output

_LOAD = Input(0, 25, 6, "bar", lag_s=0.3)
_TOLERANCE_BAR = 1e-9
_SECANT_STEPS = 6


class TorqueMode:
    """Takes `load` in place of `throttle`, which becomes a channel.

    From 0 to 1 the pedal opens the throttle. From 1 to 2 it closes the wastegate, if it `boosts`.
    A load beyond the engine's reach leaves the pedal at its stop, and `bmep` says what the engine gives.
    """

    def __init__(self, engine: Model, *, boosts: bool = True) -> None:
        self._engine = engine
        self._moved = ("throttle", "wastegate") if boosts else ("throttle",)
        self.inputs = {name: it for name, it in engine.inputs.items() if name not in self._moved}
        self.inputs["load"] = _LOAD
        self.outputs = dict(engine.outputs) | {name: Output("%", lag_s=0.2) for name in self._moved}
        self._pedal = 0.3

    def steady(self, setpoints: Mapping[str, float]) -> dict[str, float]:
        load, stop = setpoints.get("load", _LOAD.default), float(len(self._moved))
        known: dict[float, dict[str, float]] = {}

        def surplus(pedal: float) -> float:
            if pedal not in known:
                valves = {"throttle": 100 * min(pedal, 1), "wastegate": 100 * min(2 - pedal, 1)}
                moved = {name: valves[name] for name in self._moved}
                known[pedal] = self._engine.steady({**setpoints, **moved}) | moved
            return known[pedal]["bmep"] - load

        # From where the pedal is, secant steps take half as long as a search of its whole travel.
        last, pedal = abs(self._pedal - 1e-3), self._pedal
        for _ in range(_SECANT_STEPS):
            if abs(surplus(pedal)) < _TOLERANCE_BAR or surplus(pedal) == surplus(last):
                break
            step = surplus(pedal) * (pedal - last) / (surplus(pedal) - surplus(last))
            last, pedal = pedal, min(max(pedal - step, 0.0), stop)
        if abs(surplus(pedal)) >= _TOLERANCE_BAR:
            pedal = stop if surplus(stop) <= 0 else 0.0 if surplus(0.0) >= 0 else brentq(surplus, 0.0, stop)
            surplus(pedal)
        self._pedal = pedal
        return known[pedal]


def on_dyno(engine: Model, held: Collection[str]) -> Model:
    """In torque mode if the inputs that the campaign holds name a load, and leave the throttle free."""
    if "load" not in held or "throttle" in held or "throttle" not in engine.inputs:
        return engine
    return TorqueMode(engine, boosts="wastegate" not in held)
