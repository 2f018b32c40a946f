"""What each of python-can's common interfaces takes, and what it does with what it is not told."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any

import can

TIMING = ("f_clock", "brp", "tseg1", "tseg2", "sjw", "nof_samples")
FD_SEGMENTS = tuple(f"{phase}_{part}" for phase in ("nom", "data") for part in TIMING[1:5])
_PHASE_SEGMENTS = tuple(f"{part}_{phase}" for phase in ("abr", "dbr") for part in TIMING[2:5])
COMMON = ("bitrate", "data_bitrate", "fd", "listen_only", "receive_own_messages", "ignore_config")


class Fd(Enum):
    """What it takes to carry CAN FD."""

    NEVER = auto()
    RATE = auto()
    """The adapter is opened for it, with a data rate."""
    NOTHING = auto()
    """The data rate is set elsewhere."""


@dataclass(frozen=True)
class Backend:
    """The defaults suit an interface of which nothing is known."""

    options: tuple[str, ...] | None = None
    """Those beyond `COMMON`. None takes any."""
    channel: tuple[str, str] = (r".+", '"can0" or "/dev/ttyACM0"')
    """A pattern, and an example."""
    selectors: tuple[str, ...] = ()
    """The options that, with the channel, say which adapter is meant."""
    defaults: Mapping[str, Any] = field(default_factory=dict)
    needs_rate: bool = False
    rates: tuple[int, ...] | None = None
    """The bit rates of classic CAN that it has by number. None if it works out any."""
    fd: Fd = Fd.NOTHING
    silent: Mapping[str, object] | None = None
    """The options that keep it from acknowledging frames and from flagging errors."""
    on_serial_port: bool = False
    may_echo: bool = True
    """Whether our own frames may come back, looking like another node's."""

    @property
    def can_be_silent(self) -> bool:
        """Or need not be, as the rate is not ours to get wrong."""
        return self.silent is not None or not self.needs_rate


def _kilo(*rates: float) -> tuple[int, ...]:
    return tuple(round(1000 * rate) for rate in rates)


_NUMBER = (r"[0-9]+", "0")
_WITH_A_RATE = ("canalystii", "cantact", "etas", "iscan", "neousys", "nican", "nixnet", "systec", "usb2can")

BACKENDS = {
    "socketcan": Backend(options=("local_loopback", "ignore_rx_error_frames"), may_echo=False),
    "pcan": Backend(
        options=("device_id", "state", "auto_reset", "f_clock_mhz", *TIMING, *FD_SEGMENTS),
        channel=(r"PCAN_(ISA|DNG|PCI|USB|PCC|LAN)BUS[0-9]+|[0-9]+", '"PCAN_USBBUS1"'),
        selectors=("device_id",),
        needs_rate=True,
        rates=_kilo(5, 10, 20, 33, 47, 50, 83, 95, 100, 125, 250, 500, 800, 1000),
        fd=Fd.RATE,
        silent={"state": can.BusState.PASSIVE},
        may_echo=False,
    ),
    "vector": Backend(
        options=(
            *("app_name", "serial", "channel_index", "poll_interval", "rx_queue_size", "_testing"),
            *(*TIMING, *FD_SEGMENTS, *_PHASE_SEGMENTS),
        ),
        channel=(r"[0-9]+( *, *[0-9]+)*", "0"),
        selectors=("app_name", "serial", "channel_index"),
        defaults={"poll_interval": 0.001},
        needs_rate=True,
        fd=Fd.RATE,
        silent={"listen_only": True},
        may_echo=False,
    ),
    "kvaser": Backend(
        options=(
            *("no_samp", "driver_mode", "single_handle", "exclusive", "override_exclusive"),
            *("accept_virtual", "no_init_access", "fd_non_iso", *TIMING, *FD_SEGMENTS),
        ),
        channel=_NUMBER,
        needs_rate=True,
        rates=_kilo(10, 50, 62, 83, 100, 125, 250, 500, 1000),
        fd=Fd.RATE,
        silent={"driver_mode": False},
    ),
    "ixxat": Backend(
        options=(
            "unique_hardware_id",
            "extended",
            "rx_fifo_size",
            "tx_fifo_size",
            "ssp_dbr",
            *_PHASE_SEGMENTS,
        ),
        channel=_NUMBER,
        selectors=("unique_hardware_id",),
        # Its own 16 places are full within 8 ms on a busy bus, and an overrun ends the connection.
        defaults={"rx_fifo_size": 1024, "tx_fifo_size": 128},
        needs_rate=True,
        rates=_kilo(10, 20, 50, 100, 125, 250, 500, 666, 666.666, 666.667, 667, 800, 1000),
        fd=Fd.RATE,
        may_echo=False,
    ),
    "gs_usb": Backend(
        options=("index", "bus", "address"),
        selectors=("index", "bus", "address"),
        needs_rate=True,
        fd=Fd.NEVER,
        may_echo=False,
    ),
    "slcan": Backend(
        options=("tty_baudrate", "sleep_after_open", "rtscts", "timeout", "btr", *TIMING, *FD_SEGMENTS),
        rates=_kilo(10, 20, 50, 83.3, 100, 125, 250, 500, 750, 1000),
        silent={"listen_only": True},
        on_serial_port=True,
        may_echo=False,
    ),
    "virtual": Backend(may_echo=False),
    "serial": Backend(fd=Fd.NEVER, on_serial_port=True),
    "robotell": Backend(needs_rate=True, fd=Fd.NEVER, on_serial_port=True),
    "seeedstudio": Backend(needs_rate=True, fd=Fd.NEVER, on_serial_port=True),
    **dict.fromkeys(_WITH_A_RATE, Backend(needs_rate=True, fd=Fd.RATE)),
}

FORMER_NAMES = {
    "ttyBaudrate": "tty_baudrate",
    "UniqueHardwareId": "unique_hardware_id",
    "rxFifoSize": "rx_fifo_size",
    "txFifoSize": "tx_fifo_size",
    **{name.replace("_a", "A").replace("_d", "D"): name for name in _PHASE_SEGMENTS},
}
"""python-can still takes these for slcan, IXXAT and Vector."""


def backend_of(interface: str) -> Backend:
    return BACKENDS.get(interface, Backend())
