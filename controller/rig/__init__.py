"""Moving and watching the engine. No other code writes to a bench."""

from controller.rig.rig import Rig

__all__ = ["Rig"]
