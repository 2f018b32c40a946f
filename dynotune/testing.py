"""For the tests of your own driver: the conformance suite, and the parts of a simulated device."""

from dynotune import name_clash

name_clash.require(["drivers", "simulators"])

from simulators.conformance import ACTUATORS, CHANNELS, DriverConformance, WireConformance  # noqa: E402
from simulators.far_end.pty import Pty  # noqa: E402
from simulators.far_end.wire import Device, FarEnd  # noqa: E402

__all__ = ["ACTUATORS", "CHANNELS", "Device", "DriverConformance", "FarEnd", "Pty", "WireConformance"]
