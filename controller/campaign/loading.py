"""A campaign together with what it takes from other files, and how a run keeps that."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from controller.campaign import tables
from controller.campaign.base import read_base, with_base
from controller.campaign.campaign import Campaign
from controller.campaign.cycle import TimeShares
from controller.campaign.trace import axes_of, read_trace
from drivers.files.dcm import Axis, Parameter

Facts = Mapping[str, Any]


def load_campaign(table: Mapping[str, Any], folder: Path, kept: Facts | None = None) -> Campaign:
    """What a run has `kept` takes the place of the files in `folder`. Raises `InputError`."""
    kept = kept or {}
    for entry in kept.get("files", ()) if "run_folder" in kept else ():
        if entry["replaces"] and (copy := Path(kept["run_folder"], entry["copy"])).is_file():
            table = _with_value(table, entry["key"], str(copy))
    campaign = tables.validate(Campaign, table)
    if campaign.cycle and campaign.cycle.trace:
        is_kept = "trace" in kept and kept["trace"]["axes"] == axes_of(campaign)
        campaign = campaign.with_time_shares(
            TimeShares(**kept["trace"]) if is_kept else read_trace(campaign, folder)
        )
    if campaign.base is None:
        return campaign
    if "base" not in kept:
        return with_base(campaign, read_base(campaign, folder))
    return with_base(campaign, {name: _parameter(**fields) for name, fields in kept["base"].items()})


def facts_to_keep(campaign: Campaign) -> dict[str, Any]:
    """With these in its journal, a run can be read and resumed when the files have changed or gone."""
    base = {name: asdict(it.parameter) for name, it in campaign.actuators.items() if it.parameter}
    trace = campaign.time_shares and asdict(campaign.time_shares)
    return {key: fact for key, fact in (("base", base), ("trace", trace)) if fact}


def _with_value(table: Mapping[str, Any], key: Sequence[str], value: str) -> Mapping[str, Any]:
    first, *rest = key
    return {**table, first: _with_value(table[first], rest, value) if rest else value}


def _parameter(axes: list[dict[str, Any]], **others: Any) -> Parameter:
    return Parameter(axes=[Axis(**it) for it in axes], **others)
