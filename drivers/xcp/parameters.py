"""The ECU's parameters, in physical values."""

import itertools
from collections.abc import Collection, Mapping

from drivers.bench import BenchFault, Job, SetupError, TakenOver
from drivers.files.a2l import Address, Lookup, Scalar
from drivers.files.a2l.coding import Quantity
from drivers.files.dcm import Axis, Parameter
from drivers.nodes import Node, Nodes
from drivers.scaling import Scaled, tidy
from drivers.xcp.memory import Memory
from drivers.xcp.signals import Output
from drivers.xcp.table import blaming
from drivers.xcp.uneven_steps import UnevenSteps


def rounding_of(quantity: Quantity) -> float:
    """Half of its step. Where the steps are uneven, a thousandth of its range stands for that."""
    coding = quantity.coding
    if coding.conversion.curve:
        return (quantity.limits[1] - quantity.limits[0]) / 1000
    return 0.0 if coding.is_float else 0.501 * abs(coding.conversion.factor)


class Values:
    """A `Memory` of `drivers.nodes`. A scalar has the one node ()."""

    def __init__(
        self,
        quantity: Quantity,
        addresses: Mapping[Node, Address],
        memory: Memory,
        uneven: UnevenSteps | None = None,
    ) -> None:
        self._name, self._coding = quantity.name, quantity.coding
        self.rounding = 1.001 * uneven.error if uneven else rounding_of(quantity)
        self._raw = (uneven or quantity.coding).raw
        self._addresses = addresses
        self._memory = memory

    async def read(self, nodes: Collection[Node]) -> dict[Node, float]:
        found = await self._memory.read([(self._addresses[it], self._coding.size) for it in nodes])
        return dict(zip(nodes, map(self._coding.value, found), strict=True))

    async def write(self, values: Mapping[Node, float]) -> None:
        coding = self._coding
        for node, value in values.items():
            if not coding.raw_range[0] <= (raw := self._raw(value)) <= coding.raw_range[1]:
                raise BenchFault(f"{self._name} cannot hold {value:g}")
            before = await self._memory.read_one(self._addresses[node], coding.size) if coding.mask else b""
            await self._memory.write(self._addresses[node], coding.pack(raw, before))


class Single:
    """A scalar as an actuator. It ends at its safe value."""

    def __init__(self, actuator: str, scalar: Scalar, scaling: Scaled, values: Values) -> None:
        self._actuator, self._scalar, self._scaling = actuator, scalar, scaling
        self._values = values
        self._sent: float | None = None
        self._held: float | None = None

    async def set(self, setpoints: Mapping[str, float]) -> None:
        if (setpoint := setpoints[self._actuator]) == self._sent:
            return
        if self._held is not None and (found := await self._read()) != self._held:
            raise TakenOver(f"someone else has changed {self._scalar.name} from {self._held:g} to {found:g}")
        self._sent = self._held = None
        await self._values.write({(): self._scaling.to_wire(setpoint)})
        self._sent, self._held = setpoint, await self._read()

    async def readback(self) -> float:
        return self._scaling.from_wire(await self._read())

    async def _read(self) -> float:
        return (await self._values.read([()]))[()]


async def actuator_for(name: str, output: Output, memory: Memory, job: Job) -> Single | Nodes:
    """Raises `SetupError` and `BenchFault`."""
    quantity = output.quantity
    if quantity.coding.size > memory.largest_write:
        raise SetupError(
            f"write.{name}",
            f"{quantity.name} takes {quantity.coding.size} bytes, and one command carries "
            f"{memory.largest_write}: the ECU could use it half written, so this is not supported",
        )
    if isinstance(quantity, Scalar):
        return Single(
            name, quantity, output.scaling, Values(quantity, {(): quantity.address}, memory, output.uneven)
        )
    with blaming(f"write.{name}"):
        placed = await quantity.place(memory.read_one)
    values = Values(quantity, placed.nodes, memory, output.uneven)
    nodes = Nodes(name, quantity.name, placed.axes, output.follows, output.scaling, values, job)
    await nodes.take_stock()
    return nodes


async def read_parameter(quantity: Scalar | Lookup, memory: Memory) -> Parameter:
    """Raises `BenchFault` and `A2lError`."""
    if isinstance(quantity, Scalar):
        value = quantity.coding.value(await memory.read_one(quantity.address, quantity.coding.size))
        return Parameter(quantity.name, (), [tidy(value)], quantity.unit)
    placed = await quantity.place(memory.read_one)
    ranks = [
        range(len(it))[:: -1 if falls else 1] for it, falls in zip(placed.axes, placed.falling, strict=True)
    ]
    axes = [
        Axis([tidy(points[n]) for n in rank], it.unit, it.shared, bool(it.fixed))
        for it, points, rank in zip(quantity.axes, placed.axes, ranks, strict=True)
    ]
    values = await Values(quantity, placed.nodes, memory).read(list(itertools.product(*ranks)))
    return Parameter(quantity.name, axes, [tidy(it) for it in values.values()], quantity.unit)
