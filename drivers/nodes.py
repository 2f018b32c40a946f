"""A curve or a map as an actuator: the nodes around the operating point hold the setpoint.

They all get the same value, so the ECU's interpolation gives exactly that value, and no node holds one that
the guard has not seen. On the way out, a node is put back as soon as the engine has left it.
"""

import hashlib
import itertools
import math
from collections.abc import Collection, Mapping, Sequence
from typing import Protocol

import numpy as np

from drivers.bench import BenchFault, Footprint, Job, OwnValues, Return, SetupError, TakenOver
from drivers.files.spelling import short_suggestion
from drivers.scaling import Scaled

Node = tuple[int, ...]
Follows = Sequence[str | float]
"""For each axis: the condition or actuator that it follows, or a fixed place on it.

An axis that follows anything else, `WHOLE` or a condition that is not sent, is set as a whole.
"""
WHOLE = "all"
_ON_NODE = 1e-3
"""An operating point this near a node, as a share of the gap to the next, is on it."""
_SINGLE = 1e-6
"""The share by which a 32-bit real may miss."""


class Memory(Protocol):
    """One curve or map in an ECU, in the ECU's physical units. Both methods raise `BenchFault`."""

    rounding: float
    """How far the ECU may round a value."""

    async def read(self, nodes: Collection[Node]) -> Mapping[Node, float]: ...

    async def write(self, values: Mapping[Node, float]) -> None:
        """In this order, each value rounded to the nearest that the ECU can hold."""


def followed(key: str, label: str, dimensions: int, given: Follows | None, job: Job) -> Follows:
    """Check a table's `axes` key. Without it, they are the base's, or the conditions. Raises `SetupError`."""
    span = job.actuators.get(key.partition(".")[2])
    for usual in (span.axes if span else (), job.conditions):
        given = usual if given is None and len(usual) == dimensions else given
    if given is None or len(given) != dimensions:
        example = '["speed", 9.5]' if dimensions == 2 else '["speed"]'
        raise SetupError(
            f"{key}.axes",
            f"{label} has {('no axis', 'one axis', 'two axes')[dimensions]}; "
            + (
                f'give a condition, an actuator, a fixed value or "{WHOLE}" for each, such as {example}'
                if dimensions
                else "remove this key"
            ),
        )
    known = {*job.actuators, *job.conditions, WHOLE}
    for name in given:
        if isinstance(name, str) and name not in known:
            raise SetupError(f"{key}.axes", f'the campaign sets no "{name}"; {short_suggestion(name, known)}')
    return given


def is_whole(follows: str | float, job: Job) -> bool:
    return isinstance(follows, str) and follows not in job.actuators


def check_reach(key: str, label: str, ends: Sequence[Sequence[float]], follows: Follows, job: Job) -> None:
    """Refuse an axis that the campaign misses altogether: it is another one, or in another unit."""
    for number, (axis, name) in enumerate(zip(ends, follows, strict=True)):
        if is_whole(name, job) or axis[0] >= axis[-1]:
            continue
        low, high = (
            (job.actuators[name].min, job.actuators[name].max) if isinstance(name, str) else 2 * [name]
        )
        if high < axis[0] or low > axis[-1]:
            what = (
                f"{name} runs from {low:g} to {high:g}" if isinstance(name, str) else f"{name:g} is not on it"
            )
            raise SetupError(
                f"{key}.axes",
                f"the {'xy'[number]} axis of {label} runs from {axis[0]:g} to {axis[-1]:g}, but {what}; "
                f'give the axes in the order of the ECU, and "{WHOLE}" for one in another unit',
            )


class Nodes:
    """One actuator on one connection. Its methods must not run concurrently."""

    def __init__(
        self,
        actuator: str,
        label: str,
        axes: Sequence[Sequence[float]],
        follows: Follows,
        scaling: Scaled,
        memory: Memory,
        job: Job,
    ) -> None:
        """`axes` are as the ECU holds them now. Raises `SetupError`. Call `take_stock` next."""
        key = f"write.{actuator}"
        if not all(a <= b for axis in axes for a, b in itertools.pairwise(axis)):
            raise SetupError(key, f"an axis of {label} does not rise in the ECU; check its description")
        check_reach(key, label, axes, follows, job)
        self.label = label
        self._actuator, self._axes, self._follows = actuator, axes, follows
        self._scaling, self._memory, self._job = scaling, memory, job
        self._values = dict.fromkeys(itertools.product(*(range(len(axis)) for axis in axes)), math.nan)
        """Every node, as it was last read."""
        self._held: Mapping[Node, float] = {}
        """What this connection has written, as it was read back."""
        self._given: dict[Node, float] = {}
        """The same, before the ECU rounded it."""
        self._sent: Mapping[str, float] | None = None
        self._trimmed: set[Node] = set()
        """Those that a way back has found changed by someone else. They are not written."""
        nodes = {self._place(it): it for it in self._values}
        kept = job.overwritten.originals.get(label, {})
        if kept.keys() - nodes.keys():
            raise SetupError(key, f"{label} has other axes than when it was overwritten; load it anew")
        self._originals = {nodes[place]: value for place, value in kept.items()}

    async def take_stock(self) -> None:
        """Read the whole map. Nodes that an earlier connection overwrote may be someone else's by now."""
        self._values |= await self._memory.read(self._values)
        if (footprint := self._job.overwritten.footprints.get(self.label)) is None:
            return
        ours = {node for node in self._originals if self._may_hold(node, footprint.values[self._place(node)])}
        foreign = [it for it in self._originals if it not in ours and not self._is_as_found(it)]
        is_rest_changed = footprint.checksum != self._checksum()
        # Several nodes that all hold our value are ours, whatever has become of the others.
        if is_rest_changed and (foreign or len(ours) == 1):
            ours, about = set(), f"another calibration has been loaded into {self.label}, and is left whole"
        elif foreign:
            about = f"someone else has changed {self.label}, and these nodes are theirs now"
        else:
            if is_rest_changed:
                self._job.overwritten.note_foreign(
                    f"someone else has changed {self.label}", loses_nodes=False
                )
            return
        nodes = "; ".join(
            f"{self._values[node]:g} at {self._place(node)} (was {original:g})"
            for node, original in self._originals.items()
            if node not in ours
        )
        self._job.overwritten.note_foreign(
            f"{about}: {nodes}. Compare {self.label} with your calibration", loses_nodes=True
        )
        await self._keep({node: it for node, it in self._originals.items() if node in ours})

    async def set(self, setpoints: Mapping[str, float]) -> None:
        """Cover the way from where the engine is to where it is being sent."""
        if self._actuator not in setpoints:
            self._sent = None
            return
        value = self._scaling.to_wire(setpoints[self._actuator])
        # The last setpoints stand in for the readbacks, whose noise would take nodes in and out.
        here, setpoints = {**setpoints, **self._here()}, {**self._here(), **setpoints}
        wanted = self._around(self._sent or here, setpoints)
        if self._job.operating_point:  # An engine that is stuck still runs on nodes that they have left.
            wanted += [it for it in self._around(here) if it in self._held and it not in wanted]
        changes = {node: value for node in wanted if node not in self._held or self._given.get(node) != value}
        kept = wanted if self._job.overwritten.may_release else [*{*wanted, *self._originals}]
        left = {node: original for node, original in self._originals.items() if node not in kept}
        if changes or left:
            await self._read_unchanged({*kept, *left}, is_way_out=self._job.overwritten.may_release)
            changes = {node: it for node, it in changes.items() if node not in self._trimmed}
            await self._write(changes | left, [it for it in kept if it not in self._trimmed])
        self._sent = setpoints

    def own_values(self) -> OwnValues:
        places = itertools.product(*self._axes)
        own = (self._values | self._originals).values()
        return OwnValues(dict(zip(places, own, strict=True)), self._memory.rounding)

    def returns(self) -> dict[str, Return]:
        """As `Ecu.returns`."""
        weights = self._weights(self._here())
        stages = (self._values | it for it in ({}, self._step_back(), self._originals))
        values = (self._scaling.from_wire(_mean(it, weights)) for it in stages)
        return {self._actuator: Return(*values)} if self._originals else {}

    async def restore(self) -> bool:
        """As `Ecu.restore`."""
        found = await self._read_unchanged(self._originals, is_way_out=False)
        steps = self._step_back()
        far = [node for node, it in steps.items() if it != self._originals[node]]
        await self._write({node: it for node, it in steps.items() if it != found[node]}, far)
        for node in (it for it in far if self._values[it] == found[it]):
            raise BenchFault(f"{self.label} does not take back its value at {self._place(node)}")
        self._sent = None
        return not far

    async def readback(self) -> float | None:
        """In the campaign's units. None while it is not known where the engine is."""
        here = self._here()
        if any(it in self._job.actuators and it not in here for it in self._follows):
            return None
        weights = self._weights(here)
        found = await self._memory.read({*weights, *self._held})
        changes = {node: abs(found[node] - it) for node, it in self._held.items() if found[node] != it}
        value = found[max(changes, key=changes.__getitem__)] if changes else _mean(found, weights)
        return self._scaling.from_wire(value)

    def _step_back(self) -> dict[Node, float]:
        most = self._job.actuators[self._actuator].max_step / abs(self._scaling.scale)
        return {
            node: min(max(original, self._values[node] - most), self._values[node] + most)
            for node, original in self._originals.items()
        }

    def _may_hold(self, node: Node, values: Sequence[float]) -> bool:
        rounding = self._memory.rounding
        return any(math.isclose(self._values[node], it, rel_tol=_SINGLE, abs_tol=rounding) for it in values)

    def _is_as_found(self, node: Node) -> bool:
        return math.isclose(self._values[node], self._originals[node], rel_tol=_SINGLE)

    def _checksum(self) -> str:
        own = np.array([*(self._values | self._originals).values()], dtype="<f4")
        return hashlib.sha256(own.tobytes()).hexdigest()

    async def _read_unchanged(self, nodes: Collection[Node], *, is_way_out: bool) -> Mapping[Node, float]:
        found = await self._memory.read({*nodes, *self._held})
        for node in found:
            if (value := self._values[node]) != found[node] and math.isfinite(value):
                reason = (
                    f"someone else has changed {self.label} at {self._place(node)} "
                    f"from {value:g} to {found[node]:g}"
                )
                if is_way_out or node in self._originals:
                    raise TakenOver(reason)
                self._trimmed.add(node)
                self._job.overwritten.note_trim(reason)
        if not all(map(math.isfinite, found.values())):
            raise BenchFault(f"{self.label} holds something that is no number, so it could not be put back")
        self._values |= found
        return found

    async def _write(self, values: Mapping[Node, float], held: Collection[Node]) -> None:
        """A node that is not to be `held` is forgotten, once it is seen to be as it was."""
        await self._keep({node: self._values[node] for node in held} | self._originals, values)
        self._held = {}
        await self._memory.write(values)
        self._given |= values
        self._values |= await self._memory.read(self._originals)
        self._held = {node: self._values[node] for node in held}
        for node in (it for it in self._originals if it not in held and not self._is_as_found(it)):
            raise BenchFault(f"{self.label} does not take back its value at {self._place(node)}")
        if self._originals.keys() - held:
            await self._keep({node: self._originals[node] for node in held})

    async def _keep(
        self, originals: Mapping[Node, float], coming: Mapping[Node, float] | None = None
    ) -> None:
        self._originals, coming = dict(originals), coming or {}
        values = {self._place(it): [self._values[it], coming.get(it, self._values[it])] for it in originals}
        places = {self._place(node): it for node, it in originals.items()}
        await self._job.overwritten.keep(self.label, places, Footprint(self._checksum(), values))

    def _here(self) -> Mapping[str, float]:
        job = self._job
        return (
            job.operating_point() if job.operating_point else {n: it.safe for n, it in job.actuators.items()}
        )

    def _around(self, *points: Mapping[str, float]) -> list[Node]:
        spans = []
        for axis, name in zip(self._axes, self._follows, strict=True):
            places = (
                [0, len(axis) - 1] if is_whole(name, self._job) else [_index(axis, name, it) for it in points]
            )
            low, high = axis[math.floor(min(places))], axis[math.ceil(max(places))]
            spans.append([index for index, it in enumerate(axis) if low <= it <= high])
        return list(itertools.product(*spans))

    def _weights(self, point: Mapping[str, float]) -> dict[Node, float]:
        """Where the place on an axis is not known, the mean stands for it."""
        shares = []
        for axis, name in zip(self._axes, self._follows, strict=True):
            if isinstance(name, str) and name not in point:
                shares.append(dict.fromkeys(range(len(axis)), 1 / len(axis)))
            else:
                below, beyond = divmod(_index(axis, name, point), 1)
                shares.append({int(below): 1 - beyond} | ({int(below) + 1: beyond} if beyond else {}))
        return {
            node: math.prod(share[index] for share, index in zip(shares, node, strict=True))
            for node in itertools.product(*shares)
        }

    def _place(self, node: Node) -> str:
        """A breakpoint may be repeated, to fill unused places."""
        return ", ".join(
            f"{axis[index]:.9g}" + "'" * (index - axis.index(axis[index]))
            for axis, index in zip(self._axes, node, strict=True)
        )


def _mean(values: Mapping[Node, float], weights: Mapping[Node, float]) -> float:
    return sum(values[node] * weight for node, weight in weights.items())


def _index(axis: Sequence[float], follows: str | float, point: Mapping[str, float]) -> float:
    """Between two nodes it has a fraction. Beyond the ends an ECU holds the last node."""
    index = float(np.interp(point[follows] if isinstance(follows, str) else follows, axis, range(len(axis))))
    return round(index) if abs(index - round(index)) < _ON_NODE else index
