"""Puts the simulated engine behind the wires of a campaign."""

import asyncio
import contextlib
import math
import signal
import sys
from collections.abc import AsyncIterator, Callable, Iterator, Sequence
from dataclasses import dataclass

from controller.clock import loop_for
from controller.plan import BenchPlan, Station
from drivers.bench import Pace, SetupError
from drivers.files.errors import InputError
from drivers.files.spelling import suggestion
from drivers.mqtt import MqttDriver
from dynotune.demos import cell_signals
from simulators.engine import Engine
from simulators.far_end import WIRES, broker
from simulators.far_end.cell import Cell
from simulators.far_end.faults import Fault, Trouble
from simulators.far_end.serving import far_end_of, serving
from simulators.far_end.stand_ins import WithStandIns
from simulators.offsets import behind_ecu
from simulators.plant import Plant, Realism
from simulators.torque_mode import on_dyno

READY = "ready"
"""The line that says so, for scripts to wait for."""


@dataclass(frozen=True)
class Scenario:
    """Which engine is simulated, and what befalls it."""

    faults: Sequence[Fault] = ()
    variant: int = 0
    lag: float = 1.0
    watchdog_s: float | None = None


def simulate_until_stopped(plan: BenchPlan, scenario: Scenario, say: Callable[[str], None]) -> None:
    """Serve until a signal asks for a stop. Raises `InputError`."""

    async def serve() -> None:
        loop, task = asyncio.get_running_loop(), asyncio.current_task()
        assert task is not None
        if sys.platform != "win32":  # There, the runner itself cancels the task at Ctrl-C.
            for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
                loop.add_signal_handler(number, lambda: task.cancelling() or task.cancel())
        async with simulation(plan, scenario, say) as cell:
            say(READY)
            try:
                await asyncio.Event().wait()
            finally:
                positions = ", ".join(f"{name} = {it:.5g}" for name, it in cell.plant.positions.items())
                say(f"ending with {positions}")

    with (
        contextlib.suppress(asyncio.CancelledError, KeyboardInterrupt),
        asyncio.Runner(loop_factory=loop_for(virtual=False)) as runner,
    ):
        runner.run(serve())


@contextlib.asynccontextmanager
async def simulation(plan: BenchPlan, scenario: Scenario, say: Callable[[str], None]) -> AsyncIterator[Cell]:
    """Enter once every wire is served. Raises `InputError`."""
    wires = _wires(plan)
    _check_targets(scenario.faults, wires)
    channels = {name for station in wires for name in station.wiring.channels or ()}
    engine = on_dyno(Engine(scenario.variant), plan.job.actuators)
    flags = cell_signals.granting(plan.campaign, engine.outputs)
    model = WithStandIns(engine, plan.job.actuators, channels, _bounds(plan), flags)
    safe, realism = plan.guard.to_wire(plan.guard.safe), Realism(lag=scenario.lag)
    with _blaming("the simulated "):
        plant = Plant(behind_ecu(model, plan.job), safe, plan.job.limits, realism, plan.job.seed)
    cell = Cell(plant, plan.job, scenario.faults, say)
    cell.withdrawn = cell_signals.withdrawing(plan.campaign, flags)
    if not cell.withdrawn and any(it.trouble is Trouble.PERMIT for it in scenario.faults):
        raise InputError("--fault permit: the campaign has no [permits] on a signal of the cell's own")
    ends = {}
    async with contextlib.AsyncExitStack() as stack:
        for station in wires:
            watchdog_s = scenario.watchdog_s or _usual_watchdog_s(plan, station)
            device = cell.add_device(station.name, station.wiring, watchdog_s)
            say(f"bench.{station.name}: {station.wiring.summary}")
            with _blaming(f"bench.{station.name}."):
                ends[device] = far_end_of(_wire(plan, station), station.driver, plan.job, device)
                if isinstance(it := station.driver, MqttDriver) and await broker.is_wanted(it.address()):
                    name = await stack.enter_async_context(broker.run_broker(it.address().port))
                    say(f"bench.{station.name}: no broker was there, so {name} has been started")
        for remark in model.remarks():
            say(remark)
        with _blaming(""):
            async with serving(cell, ends):
                yield cell


@contextlib.contextmanager
def _blaming(table: str) -> Iterator[None]:
    try:
        yield
    except SetupError as error:
        raise InputError(f"{table}{error}") from error


def _wire(plan: BenchPlan, station: Station) -> str:
    return str(plan.campaign.bench[station.name]["driver"]).strip().lower()


def _wires(plan: BenchPlan) -> list[Station]:
    for station in plan.stations:
        if station.wiring.pace is Pace.WIRE and _wire(plan, station) not in WIRES:
            raise InputError(f"bench.{station.name}.driver: only {', '.join(WIRES)} can be simulated")
    if wires := [station for station in plan.stations if station.wiring.pace is Pace.WIRE]:
        return wires
    raise InputError("bench: none is on a wire, so there is nothing to serve; run the campaign as it is")


def _check_targets(faults: Sequence[Fault], wires: Sequence[Station]) -> None:
    benches = {station.name for station in wires}
    channels = {name for station in wires for name in station.wiring.channels or ()}
    signals = benches | channels | {name for station in wires for name in station.wiring.readbacks}
    written = {name for station in wires for name in station.writes}
    targets = {
        Trouble.FROZEN: signals,
        Trouble.NAN: signals,
        Trouble.STUCK: benches | written,
        Trouble.OVERHEAT: channels,
        Trouble.HAND: written,
        **{it: set() for it in (Trouble.ESTOP, Trouble.TRIP, Trouble.PERMIT)},
    }
    for fault in faults:
        known = targets.get(fault.trouble, benches)
        if fault.target and fault.target not in known:
            hint = suggestion(fault.target, known)
            raise InputError(f'--fault {fault}: this kind has no target "{fault.target}"; {hint}')


def _bounds(plan: BenchPlan) -> dict[str, tuple[float, float]]:
    """What meets both the constraint and the limit of each channel."""
    bounds: dict[str, tuple[float, float]] = {}
    for name, it in (*plan.campaign.constraints.items(), *plan.campaign.limits.items()):
        lower, upper = bounds.get(name, (-math.inf, math.inf))
        bounds[name] = (max(lower, it.lower), min(upper, it.upper))
    return bounds


def _usual_watchdog_s(plan: BenchPlan, station: Station) -> float:
    """Longer than a hold-up that the controller would not notice itself."""
    return 2 * max(plan.job.stale_s, station.wiring.beat_period_s or 0)
