"""What the tables of a campaign file must have in common. Everything here raises `ValueError`."""

import math
from typing import TYPE_CHECKING

from controller.campaign.actuators import Actuator
from controller.campaign.bounds import Bounds
from controller.campaign.cycle import key_of
from drivers.files.spelling import suggestion

if TYPE_CHECKING:
    from controller.campaign.campaign import Campaign

MAX_CELLS = 32 * 32


def check(campaign: "Campaign") -> None:
    _check_purpose(campaign)
    _check_conditions(campaign)
    _check_actuators(campaign)
    _check_base(campaign)
    for name, key in (
        campaign.channel_keys | {it: f"channels.{it}" for it in campaign.channel_table}
    ).items():
        if name in campaign.actuators or name in campaign.conditions:
            mend = (
                f'make a channel of it, as in channels.amount.formula = "{name}"'
                if key.endswith(".per")
                else "bound it by its own min and max or by an interlock, "
                "or give the measured channel another name"
            )
            raise ValueError(f'{key}: "{name}" is set, not measured; {mend}')
    _check_following(campaign)
    check_bounds(campaign)


def check_bounds(campaign: "Campaign") -> None:
    """A bound that is a label is checked only once the base has been read."""
    _check_valid_ranges(campaign)
    _check_overlaps(campaign)


def _check_purpose(campaign: "Campaign") -> None:
    if not campaign.budget and not campaign.plan:
        is_given = "budget" in campaign.model_fields_set
        raise ValueError(
            f"budget: {'should be greater than or equal to 1, not 0' if is_given else 'this key is required'}"
        )
    if campaign.budget and not campaign.objectives:
        raise ValueError(
            "objectives: this key is required" + ", since there is a budget" * bool(campaign.plan)
        )
    for name, sweep in campaign.plan.sweep.items() if campaign.plan else ():
        if (actuator := campaign.actuators.get(name)) is None:
            raise ValueError(f"plan.sweep.{name}: no such actuator; {suggestion(name, campaign.actuators)}")
        if not all(actuator.min <= it <= actuator.max for it in (sweep.start, sweep.to)):
            raise ValueError(f"plan.sweep.{name}: it leaves min = {actuator.min:g} to max = {actuator.max:g}")


def _check_conditions(campaign: "Campaign") -> None:
    if campaign.only_cycle and campaign.named_cycles:
        raise ValueError("cycle: it cannot stand beside [cycles.NAME]; give it a name too")
    if campaign.cycle_tables and not any(it.weight for it in campaign.cycle_tables.values()):
        raise ValueError("cycles: every weight is 0, so the objective would count for nothing")
    for name in (name for name, it in campaign.conditions.items() if not it.values):
        raise ValueError(f"conditions.{name}.values: this key is required, unless [cycle] lists the cells")
    count = math.prod(len(it.values) for it in campaign.conditions.values())
    is_listed = any(it.is_listed for it in campaign.conditions.values())
    if (count := len(campaign.cells) if is_listed else count) > MAX_CELLS:
        raise ValueError(f"conditions: they make {count:,} cells, and the limit is {MAX_CELLS:,}")


def _check_following(campaign: "Campaign") -> None:
    conditions = campaign.conditions
    for name, constraint in campaign.constraints.items():
        if constraint.near is not None and constraint.near not in conditions:
            raise ValueError(
                f"constraints.{name}.near: no such condition; {suggestion(constraint.near, conditions)}"
            )
    for table, entries in campaign.bounds.items():
        for name, side, bound in (
            (name, *it) for name, each in entries.items() for it in each.following.items()
        ):
            key = f"{table}.{name}.{side}"
            if bound.label and not campaign.base:
                raise ValueError(
                    f'{key}: should be a number; "{bound.label}" would be a label, and there is no [base]'
                )
            for axis in (it for it in bound.axes if it not in conditions):
                raise ValueError(f'{key}.over: "{axis}" is no condition; {suggestion(axis, conditions)}')


def _check_overlaps(campaign: "Campaign") -> None:
    def are_apart(one: Bounds | None, other: Bounds | None) -> bool:
        return bool(one and other and max(one.lower, other.lower) >= min(one.upper, other.upper))

    for table, entries in campaign.bounds.items():
        for name, bounds in entries.items():
            limit = campaign.limits.get(name)
            for cell in campaign.cells if bounds.following or (limit and limit.following) else [{}]:
                if are_apart(bounds.at(cell), bounds.at(cell)):
                    raise ValueError(f"{table}.{name}: in some cell, min is not below max")
                if limit and are_apart(bounds.at(cell), limit.at(cell)):
                    raise ValueError(f"{table}.{name}: {bounds} cannot be met within the limit, {limit}")
            for cycle, each in campaign.cycle_tables.items():
                if (
                    (cap := each.constraints.get(name))
                    and not cap.per
                    and not bounds.following
                    and are_apart(cap, bounds)
                ):
                    raise ValueError(
                        f"{key_of(cycle)}.constraints.{name}: {cap} cannot be met within "
                        f"{table}.{name}, {bounds}"
                    )


def _check_valid_ranges(campaign: "Campaign") -> None:
    for name in campaign.limits.keys() & campaign.channel_table.keys():
        limit, valid = campaign.limits[name], campaign.channel_table[name].valid
        is_known = all(it.parameter for it in limit.following.values())
        if valid and is_known and not all(math.isinf(it) or valid[0] < it < valid[1] for it in limit.widest):
            raise ValueError(f"channels.{name}.valid: it must reach beyond the limit, {limit}")


def _check_actuators(campaign: "Campaign") -> None:
    labelled: dict[str, str] = {}
    for name, actuator in campaign.actuators.items():
        if name in campaign.conditions:
            raise ValueError(f"actuators.{name}: it is a condition too; keep one of the two")
        if actuator.base is None and "safe" not in actuator.model_fields_set:
            raise ValueError(f"actuators.{name}.safe: this key is required, unless it has a base")
        for key in (
            it for it in ("max_gradient", "monotone") if getattr(actuator, it) and not campaign.conditions
        ):
            raise ValueError(f"actuators.{name}.{key}: it applies only to a map; remove it")
        for label in actuator.labels:
            if label in labelled:
                raise ValueError(f'actuators.{name}.label: {labelled[label]} is "{label}" too; change one')
            labelled[label] = name
        _check_axes(campaign, name, actuator)
    if campaign.budget and not any(it.is_searched for it in campaign.actuators.values()):
        raise ValueError("actuators: each has around = [0, 0], so there is nothing to search; widen one")


def _check_axes(campaign: "Campaign", name: str, actuator: Actuator) -> None:
    for key, axes in (("axes", campaign.axes_of(name)), ("monotone", actuator.monotone)):
        for axis in (it for it in axes if it not in campaign.conditions):
            raise ValueError(
                f'actuators.{name}.{key}: "{axis}" is no condition; {suggestion(axis, campaign.conditions)}'
            )
    if actuator.monotone and not actuator.base and not campaign.is_full_grid:
        raise ValueError(
            f"actuators.{name}.monotone: with no base, nodes that are no cell keep the safe "
            "value; give it a base"
        )
    count = len(campaign.conditions[last].values) if (last := campaign.listed_along(name)) else 0
    for key, labels in (("base", actuator.bases), ("label", actuator.labels)):
        if len(labels) > 1 and len(labels) != count:
            which = f", {last}, which has {count}" if last else ""
            raise ValueError(
                f"actuators.{name}.{key}: a list needs one label for each value of the last condition{which}"
            )


def _check_base(campaign: "Campaign") -> None:
    based = {name: it for name, it in campaign.actuators.items() if it.base}
    if campaign.base and not based:
        raise ValueError('base: no actuator uses it; give one a label from the file, as in base = "KFZW"')
    labels: dict[str, str] = {}
    for name, actuator in based.items():
        if not campaign.base:
            raise ValueError(f'actuators.{name}.base: name its file, as in [base] file = "base.dcm"')
        for label in actuator.labels or actuator.bases:
            if label in labels:
                raise ValueError(
                    f'actuators.{name}.base: {labels[label]} is "{label}" too; give one of them a label'
                )
            labels[label] = name
