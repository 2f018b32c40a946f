"""A family of turbocharged direct-injection gasoline engines. `docs/engine-model.md` has the equations."""

from simulators.engine.engine import Engine

__all__ = ["Engine"]
