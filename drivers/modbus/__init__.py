"""A dyno, a PLC or an instrument on Modbus TCP."""

from drivers.modbus.driver import ModbusDriver

__all__ = ["ModbusDriver"]
