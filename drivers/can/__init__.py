"""A bench on a CAN bus, spoken to in the frames of its own DBC."""

from drivers.can.driver import CanDriver

__all__ = ["CanDriver"]
