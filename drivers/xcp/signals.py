"""What a table names in its A2L, checked against the campaign."""

import math
from dataclasses import dataclass, field

from drivers.bench import Grid, Job, SetupError, Span
from drivers.files.a2l import Description, Lookup, Scalar
from drivers.files.a2l.coding import Quantity
from drivers.nodes import Follows, check_reach, followed
from drivers.polling import harmless_error
from drivers.scaling import Scaled
from drivers.xcp.table import Written, XcpTable, blaming
from drivers.xcp.uneven_steps import UnevenSteps


@dataclass(frozen=True)
class Output:
    """An actuator's place in the ECU."""

    quantity: Scalar | Lookup
    scaling: Scaled
    follows: Follows = ()
    uneven: UnevenSteps | None = None

    @property
    def grid(self) -> Grid | None:
        coding = self.quantity.coding
        return (
            None
            if coding.is_float or self.uneven
            else self.scaling.grid(coding.conversion.factor, coding.conversion.offset)
        )


@dataclass(frozen=True)
class Input:
    """A channel's place, or a readback's."""

    name: str
    quantity: Scalar
    scaling: Scaled
    is_readback: bool

    @property
    def key(self) -> str:
        return f"{'readback' if self.is_readback else 'read'}.{self.name}"


@dataclass
class Signals:
    outputs: dict[str, Output] = field(default_factory=dict)
    inputs: list[Input] = field(default_factory=list)

    @property
    def from_memory(self) -> list[str]:
        """The actuators that are read back where they are written."""
        measured = {it.name for it in self.inputs if it.is_readback}
        return [name for name in self.outputs if name not in measured]


def signals_of(table: XcpTable, a2l: Description, job: Job) -> Signals:
    """Raises `SetupError`."""
    signals = Signals()
    for name, written in table.write.items():
        with blaming(key := f"write.{name}"):
            output = _output(key, written, a2l[written.name], job.actuators.get(name), job)
        for other, theirs in signals.outputs.items():
            if _overlap(theirs.quantity, output.quantity):
                raise SetupError(key, f"{other} is written to the same place; give each its own parameter")
        signals.outputs[name] = output
    for kind, entries in (("read", table.read), ("readback", table.readback)):
        for name, entry in entries.items():
            with blaming(key := f"{kind}.{name}"):
                quantity = a2l[entry.name]
            if kind == "readback" and name in table.write and entry.name == table.write[name].name:
                continue  # That is how it is read back anyway.
            if isinstance(quantity, Lookup):
                raise SetupError(key, f"{entry.name} is a curve or a map; name a measurement")
            if name in job.limits:
                _check_shows(key, quantity, entry, *job.limits[name])
            signals.inputs.append(Input(name, quantity, entry, kind == "readback"))
    return signals


def _output(key: str, entry: Written, quantity: Scalar | Lookup, span: Span | None, job: Job) -> Output:
    conversion, name = quantity.coding.conversion, entry.name
    if quantity.read_only:
        raise SetupError(key, f"{name} is read-only: {quantity.read_only}")
    if conversion.curve and not conversion.inverse:
        raise SetupError(
            key,
            f"{name} has a {conversion.kind} conversion that is neither a straight line nor a reciprocal, "
            "which is not supported for writing",
        )
    uneven = None
    if span:
        lowest, highest = sorted(entry.to_wire(it) for it in (span.min, span.max))
        _check_range(key, quantity, lowest, highest)
        if conversion.curve:
            uneven = UnevenSteps(quantity.coding, lowest, highest)
            _check_steps(key, name, uneven.error * abs(entry.scale), span)
    axes = quantity.axes if isinstance(quantity, Lookup) else ()
    follows = followed(key, name, len(axes), entry.axes, job) if axes or entry.axes else ()
    ends = [(min(it.fixed), max(it.fixed)) if it.fixed else it.limits for it in axes]
    check_reach(key, name, ends, follows, job)
    return Output(quantity, entry, follows, uneven)


def _check_range(key: str, quantity: Quantity, lowest: float, highest: float) -> None:
    """The ECU itself takes any value."""
    coding, bounds = quantity.coding, {"the A2L": quantity.limits}
    if not coding.conversion.curve:
        bounds["its data type"] = _room(quantity)
    for what, (low, high) in bounds.items():
        if lowest < low - 1e-9 * abs(low) or highest > high + 1e-9 * abs(high):
            raise SetupError(
                key,
                f"{what} limits {quantity.name} to between {low:g} and {high:g}, "
                f"but the range is {lowest:g} to {highest:g}; narrow it",
            )
    first, last = sorted(map(coding.raw, (lowest, highest)))
    if (
        lowest <= coding.conversion.pole <= highest
        or first < coding.raw_range[0]
        or last > coding.raw_range[1]
    ):
        raise SetupError(
            key, f"{quantity.name} cannot hold all of {lowest:g} to {highest:g}; narrow the range"
        )
    if any(low <= last and first <= high for low, high in coding.conversion.states):
        raise SetupError(key, f"a value of {quantity.name} in the range stands for a state; narrow the range")


def _check_steps(key: str, name: str, error: float, span: Span) -> None:
    """The guard can round only to even steps. So uneven ones must be too fine to matter."""
    if not error <= harmless_error(span):
        raise SetupError(
            key,
            f"the steps of {name} are uneven, and a setpoint could be missed by {error:.3g}, which is over "
            "1 % of the range or half of max_step; leave out the end of the range where the steps are coarse",
        )


def _room(quantity: Quantity) -> tuple[float, float]:
    """The physical values that its raw ones reach, if its conversion is a line."""
    conversion = quantity.coding.conversion
    low, high = sorted(raw * conversion.factor + conversion.offset for raw in quantity.coding.raw_range)
    return low, high


def _check_shows(key: str, quantity: Scalar, scaling: Scaled, lower: float, upper: float) -> None:
    if not quantity.coding.conversion.curve and not quantity.coding.is_float:
        low, high = sorted(map(scaling.from_wire, _room(quantity)))
        if -math.inf < lower <= low or high <= upper < math.inf:
            raise SetupError(key, f"{quantity.name} reads only {low:g} to {high:g}: its limit cannot trip")


def _overlap(one: Quantity, other: Quantity) -> bool:
    masks = one.coding.mask, other.coding.mask
    return one.address == other.address and (not all(masks) or bool(masks[0] & masks[1]))
