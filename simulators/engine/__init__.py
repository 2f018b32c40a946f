"""A family of turbocharged direct-injection gasoline engines.

`docs/methods/engine-model.md` describes the inputs, the channels and the limits of the model.
"""

from simulators.engine.engine import Engine
from simulators.engine.knocking import KnockingEngine

__all__ = ["Engine", "KnockingEngine"]
