"""Setpoints into raw values, and those into frames."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence

import can
from cantools.database.can import Message, Signal

from drivers.bench import BenchFault, SetupError
from drivers.can.layout import Frame
from drivers.can.signals import Coding, bits_of, is_j1939, selectors, signed


class Packer:
    """Makes a frame for each multiplexer page that is in use, and counts the frames.

    A signal that nothing gives a value gets the DBC's initial one, or else `fallback`'s. Without either it
    is a `SetupError`, since a raw 0 may be a demand too.
    """

    def __init__(
        self,
        frame: Frame,
        varying: Iterable[Signal],
        constants: Mapping[str, float],
        fallback: Callable[[Signal], float | None] = lambda _: None,
    ) -> None:
        self._frame = frame
        self._message = message = frame.message
        self._fallback = fallback
        self._count = 0
        self._bitrate_switch = frame.is_fd and switches_bitrate(message)
        self.initial: dict[str, float] = {}
        """The raw values that are taken from the DBC."""
        signals = [*varying, *(it.signal for it in frame.counters)]
        given = dict.fromkeys((it.name for it in signals), 0.0) | dict(constants)
        signals += map(message.get_signal_by_name, constants)
        self._pages = [self._fill(given | page) for page in _pages(message, signals, constants)]
        self._counts = [dict.fromkeys(frame.counters, 0) for _ in self._pages]

    def pack(self, raws: Mapping[str, float]) -> list[can.Message]:
        """`raws` goes by signal."""
        frames = []
        for page, counts in zip(self._pages, self._counts, strict=True):
            values = {name: raws.get(name, raw) for name, raw in page.items()}
            for counter in (it for it in counts if it.signal.name in page):
                # A counter within one page counts that page's frames only.
                count = counts[counter] if counter.signal.multiplexer_ids else self._count
                values[counter.signal.name] = counter.lowest + count % (counter.highest - counter.lowest + 1)
                counts[counter] += 1
            frames.append(self._wrap(values))
            self._count += 1
        return frames

    def _wrap(self, values: dict[str, float]) -> can.Message:
        message, e2e = self._message, self._frame.e2e
        data = message.encode(values, scaling=False, padding=is_j1939(message), strict=False)
        return can.Message(
            arbitration_id=self._frame.identifier,
            is_extended_id=message.is_extended_frame,
            is_fd=self._frame.is_fd,
            bitrate_switch=self._bitrate_switch,
            data=e2e.protect(data, self._count) if e2e else data,
        )

    def _fill(self, given: Mapping[str, float]) -> dict[str, float]:
        """A raw value for every signal of the page that `given` selects."""
        message, page, missing = self._message, dict[str, float](), []
        waiting = [signal for signal in message.signals if not signal.multiplexer_ids]
        while waiting:
            signal = waiting.pop(0)
            raw = given[signal.name] if signal.name in given else self._default(signal)
            if raw is None:
                missing.append(f'"{message.name}.{signal.name}"')
                continue
            page[signal.name] = raw
            under = [it for it in message.signals if it.multiplexer_signal == signal.name]
            selected = [it for it in under if raw in (it.multiplexer_ids or ())]
            if under and not selected and raw not in (signal.choices or ()):
                raise SetupError(
                    "constants", f"{message.name}.{signal.name} = {raw:g} selects nothing; give another value"
                )
            waiting += selected
        if missing:
            raise SetupError(
                "constants",
                f"{message.name} is sent, and the DBC has no initial value for {', '.join(missing)}; "
                "give each a value here, or list it in counters",
            )
        return page

    def _default(self, signal: Signal) -> float | None:
        e2e = self._frame.e2e
        if e2e and bits_of(signal).issubset(e2e.bits):
            return 0
        least, most = Coding("constants", self._message, signal).room
        if signal.raw_initial is None or not least <= (raw := signed(signal, signal.raw_initial)) <= most:
            return self._fallback(signal)
        self.initial[signal.name] = raw if signal.is_float else round(raw)
        return self.initial[signal.name]


class Encoder:
    """Setpoints into every frame that a bench sends. Raises `SetupError` if a signal has no value."""

    def __init__(self, frames: Sequence[Frame]) -> None:
        self._packers = [
            (it, Packer(it, [coding.signal for coding in it.writes.values()], it.constants)) for it in frames
        ]
        self.initial = [
            f"{it.message.name}.{name}" for it, packer in self._packers for name in packer.initial
        ]
        """The signals that go out with the DBC's initial value."""

    def encode(self, setpoints: Mapping[str, float]) -> list[can.Message]:
        raws = [
            {
                coding.signal.name: _raw_demand(coding, setpoints[name])
                for name, coding in frame.writes.items()
            }
            for frame, _ in self._packers
        ]
        return [it for (_, packer), own in zip(self._packers, raws, strict=True) for it in packer.pack(own)]


def _raw_demand(coding: Coding, setpoint: float) -> float:
    """The last check, after rounding."""
    if math.isfinite(setpoint) and math.isfinite(coding.value(raw := coding.raw(setpoint))):
        return raw
    raise BenchFault(f"{coding.label} cannot carry {setpoint:g}, so nothing was sent")


def _pages(
    message: Message, signals: Iterable[Signal], constants: Mapping[str, float]
) -> list[dict[str, float]]:
    """As few sets of multiplexer values as send all the signals."""
    pages: list[dict[str, float]] = []
    for signal in sorted(signals, key=lambda it: len(it.multiplexer_ids or ())):
        for name, raw in selectors(message, signal, constants).items():
            if constants.get(name, raw) != raw:
                raise SetupError(
                    f'constants."{message.name}.{name}"', f"it keeps {signal.name} from being sent; remove it"
                )
        for page in pages:
            needed = selectors(message, signal, {**constants, **page})
            if all(page.get(name, raw) == raw for name, raw in needed.items()):
                page.update(needed)
                break
        else:
            pages.append(selectors(message, signal, constants))
    return pages


def switches_bitrate(message: Message) -> bool:
    """Whether the DBC wants the data at CAN FD's faster rate."""
    if not message.dbc or not (definition := message.dbc.attribute_definitions.get("CANFD_BRS")):
        return False
    own = message.dbc.attributes.get("CANFD_BRS")
    return str(own.value if own else definition.default_value) == "1"
