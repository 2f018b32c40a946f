"""A campaign together with what it takes from other files, and how a run keeps that."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from controller.campaign import tables
from controller.campaign.base import base_labels, read_base, with_base
from controller.campaign.campaign import Campaign
from controller.campaign.cycle import TimeShares
from controller.campaign.plan_files import read_plan_files
from controller.campaign.trace import axes_of, read_trace
from controller.campaign.written_plan import PlanFiles
from drivers.files.dcm import Axis, Parameter

Facts = Mapping[str, Any]


def load_campaign(table: Mapping[str, Any], folder: Path, kept: Facts | None = None) -> Campaign:
    """What a run has `kept` takes the place of the files in `folder`. Raises `InputError`."""
    kept = kept or {}
    for entry in kept.get("files", ()) if "run_folder" in kept else ():
        if entry["replaces"] and (copy := Path(kept["run_folder"], entry["copy"])).is_file():
            table = _with_value(table, entry["key"], str(copy))
    campaign, shares = tables.validate(Campaign, table), {}
    for name, cycle in campaign.cycle_tables.items():
        if cycle.trace:
            stored = kept.get(_trace_key(name), {})
            is_kept = stored.get("axes") == axes_of(campaign)
            shares[name] = TimeShares(**stored) if is_kept else read_trace(campaign, name, folder)
    campaign = campaign.with_time_shares(shares)
    if campaign.base:
        stored = _parameters(kept["base"]) if "base" in kept else read_base(campaign, folder)
        campaign = with_base(campaign, stored)
    if campaign.plan is None:
        return campaign
    if not (stored := kept.get("plan")):
        return campaign.with_plan_files(read_plan_files(campaign, folder))
    return campaign.with_plan_files(
        PlanFiles(**stored | {"calibrations": [*map(_parameters, stored["calibrations"])]})
    )


def facts_to_keep(campaign: Campaign) -> dict[str, Any]:
    """With these in its journal, a run can be read and resumed when the files have changed or gone."""
    facts = {
        "base": {name: asdict(it) for name, it in base_labels(campaign).items()},
        "plan": campaign.plan and asdict(campaign.plan_files),
        **{
            _trace_key(name): it.time_shares and asdict(it.time_shares)
            for name, it in campaign.cycles.items()
        },
    }
    return {key: fact for key, fact in facts.items() if fact}


def _trace_key(cycle: str) -> str:
    return f"trace.{cycle}" if cycle else "trace"


def _with_value(table: Mapping[str, Any], key: Sequence[str], value: str) -> Mapping[str, Any]:
    first, *rest = key
    return {**table, first: _with_value(table[first], rest, value) if rest else value}


def _parameters(stored: Mapping[str, Any]) -> dict[str, Parameter]:
    return {
        name: Parameter(**it | {"axes": [Axis(**axis) for axis in it["axes"]]}) for name, it in stored.items()
    }
