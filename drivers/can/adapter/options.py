"""A table's `options`, checked against its interface and put as that interface wants them.

python-can passes over an option that it does not know, and most interfaces then open at 500 kbit/s. A node
at the wrong rate destroys the frames of the others.
"""

from collections.abc import Mapping
from typing import Any

import can
from can.util import cast_from_string

from drivers.bench import SetupError
from drivers.can.adapter.backends import COMMON, FD_SEGMENTS, FORMER_NAMES, TIMING, Fd, backend_of
from drivers.files.spelling import short_suggestion

FD_CLOCK_HZ = 80_000_000
FD_SAMPLE_POINT = 80.0
_RATES = {"bitrate": (5000, 1_000_000, 500_000), "data_bitrate": (5000, 15_000_000, 2_000_000)}
"""The lowest, the highest, and an example."""
_KVASER_FD_RATES = (500_000, 1_000_000, 2_000_000, 4_000_000, 8_000_000)
_SLCAN_DATA_RATES = (2_000_000, 5_000_000)
_SWITCHES = ("fd", "listen_only", "receive_own_messages")
_NOT_OPTIONS = {
    "interface": "give it beside options, not within",
    "channel": "give it beside options, not within",
    "can_filters": "dynotune picks out its frames itself; remove it",
    "timing": "give its parts one by one, such as f_clock, brp and tseg1",
}


class Options:
    """Raises `SetupError`. Neither the environment nor python-can's own files add anything."""

    def __init__(self, interface: str, given: Mapping[str, Any]) -> None:
        self._interface = interface
        self._backend = backend = backend_of(interface)
        self.values = values = dict(backend.defaults) | dict(map(self._checked, given.items()))
        values.pop("ignore_config", None)
        values.pop("receive_own_messages", None)  # An echo could not be told from another controller.
        self.listen_only: bool | None = values.pop("listen_only", None)
        """None leaves it to the command: a probe listens only."""
        if backend.silent and backend.silent.items() <= values.items():
            self.listen_only = True
        if timing := _timing(values):
            values["timing"] = timing
        has_fd_segments = values.keys() >= set(FD_SEGMENTS)
        self._has_data_rate = has_fd_segments or "data_bitrate" in values
        self.fd: bool = (
            values.pop("fd", self._has_data_rate) or has_fd_segments
        ) and backend.fd is not Fd.NEVER
        self._check_rates()

    @property
    def has_rate(self) -> bool:
        return "bitrate" in self.values or self._has_segments

    def check_fd(self, *, bitrate_switch: bool) -> None:
        """For a bench that has CAN FD frames."""
        if self._backend.fd is Fd.NEVER:
            raise SetupError(
                "interface", f"python-can has no CAN FD on {self._interface}; use another adapter"
            )
        if self._backend.fd is Fd.RATE and not (self.fd and (self._has_data_rate or not bitrate_switch)):
            raise SetupError(
                "options.data_bitrate",
                "this bench has CAN FD frames; give the bus's data rate, such as 2000000, and no fd = false",
            )

    def arguments(self, *, fd: bool, silent: bool) -> dict[str, Any]:
        """For the interface's class."""
        arguments = self.values | ({"fd": True} if fd or self.fd else {})
        return arguments | dict(self._backend.silent or {}) if silent else arguments

    @property
    def _has_segments(self) -> bool:
        given = self.values.keys()
        return bool(given & {"timing", "btr"}) or given >= {"f_clock_mhz", *FD_SEGMENTS}

    @property
    def _has_kvaser_segments(self) -> bool:
        return self._interface == "kvaser" and "tseg1" in self.values

    def _checked(self, option: tuple[str, Any]) -> tuple[str, Any]:
        name, value = option
        key, known = f"options.{name}", self._backend.options
        if name in _NOT_OPTIONS:
            raise SetupError(key, _NOT_OPTIONS[name])
        if known is not None:
            name = FORMER_NAMES.get(name, name)
            if name not in (*COMMON, *known):
                hint = short_suggestion(name, (*COMMON, *known))
                hint = 'the rate of the bus is "bitrate"' if name.lower().startswith("baud") else hint
                raise SetupError(key, f"{self._interface} would pass over it; {hint}")
        if isinstance(value, str) and name not in ("unique_hardware_id", "app_name", "btr"):
            value = cast_from_string(value)
        if name in _RATES:
            low, high, example = _RATES[name]
            if type(value) not in (int, float) or not low <= value <= high or value % 1:
                raise SetupError(key, f"give bits per second as a whole number, such as {example}")
            return name, int(value)
        if name in _SWITCHES:
            if value not in (True, False):
                raise SetupError(key, "give true or false")
            return name, bool(value)
        if name == "state":
            if value not in ("ACTIVE", "PASSIVE"):
                raise SetupError(key, 'give "ACTIVE" or "PASSIVE"')
            return name, can.BusState[value]
        return name, value

    def _check_rates(self) -> None:
        backend, values = self._backend, self.values
        if self.listen_only and backend.silent is None and backend.options is not None:
            raise SetupError(
                "options.listen_only", f"python-can cannot set it on {self._interface}; remove it"
            )
        if self.listen_only and backend.silent is None:
            values["listen_only"] = True
        if self.fd and backend.fd is Fd.RATE and isinstance(values.get("timing"), can.BitTiming):
            raise SetupError("options", f"for CAN FD, the segments are {', '.join(FD_SEGMENTS)}")
        if self._has_segments:
            return
        rate, data_rate = values.get("bitrate"), values.get("data_bitrate")
        if rate is None:
            if backend.needs_rate:
                raise missing_rate()
        elif self.fd and backend.fd is Fd.RATE:
            self._time_fd(rate, data_rate)
        elif backend.rates and rate not in backend.rates and not self._has_kvaser_segments:
            listed = ", ".join(map(str, backend.rates))
            raise SetupError("options.bitrate", f"{self._interface} has no {rate}; it has {listed}")
        if self._interface == "slcan" and data_rate not in (None, *_SLCAN_DATA_RATES):
            raise SetupError(
                "options.data_bitrate", "slcan sets 2000000 or 5000000; for another, leave it out"
            )

    def _time_fd(self, rate: int, data_rate: int | None) -> None:
        """PEAK takes CAN FD's rates only as segments, and Kvaser all but a few."""
        if data_rate is None and self._interface == "ixxat":  # It would take 2 Mbit/s.
            raise SetupError("options.data_bitrate", "give the bus's data rate, such as 2000000")
        data_rate = data_rate or rate
        if data_rate < rate:
            raise SetupError("options.data_bitrate", "it is below bitrate; the two may be swapped")
        preset = {rate, data_rate} <= set(_KVASER_FD_RATES) or self._has_kvaser_segments
        if self._interface == "pcan" or (self._interface == "kvaser" and not preset):
            try:
                self.values["timing"] = can.BitTimingFd.from_sample_point(
                    FD_CLOCK_HZ, rate, FD_SAMPLE_POINT, data_rate, FD_SAMPLE_POINT
                )
            except ValueError:
                parts = ", ".join(("f_clock", *FD_SEGMENTS))
                raise SetupError("options", f"no bit timing fits these rates; give {parts}") from None


def missing_rate() -> SetupError:
    return SetupError(
        "options.bitrate",
        "give the bus's bit rate, such as 500000: an adapter at another rate disturbs the bus",
    )


def _timing(values: Mapping[str, Any]) -> can.BitTiming | can.BitTimingFd | None:
    """The bit timing, if it is given in segments. The interface would then pass over a rate beside it."""
    if "f_clock" not in values:
        return None
    is_fd = not values.keys().isdisjoint(FD_SEGMENTS)
    parts = ("f_clock", *FD_SEGMENTS) if is_fd else TIMING
    if missing := [part for part in parts if part not in values]:
        raise SetupError("options", f"the bit timing lacks {', '.join(missing)}")
    try:
        numbers: dict[str, Any] = {part: int(values[part]) for part in parts}
        timing = can.BitTimingFd(**numbers) if is_fd else can.BitTiming(**numbers)
    except (TypeError, ValueError) as error:
        raise SetupError("options", f"the bit timing cannot be: {error}") from None
    rates = (
        (timing.bitrate,) if isinstance(timing, can.BitTiming) else (timing.nom_bitrate, timing.data_bitrate)
    )
    for name, rate in zip(_RATES, rates, strict=False):
        if abs(values.get(name, rate) - rate) > rate / 100:
            raise SetupError(f"options.{name}", f"the segments beside it give {rate}; correct one of them")
    return timing
