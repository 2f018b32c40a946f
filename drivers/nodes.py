"""A curve or a map as an actuator: the nodes around the operating point hold the setpoint.

They all get the same value, so the ECU's interpolation gives exactly that value, and no node holds one that
the guard has not seen. A node is put back as soon as the engine has left it.
"""

import itertools
import math
from collections.abc import Collection, Mapping, Sequence
from typing import Protocol

import numpy as np

from drivers.bench import BenchFault, Job, SetupError, TakenOver
from drivers.scaling import Scaled
from drivers.spelling import short_suggestion

Node = tuple[int, ...]
Follows = Sequence[str | float]
"""For each axis: the condition or actuator that it follows, or a fixed place on it.

An axis that follows anything else, `WHOLE` or a condition that is not sent, is set as a whole.
"""
WHOLE = "all"
_ON_NODE = 1e-3
"""An operating point this near a node, as a share of the gap to the next, is on it."""


class Memory(Protocol):
    """One curve or map in an ECU, in the ECU's physical units. Both methods raise `BenchFault`."""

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
        """`axes` are as the ECU holds them now. Raises `SetupError`."""
        key = f"write.{actuator}"
        if not all(a <= b for axis in axes for a, b in itertools.pairwise(axis)):
            raise SetupError(key, f"an axis of {label} does not rise in the ECU; check its description")
        check_reach(key, label, axes, follows, job)
        self._actuator, self._label, self._axes, self._follows = actuator, label, axes, follows
        self._scaling, self._memory, self._job = scaling, memory, job
        self._held: Mapping[Node, float] = {}
        """What this connection has written, as it was read back."""
        self._sent: Mapping[str, float] | None = None
        nodes = {self._place(it): it for it in itertools.product(*(range(len(axis)) for axis in axes))}
        kept = job.overwritten.originals.get(label, {})
        if kept.keys() - nodes.keys():
            raise SetupError(key, f"{label} has other axes than when it was overwritten; load it anew")
        self._originals = {nodes[place]: value for place, value in kept.items()}

    async def set(self, setpoints: Mapping[str, float]) -> None:
        """Cover the way from where the engine is to where it is being sent."""
        if not self._job.overwritten.takes_setpoints:
            return
        await self._give_up_foreign()
        value = self._scaling.to_wire(setpoints[self._actuator])
        # The last setpoints stand in for the readbacks, whose noise would take nodes in and out.
        here = {**setpoints, **self._here()}
        wanted = self._around(self._sent or here, setpoints)
        if self._job.operating_point:  # An engine that is stuck still runs on nodes that they have left.
            wanted += [it for it in self._around(here) if it in self._held and it not in wanted]
        if self._sent and self._sent[self._actuator] == setpoints[self._actuator]:
            changes = dict.fromkeys((it for it in wanted if it not in self._held), value)
        else:
            changes = dict.fromkeys(wanted, value)
        left = {node: original for node, original in self._originals.items() if node not in wanted}
        if changes or left:
            found = await self._read_unchanged(wanted)
            await self._keep({node: found[node] for node in wanted} | self._originals)
            await self._write(changes | left, wanted)
        self._sent = dict(setpoints)

    async def restore(self) -> bool:
        """As `Restoring.restore`."""
        await self._give_up_foreign()
        here = self._here()
        found = await self._read_unchanged({*self._originals, *self._weights(here)})
        owns = map(self._scaling.from_wire, self._own_values(here, found))
        if not all(self._job.overwritten.allows(self._actuator, it) for it in owns):
            return True
        most = self._job.actuators[self._actuator].max_step / abs(self._scaling.scale)
        far = {node for node, it in self._originals.items() if abs(it - found[node]) > most}
        steps = {
            node: found[node] + math.copysign(most, it - found[node]) if node in far else it
            for node, it in self._originals.items()
        }
        await self._write({node: it for node, it in steps.items() if it != found[node]}, far, found)
        self._sent = None
        return not far

    async def readback(self) -> float | None:
        """In the campaign's units. None while it is not known where the engine is."""
        if self._sent and self._held:  # If one node has been changed, that one.
            found = await self._memory.read(self._held)
            return self._scaling.from_wire(found[max(found, key=lambda it: abs(found[it] - self._held[it]))])
        here = self._here()
        if any(it in self._job.actuators and it not in here for it in self._follows):
            return None
        weights = self._weights(here)
        found = await self._memory.read(weights)
        return self._scaling.from_wire(sum(found[node] * weight for node, weight in weights.items()))

    def _own_values(self, here: Mapping[str, float], found: Mapping[Node, float]) -> list[float]:
        """What putting back may give the engine. Nothing, if it has left the overwritten nodes."""
        weights, own = self._weights(here), {**found, **self._originals}
        if any(isinstance(it, str) and it not in here for it in self._follows):
            return list(self._originals.values())
        is_on_them = weights.keys() & self._originals.keys()
        return [sum(own[node] * weight for node, weight in weights.items())] if is_on_them else []

    async def _give_up_foreign(self) -> None:
        """Forget the nodes of an earlier connection that hold neither a setpoint nor a step back from one.

        Any value in range may be a setpoint, since a crash loses the journal's last steps. A step of room
        covers the ECU's rounding. An offset has no such range: a way may lead beyond what is searched.
        """
        inherited = self._originals.keys() - self._held.keys()
        if not inherited or self._actuator in self._job.bases:
            return
        span, found, foreign = self._job.actuators[self._actuator], await self._read_unchanged(inherited), {}
        ends = [self._scaling.to_wire(it) for it in (span.min - span.max_step, span.max + span.max_step)]
        for node in sorted(inherited):
            ours = [*ends, self._originals[node]]
            if not min(ours) <= found[node] <= max(ours) and not _is_same(found[node], self._originals[node]):
                foreign[node] = found[node]
        places = {self._place(node): it for node, it in foreign.items()}
        if foreign and self._job.overwritten.disowns(self._label, places):
            await self._keep({node: it for node, it in self._originals.items() if node not in foreign})

    async def _read_unchanged(self, nodes: Collection[Node]) -> Mapping[Node, float]:
        found = await self._memory.read({*nodes, *self._held})
        for node, value in self._held.items():
            if found[node] != value:
                raise TakenOver(
                    f"someone else has changed {self._label} at {self._place(node)} "
                    f"from {value:g} to {found[node]:g}"
                )
        if not all(map(math.isfinite, found.values())):
            raise BenchFault(f"{self._label} holds something that is no number, so it could not be put back")
        return found

    async def _write(
        self, values: Mapping[Node, float], held: Collection[Node], before: Mapping[Node, float] | None = None
    ) -> None:
        """A node that is not to be `held` is forgotten, once it is seen to be as it was."""
        self._held = {}
        await self._memory.write(values)
        found = await self._memory.read(self._originals)
        self._held = {node: found[node] for node in held}
        for node, value in found.items():
            is_stuck = before is not None and node in held and value == before[node]
            if is_stuck or (node not in held and not _is_same(value, self._originals[node])):
                raise BenchFault(f"{self._label} does not take back its value at {self._place(node)}")
        await self._keep({node: self._originals[node] for node in held})

    async def _keep(self, originals: Mapping[Node, float]) -> None:
        if originals != self._originals:
            await self._job.overwritten.keep(self._label, {self._place(n): it for n, it in originals.items()})
            self._originals = dict(originals)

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


def _is_same(value: float, original: float) -> bool:
    return math.isclose(value, original, rel_tol=1e-6)


def _index(axis: Sequence[float], follows: str | float, point: Mapping[str, float]) -> float:
    """Between two nodes it has a fraction. Beyond the ends an ECU holds the last node."""
    index = float(np.interp(point[follows] if isinstance(follows, str) else follows, axis, range(len(axis))))
    return round(index) if abs(index - round(index)) < _ON_NODE else index
