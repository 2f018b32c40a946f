"""An ECU, calibrated and measured through XCP (ASAM MCD-1 XCP) by the names in its A2L."""

from drivers.xcp.driver import XcpDriver

__all__ = ["XcpDriver"]
