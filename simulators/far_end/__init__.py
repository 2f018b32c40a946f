"""The simulated engine at the far end of a campaign's wires."""

WIRES = ("can", "serial", "mqtt", "modbus", "asap3", "xcp")
"""The drivers that `simulate` serves. Each has a module here, and a table in `dynotune/demos/cell`."""
