"""An instrument on a serial port: queried in lines, streaming lines, or speaking AK."""

from drivers.serial.driver import SerialDriver

__all__ = ["SerialDriver"]
