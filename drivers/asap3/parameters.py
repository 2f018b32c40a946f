"""The ECU's scalars, curves and maps. Each write is read back, since a server may alter it without a word."""

import contextlib
import itertools
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Self

from drivers.asap3.client import Bounds, Client, Lookup, Selection
from drivers.asap3.link import Refused
from drivers.asap3.table import Asap3Table, Target
from drivers.bench import BenchFault, SetupError, Span, TakenOver
from drivers.files.dcm import Axis, Parameter
from drivers.nodes import Node
from drivers.polling import harmless_error

_SINGLE = 1e-6
"""The share by which a 32-bit real may miss."""


def allowed_error(actuator: str, target: Target, span: Span, bounds: Bounds) -> float:
    """How far the ECU may round a setpoint, in its own units. Raises `SetupError` if it cannot hold them."""
    key, (low, high) = f"write.{actuator}", sorted(map(target.to_wire, (span.min, span.max)))
    slack = _SINGLE * max(abs(low), abs(high))
    if bounds.min < bounds.max and (low < bounds.min - slack or high > bounds.max + slack):
        raise SetupError(
            key, f"{target.name} goes from {bounds.min:g} to {bounds.max:g}, not from {low:g} to {high:g}"
        )
    harmless = harmless_error(span) / abs(target.scale)
    if not bounds.increment > harmless:
        return harmless + slack
    step = bounds.increment * abs(target.scale)
    steps = (span.resolution or 0) / step
    if round(steps) < 1 or abs(steps - round(steps)) > 0.01:
        raise SetupError(
            key, f"the ECU holds {target.name} in steps of {step:g}; give the actuator resolution = {step:g}"
        )
    return bounds.increment / 2 + slack


def rounding_of(bounds: Bounds) -> float:
    """Half of its step. If the server names none, a thousandth of its range stands for that."""
    return 0.501 * bounds.increment if bounds.increment > 0 else max(bounds.max - bounds.min, 0) / 1000


async def read_parameter(client: Client, label: str, table: Asap3Table) -> tuple[Parameter, Bounds]:
    """The server cannot be asked what kind it is. A curve asked for as a scalar may give one node."""
    with contextlib.suppress(Refused):
        memory = await LookupMemory.find(client, label, table)
        values = map(memory.at, itertools.product(*(range(len(axis)) for axis in memory.axes)))
        try:
            return Parameter(label, list(map(Axis, memory.axes)), list(values)), memory.lookup.bounds
        except ValueError as error:
            raise SetupError("description", f"{label}: {error}") from None
    try:
        value, bounds = await client.parameter(label)
    except Refused as refusal:
        raise SetupError("description", f"{label} is no scalar, curve or map there: {refusal}") from None
    return Parameter(label, (), [value]), bounds


class Scalar:
    """One actuator on one connection."""

    def __init__(self, client: Client, target: Target, error: float) -> None:
        self._client = client
        self._target = target
        self._error = error
        self._sent: float | None = None
        self._held: float | None = None
        """What the last write was read back as."""

    async def send(self, setpoint: float) -> bool:
        """Say whether there was anything to send, and so to `confirm`."""
        label, value = self._target.name, self._target.to_wire(setpoint)
        if value == self._sent and self._held is not None:
            return False
        # A step would wipe out the only sign that someone is at the tool.
        if self._held is not None and (found := await self._get()) != self._held:
            raise TakenOver(f"someone else has changed {label} from {self._held:g} to {found:g}")
        self._sent, self._held = value, None
        await self._client.set_parameter(label, value)
        return True

    async def confirm(self) -> None:
        assert self._sent is not None
        if not abs((found := await self._get()) - self._sent) <= self._error:
            raise BenchFault(f"{self._target.name} was set to {self._sent:g}, but the server holds {found:g}")
        self._held = found

    async def readback(self) -> float:
        return self._target.from_wire(await self._get())

    async def _get(self) -> float:
        return (await self._client.parameter(self._target.name))[0]


class LookupMemory:
    """A `Memory` of `drivers.nodes`. ASAP3 moves only whole tables, so a write is based on the last read."""

    def __init__(self, client: Client, selection: Selection, lookup: Lookup, strides: Sequence[int]) -> None:
        self.lookup = lookup
        self.axes = [axis for axis in (lookup.x, lookup.y) if len(axis) > 1] or [lookup.x]
        self.error = 0.0
        """How far a value may come back changed, without harm."""
        self.rounding = rounding_of(lookup.bounds)
        self._client = client
        self._selection = selection
        self._strides = strides

    @classmethod
    async def find(cls, client: Client, label: str, table: Asap3Table) -> Self:
        """Raises `SetupError` and `BenchFault`."""
        selection = await client.select(label)
        strides = [1]
        if min(selection.nx, selection.ny) > 1:
            strides = [1, selection.nx] if table.order_of(label) == "x" else [selection.ny, 1]
        return cls(client, selection, await client.lookup(selection), strides)

    def at(self, node: Node) -> float:
        """As it was last read."""
        return self.lookup.z[self._index(node)]

    async def read(self, nodes: Collection[Node]) -> Mapping[Node, float]:
        before, self.lookup = self.lookup, await self._client.lookup(self._selection)
        if (before.x, before.y) != (self.lookup.x, self.lookup.y):
            raise TakenOver(f"the axes of {self._selection.label} have been changed")
        return {node: self.at(node) for node in nodes}

    async def write(self, values: Mapping[Node, float]) -> None:
        if not values:
            return
        changes = {self._index(node): it for node, it in values.items()}
        wanted = [changes.get(index, it) for index, it in enumerate(self.lookup.z)]
        await self._client.put(self._selection, replace(self.lookup, z=wanted))
        await self.read(())
        for index, (sent, found) in enumerate(zip(wanted, self.lookup.z, strict=True)):
            if not math.isclose(sent, found, abs_tol=self.error * (index in changes)):
                raise BenchFault(
                    f"value {index + 1} of {self._selection.label} was sent as {sent:g}, "
                    f"but the server holds {found:g}"
                )

    def _index(self, node: Node) -> int:
        return sum(index * stride for index, stride in zip(node, self._strides, strict=True))
