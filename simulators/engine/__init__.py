"""A family of turbocharged direct-injection gasoline engines.

`docs/methods/engine-model.md` has the equations.
"""

from simulators.engine.engine import Engine

__all__ = ["Engine"]
