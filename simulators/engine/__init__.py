"""A family of turbocharged direct-injection gasoline engines.

`docs/methods/engine-model.md` has the equations.
"""

from simulators.engine.engine import Engine
from simulators.engine.knocking import KnockingEngine

__all__ = ["Engine", "KnockingEngine"]
