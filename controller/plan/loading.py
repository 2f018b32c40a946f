"""A campaign file that is read anew. A stored run is not asked these questions: it keeps its meaning."""

from dataclasses import replace
from pathlib import Path

from controller.campaign import tables
from controller.guard.roles import told_role
from controller.plan.ecu_base import labels_of
from controller.plan.plan import Plan, make_plan
from drivers.bench import Pace
from drivers.files.errors import InputError, errors_in


def load_plan(path: Path) -> Plan:
    """Read and check a campaign file. Raises `InputError`, each line of which names the file."""
    with errors_in(path):
        plan = make_plan(tables.read_text(path), path.resolve().parent)
        _check_nothing_is_guessed(plan)
    return replace(plan, file_name=path.resolve().name)


def _check_nothing_is_guessed(plan: Plan) -> None:
    """On a wire, a wrong guess would harm an engine."""
    campaign, questions = plan.campaign, []
    for station in (it for it in plan.stations if it.wiring.pace is Pace.WIRE):
        for name in sorted(station.writes):
            actuator = campaign.actuators.get(name)
            if actuator is None and not told_role(name, campaign):
                questions.append(
                    f"conditions.{name}.role: its name does not tell what it is. Load comes off before the "
                    'speed changes, so give role = "speed", "load" or "other"'
                )
            elif (
                actuator
                and actuator.base not in (None, labels_of(station).get(name))
                and "send" not in actuator.model_fields_set
            ):
                questions.append(
                    f'actuators.{name}.send: give send = "value" if bench.{station.name} takes the whole '
                    f'value, or send = "offset" if the ECU adds what it gets to {actuator.base}'
                )
    if questions:
        raise InputError("\n".join(questions))
