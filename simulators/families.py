"""The simulated engines, by the name that a campaign gives as `model`."""

from collections.abc import Callable

from simulators.diesel import Diesel
from simulators.engine import Engine, KnockingEngine
from simulators.model import Model

FAMILIES: dict[str, Callable[[int], Model]] = {"engine": Engine, "knocking": KnockingEngine, "diesel": Diesel}
"""Each makes the engine of a `variant`."""
