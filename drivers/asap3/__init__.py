"""An ECU behind a calibration tool that serves ASAP3, such as INCA or CANape."""

from drivers.asap3.driver import Asap3Driver

__all__ = ["Asap3Driver"]
