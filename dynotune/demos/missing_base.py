"""A plan for the simulator, also before `pull` has made the campaign's base from it."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from controller.campaign import Campaign, tables
from controller.campaign.base import with_base
from controller.plan import BenchPlan, bench_plan_of, load_plan
from drivers.files.dcm import Axis, Parameter
from drivers.files.errors import InputError, errors_in
from simulators.engine import Engine


def plan_to_simulate(path: Path, say: Callable[[str], None]) -> BenchPlan:
    """Only a base file that is not there is stood in for. Raises `InputError`."""
    folder = path.resolve().parent
    with errors_in(path):
        campaign = tables.validate(Campaign, tables.parse(tables.read_text(path)))
    if campaign.base is None or (folder / campaign.base.file).exists():
        return load_plan(path)
    flat = {name: _flat(campaign, name) for name, it in campaign.actuators.items() if it.base}
    values = ", ".join(f"{name} = {it.values[0]:g}" for name, it in flat.items())
    remark = f"There is no {campaign.base.file} yet, so the base is made up, with {values} at the safe point"
    with errors_in(path):
        try:
            plan = bench_plan_of(with_base(campaign, flat), folder)
        except InputError as error:
            raise InputError(f"{error}\n{remark}") from error
    say(f"{remark}.")
    # Without a base, a simulated ECU lays out a whole map of its own.
    spans = {name: replace(it, base=None) for name, it in plan.job.actuators.items()}
    return replace(plan, job=replace(plan.job, actuators=spans))


def _flat(campaign: Campaign, name: str) -> Parameter:
    """The engine's usual value if the range has it, or else the middle of the range.

    Unless it is told, it takes one axis: a driver falls back on all the conditions for a map.
    """
    actuator, usual = campaign.actuators[name], Engine().inputs.get(name)
    value = (actuator.min + actuator.max) / 2
    if usual and actuator.min <= usual.default <= actuator.max:
        value = usual.default
    guessed = min(len(campaign.conditions), 1) if actuator.send == "value" else 0
    count = guessed if actuator.axes is None else len(actuator.axes)
    return Parameter(str(actuator.base), count * [Axis([0.0])], [value])
