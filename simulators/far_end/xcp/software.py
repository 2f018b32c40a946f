"""The ECU's memory, and the program that drives the engine from it and measures into it."""

import math
from collections.abc import Coroutine, Iterator
from typing import Any

import numpy as np

from drivers.bench import Job
from drivers.files.a2l import Address, Coding, Description, Lookup, Placed, Scalar
from drivers.files.dcm.parameter import interpolate
from drivers.nodes import is_whole
from drivers.xcp.protocol import Error
from drivers.xcp.signals import Output, Signals
from simulators.far_end.wire import Device
from simulators.far_end.xcp.memory import get, places, put, store

SLOPE = 0.1
"""Along each axis a map changes by this share of its actuator's range, so that no two nodes are alike."""


class Denied(Exception):
    """A command fails with this code."""

    def __init__(self, code: Error) -> None:
        self.code = code


class Software:
    """Only what the campaign maps has memory. Each actuator starts at its safe value."""

    def __init__(self, a2l: Description, signals: Signals, job: Job, device: Device) -> None:
        self.epk = a2l.epk.encode()
        held = (a2l.segments.holding(it.quantity.address) for it in signals.outputs.values())
        segments = [it for it in held if it]
        self.closed_pages = {page for it in segments for page in it.closed_pages}
        self.pageless_segments = {it.number for it in segments if not it.pages}
        self.ram: dict[Address, int] = {}
        """The working page."""
        self.running_page = self.working_page = min({0, 1, 2} - self.closed_pages)
        self._signals, self._job, self._device = signals, job, device
        self._variables: dict[Address, int] = {}
        self._invalid: set[Address] = set()
        self._placed: dict[str, Placed] = {}
        self._positions = {name: it.safe for name, it in job.actuators.items()}
        self._unmeasured = {name for name in signals.from_memory if not signals.outputs[name].follows}
        self._gaps: dict[str, float] = {}
        """How far each of them was from its demand, if that has not changed since."""
        if a2l.epk_address:
            store(self.ram, a2l.epk_address, self.epk)
        for name, output in signals.outputs.items():
            safe = job.actuators[name].safe
            if isinstance(output.quantity, Scalar):
                put(self.ram, output.quantity.address, output.quantity.coding, output.scaling.to_wire(safe))
            else:
                self._lay_out(name, output, output.quantity)
        self.flash = dict(self.ram)
        """Every other page."""
        self._demands = self._outputs()

    def holds(self, address: Address, size: int) -> bool:
        return all(it in self.ram or it in self._variables for it in places(address, size))

    def read(self, address: Address, size: int, page: int) -> bytes:
        memory = self.ram if page == self.working_page else self.flash
        if not self.holds(address, size):
            raise Denied(Error.ACCESS_DENIED)
        if self._invalid.intersection(places(address, size)):
            raise Denied(Error.RESOURCE_TEMPORARY_NOT_ACCESSIBLE)
        return bytes(memory[it] if it in memory else self._variables[it] for it in places(address, size))

    def write(self, address: Address, data: bytes, page: int) -> None:
        """Like a real ECU, it takes values beyond the A2L's limits."""
        if page != self.working_page or not all(it in self.ram for it in places(address, len(data))):
            raise Denied(Error.ACCESS_DENIED)
        store(self.ram, address, data)
        self.control()

    def control(self) -> None:
        demands, self._demands = self._demands, self._outputs()
        if changes := {name: it for name, it in self._demands.items() if it != demands[name]}:
            self._gaps = {name: it for name, it in self._gaps.items() if name not in changes}
            self._device.demand(changes)

    def measure(self) -> None:
        sample = self._device.read()
        for name, position in sample.readbacks.items():
            if math.isfinite(position):
                if name in self._unmeasured:
                    self._show_hand(name, position)
                self._positions[name] = position
        self._invalid.clear()
        for it in self._signals.inputs:
            value = (sample.readbacks if it.is_readback else sample.channels).get(it.name, math.nan)
            if not put(self._variables, it.quantity.address, it.quantity.coding, it.scaling.to_wire(value)):
                self._invalid.add(it.quantity.address)

    def _show_hand(self, name: str, position: float) -> None:
        """A value that has no measurement can be moved only in memory, so that is where it shows."""
        output, demand = self._signals.outputs[name], self._demands[name]
        before, self._gaps[name] = self._gaps.get(name, math.inf), abs(position - demand)
        if self._gaps[name] > before + 1e-9:
            put(self.ram, output.quantity.address, output.quantity.coding, output.scaling.to_wire(position))
            self._demands[name] = self._outputs()[name]
            self._gaps[name] = abs(position - self._demands[name])

    def _outputs(self) -> dict[str, float]:
        memory = self.ram if self.running_page == self.working_page else self.flash
        outputs = {}
        for name, output in self._signals.outputs.items():
            coding = output.quantity.coding
            if placed := self._placed.get(name):
                nodes = [get(memory, it, coding) for it in placed.nodes.values()]
                axes = [np.array(it) for it in placed.axes]
                shaped = np.reshape(nodes, [len(it) for it in axes])
                value = round(float(interpolate(axes, shaped, list(self._inputs(output, placed)))), 9)
            else:
                value = get(memory, output.quantity.address, coding)
            outputs[name] = output.scaling.from_wire(value)
        return outputs

    def _inputs(self, output: Output, placed: Placed) -> Iterator[float]:
        for follows, axis in zip(output.follows, placed.axes, strict=True):
            if is_whole(follows, self._job):
                yield (axis[0] + axis[-1]) / 2
            else:
                yield self._positions[follows] if isinstance(follows, str) else follows

    def _lay_out(self, name: str, output: Output, lookup: Lookup) -> None:
        """It holds the actuator's base. Without one, its axes are full and spread between their limits."""
        span = self._job.actuators[name]
        base = span.base if span.base and len(span.base.axes) == len(lookup.axes) else None
        counts, spreads = {}, []
        for number, (letter, axis) in enumerate(zip("XY", lookup.axes, strict=False)):
            most = min(axis.most, lookup.record.most[letter])
            spreads.append(np.linspace(*axis.limits, most))
            least = 1 if axis.record and axis.record.has(f"NO_AXIS_PTS_{axis.name}") else most
            if base and least <= len(base.breakpoints[number]) <= most:
                spreads[-1] = base.breakpoints[number]
            counts[letter] = len(spreads[-1])
        for (letter, count), axis, points in zip(counts.items(), lookup.axes, spreads, strict=True):
            for record, own in ((lookup.record, letter), (axis.record, axis.name)):
                if record and record.has(item := f"NO_AXIS_PTS_{own}"):
                    coding = Coding(record.item(item).letter, lookup.coding.order)
                    put(self.ram, record.place(item, counts), coding, count)
            if axis.record:
                addresses = axis.record.points(axis.name, {"X": count} if axis.shared else counts)
                for address, point in zip(
                    addresses, points[:: -1 if axis.is_stored_backwards else 1], strict=True
                ):
                    put(self.ram, address, axis.coding, float(point))

        async def read(address: Address, size: int) -> bytes:
            return bytes(self.ram[address.plus(n)] for n in range(size))

        placed = self._placed[name] = _at_once(lookup.place(read))
        home = list(self._inputs(output, placed))
        for node, address in placed.nodes.items():
            shares = (
                (axis[n] - np.clip(start, axis[0], axis[-1])) / (axis[-1] - axis[0] or 1)
                for axis, n, start in zip(placed.axes, node, home, strict=True)
            )
            slant = (
                SLOPE * (span.max - span.min) * sum(a * b for a, b in zip(shares, (1, -0.7), strict=False))
            )
            value = min(max(span.safe + float(slant), span.min), span.max)
            if base:
                value = float(base.at(*(axis[n] for axis, n in zip(placed.axes, node, strict=True))))
            put(self.ram, address, lookup.coding, output.scaling.to_wire(value))


def _at_once(work: Coroutine[Any, Any, Placed]) -> Placed:
    """For a coroutine that never waits."""
    try:
        work.send(None)
    except StopIteration as end:
        placed: Placed = end.value
    return placed
