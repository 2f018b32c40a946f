"""A plant model as a co-simulation FMU, of FMI 2 or 3."""

from drivers.fmu.driver import FmuDriver

__all__ = ["FmuDriver"]
