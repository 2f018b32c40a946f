"""The cell's own hands on the engine: its emergency stop, its protection, and a person."""

from collections.abc import Mapping

from drivers.bench import Span
from simulators.far_end.faults import Fault, Trouble

_POWER = ("speed", "throttle", "load")
"""What an emergency stop takes to 0."""


def forced_by(fault: Fault, spans: Mapping[str, Span], demand: Mapping[str, float]) -> dict[str, float]:
    """Where this fault puts actuators, whatever they are sent. They stay there after it, until they are."""
    match fault.trouble:
        case Trouble.ESTOP:
            stopped = {name: 0.0 for name in _POWER if name in spans}
            return stopped or {name: span.min for name, span in spans.items()}
        case Trouble.TRIP:
            return {name: span.safe for name, span in spans.items()}
        case Trouble.HAND:
            name = fault.target or ("throttle" if "throttle" in spans else next(iter(spans)))
            span = spans[name]
            is_low = demand[name] - span.min < (span.max - span.min) / 3
            return {name: span.min + (0.8 if is_low else 0.05) * (span.max - span.min)}
        case _:
            return {}
