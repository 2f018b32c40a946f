"""An opened bus, made to behave the same on every interface. Every call here blocks."""

import contextlib
import errno
from collections.abc import Callable, Mapping
from enum import Enum, auto
from pathlib import Path
from typing import Any

import can

from drivers.bench import BenchFault
from drivers.can.adapter.slcan import Slcan

NETWORK_DEVICES = Path("/sys/class/net")


class NoFrame(Enum):
    """What came instead."""

    EMPTY = auto()
    """Nothing waits."""
    UNKNOWN = auto()
    """A notice, an echo or a timeout. Frames may wait behind it."""
    CORRUPT = auto()


class Bus:
    """What holds for an interface with no habits of its own."""

    depth: int | None = None
    """How many frames can wait, where the queue may never be found empty."""

    def __init__(self, bus: can.BusABC) -> None:
        self.bus: Any = bus

    def carries_fd(self) -> bool:
        return self.bus.protocol is not can.CanProtocol.CAN_20

    def take(self, wait_s: float) -> can.Message | NoFrame:
        """Raises whatever the vendor's library does."""
        try:
            frame = self._receive(wait_s)
        except (ValueError, IndexError):  # How the interfaces on a serial port report a corrupt line.
            return NoFrame.CORRUPT
        if frame is None:
            return NoFrame.EMPTY if not wait_s and self._was_empty() else NoFrame.UNKNOWN
        return frame if self._is_traffic(frame) else NoFrame.UNKNOWN

    def offer(self, frame: can.Message, wait_s: float) -> bool:
        """False if the transmit queue is full, which most interfaces say at once, whatever the timeout."""
        try:
            self.bus.send(frame, wait_s)
        except can.CanError as error:
            if self._is_full(error):
                return False
            raise
        return True

    def _receive(self, wait_s: float) -> can.Message | None:
        frame: can.Message | None = self.bus.recv(wait_s)
        return frame

    def _was_empty(self) -> bool:
        return True

    def _is_traffic(self, frame: can.Message) -> bool:
        return frame.is_rx or frame.is_error_frame

    def _is_full(self, error: can.CanError) -> bool:
        return error.error_code == errno.ENOBUFS


class _AnyFrames(Bus):
    """It passes CAN FD on, whatever protocol it names."""

    def carries_fd(self) -> bool:
        return True


class _SocketCan(Bus):
    CLASSIC_MTU = "16"
    BUS_OFF = 0x40

    def carries_fd(self) -> bool:
        with contextlib.suppress(OSError):
            if (NETWORK_DEVICES / self.bus.channel / "mtu").read_text("ascii").strip() == self.CLASSIC_MTU:
                return False
        return super().carries_fd()

    def _is_traffic(self, frame: can.Message) -> bool:
        """Here `is_rx` is false for all that is made on this machine: by vcan, a gateway or a simulator."""
        if frame.is_error_frame and frame.arbitration_id & self.BUS_OFF:
            raise BenchFault("the adapter is bus-off; check the bit rate and the wiring, and restart it")
        return True


class _Peak(Bus):
    """python-can gives None for a bus warning too, and takes a status message for a frame."""

    QUEUE_EMPTY = 0x20
    TRANSMIT_FULL = 0x01 | 0x80
    STATUS_MESSAGE = 0x80

    def __init__(self, bus: can.BusABC) -> None:
        super().__init__(bus)
        self._read: Any = None
        self._written: Any = None
        library = self.bus.m_objPCANBasic
        read, write = ("ReadFD", "WriteFD") if self.carries_fd() else ("Read", "Write")
        self.bus.m_objPCANBasic = _Overlay(
            library,
            {
                read: self._keeping("_read", getattr(library, read)),
                write: self._keeping("_written", getattr(library, write)),
            },
        )

    def _keeping(self, name: str, call: Callable[..., Any]) -> Callable[..., Any]:
        def keep(*arguments: Any) -> Any:
            setattr(self, name, result := call(*arguments))
            return result

        return keep

    def _was_empty(self) -> bool:
        return bool(self._read[0] & self.QUEUE_EMPTY)

    def _is_traffic(self, frame: can.Message) -> bool:
        return super()._is_traffic(frame) and not self._read[1].MSGTYPE & self.STATUS_MESSAGE

    def _is_full(self, error: can.CanError) -> bool:
        return bool(self._written) and not self._written & ~self.TRANSMIT_FULL


class _Overlay:
    """A library with some of its functions replaced, for one bus only."""

    def __init__(self, library: object, functions: Mapping[str, Callable[..., Any]]) -> None:
        vars(self).update(functions)
        self._library = library

    def __getattr__(self, name: str) -> Any:
        return getattr(self._library, name)


class _Vector(Bus):
    QUEUE_FULL = 11

    def __init__(self, bus: can.BusABC) -> None:
        super().__init__(bus)
        self._had_event = False
        self.bus.handle_can_event = self.bus.handle_canfd_event = self._note_event

    def _note_event(self, event: object) -> None:
        self._had_event = True

    def _receive(self, wait_s: float) -> can.Message | None:
        """With a timeout of 0, python-can would spin until the clock's next tick."""
        self._had_event = False
        return super()._receive(wait_s or -1)

    def _was_empty(self) -> bool:
        return not self._had_event

    def _is_full(self, error: can.CanError) -> bool:
        return error.error_code == self.QUEUE_FULL


class _Kvaser(Bus):
    TRANSMIT_OVERFLOW = -13

    def _is_traffic(self, frame: can.Message) -> bool:
        """What is marked as sent here may be another program's."""
        return True

    def _is_full(self, error: can.CanError) -> bool:
        return error.error_code == self.TRANSMIT_OVERFLOW


class _Ixxat(Bus):
    def _was_empty(self) -> bool:
        """python-can gives None for an error or a notice too."""
        return not self.bus.bus._inWaiting()


class _GsUsb(Bus):
    """Every read waits for at least 1 ms, in which a busy bus has another frame. Only the adapter queues."""

    depth = 64


_HABITS: dict[str, type[Bus]] = {
    "socketcan": _SocketCan,
    "pcan": _Peak,
    "vector": _Vector,
    "kvaser": _Kvaser,
    "ixxat": _Ixxat,
    "gs_usb": _GsUsb,
    "slcan": _AnyFrames,
    "virtual": _AnyFrames,
}


_SOFTWARE = {
    "vector": "Vector's driver and XL Driver Library, on Windows",
    "kvaser": "Kvaser's driver with CANlib",
    "ixxat": "IXXAT's VCI driver, on Windows",
    "gs_usb": 'libusb, and the package with: pip install "python-can[gs-usb]"',
}


def open_bus(interface: str, channel: str | int, arguments: Mapping[str, Any]) -> Bus:
    """Raises `BenchFault` if it is not what was asked for, and else whatever the vendor's library does."""
    with contextlib.ExitStack() as undo:
        opened = undo.enter_context(_construct(interface, channel, arguments))
        bus = _HABITS.get(interface, Bus)(opened)
        if arguments.get("fd") and not bus.carries_fd():
            raise BenchFault(
                "it has opened for classic CAN only; set it up for CAN FD, or use another adapter"
            )
        undo.pop_all()
    return bus


def _construct(interface: str, channel: str | int, arguments: Mapping[str, Any]) -> can.BusABC:
    if interface == "slcan":
        return Slcan(str(channel), **arguments)
    try:
        return can.Bus(channel, interface, ignore_config=True, **arguments)
    except (can.CanInterfaceNotImplementedError, NameError) as error:  # Kvaser's functions are then missing.
        software = _SOFTWARE.get(interface, "the adapter's driver")
        raise BenchFault(f"install {software} ({error})") from None
