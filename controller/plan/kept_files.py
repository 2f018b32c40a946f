"""A run keeps copies of the files that it was started with, so that no edit changes it in mid-run."""

import hashlib
import os
import shutil
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from controller.campaign import tables
from controller.campaign.loading import Facts
from controller.plan.plan import Plan
from drivers.files.errors import InputError

FOLDER_NAME = "journal.files"
MAX_SHOWN = 20


def keep(plan: Plan, run_folder: Path) -> list[dict[str, Any]]:
    """Copy them into the run folder, and give the fact `files`. Raises `InputError`.

    The copies from before an amendment stay.
    """
    kept, taken = [], (int(it.name) for it in (run_folder / FOLDER_NAME).glob("*") if it.name.isdecimal())
    for number, (key, paths) in enumerate(_files_of(plan), max(taken, default=0) + 1):
        _check_nameable(run_folder)
        root = Path(os.path.commonpath([path.parent for path in paths]))
        copies = [Path(FOLDER_NAME, str(number), path.relative_to(root)) for path in paths]
        try:
            for path, place in zip(paths, copies, strict=True):
                (run_folder / place).parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(path, run_folder / place)
        except OSError as error:
            raise InputError(f"cannot keep a copy of {paths[0]} in {run_folder}: {error.strerror}") from error
        named = _at(tables.parse(plan.text), key)
        kept.append(
            {
                "key": key,
                "copy": copies[0].as_posix(),
                # Code is run where it lies, since it may import its neighbours.
                "replaces": isinstance(named, str) and _absolute(plan.job.folder / named) == paths[0],
                "sha256": {
                    _relative(path, plan.job.folder): _digest(run_folder / place)
                    for path, place in zip(paths, copies, strict=True)
                },
            }
        )
    return kept


def changed(plan: Plan, facts: Facts) -> dict[tuple[str, ...], str]:
    """By the key that names it, each of the plan's files that is not what the run has kept."""
    kept = {tuple(entry["key"]): set(entry["sha256"].values()) for entry in facts.get("files", ())}
    return {
        tuple(key): path.name
        for key, paths in _files_of(plan)
        for path in paths
        if tuple(key) in kept and _digest(path) not in kept[tuple(key)]
    }


def discard(run_folder: Path) -> None:
    shutil.rmtree(run_folder / FOLDER_NAME, ignore_errors=True)


def with_kept_experience(plan: Plan, run_folder: Path, kept: list[dict[str, Any]]) -> Plan:
    """The drivers have read their files by now. The policy reads its own again, whenever it is made."""
    for entry in kept:
        if entry["key"] == ["policy", "experience"]:
            change = {"experience": str(run_folder.resolve() / entry["copy"])}
            settings = plan.policy.settings.model_copy(update=change)
            return replace(plan, policy=replace(plan.policy, settings=settings))
    return plan


def differences(facts: Facts, run_folder: Path, campaign_folder: Path) -> list[str]:
    """What has been edited since the run began, and what that means for it."""
    found = list(_campaign_changes(facts, campaign_folder))
    for entry in facts.get("files", ()):
        is_kept = entry["replaces"] and (run_folder / entry["copy"]).is_file()
        for name, digest in entry["sha256"].items():
            if (now := _digest(campaign_folder / name)) != digest:
                effect = "the run goes on with its own copy" if is_kept else "the run uses it as it is now"
                found.append(f"{name} has {'changed' if now else 'gone'} since the run began; {effect}")
    return found


def _campaign_changes(facts: Facts, folder: Path) -> Iterator[str]:
    if not (name := facts.get("campaign_file")) or not (folder / name).is_file():
        return
    try:
        changes = tables.describe_changes(
            tables.parse(facts["campaign"]), tables.parse(tables.read_text(folder / name))
        )
    except InputError as error:
        changes = [str(error)]
    if changes:
        yield f"{name} has changed since the run began, and the run does NOT use these changes:"
        yield from (f"  {change}" for change in changes[:MAX_SHOWN])
        if len(changes) > MAX_SHOWN:
            yield f"  and {len(changes) - MAX_SHOWN} more"
        yield f"To use them, add: --campaign {folder / name}"


def _check_nameable(run_folder: Path) -> None:
    """The copies' paths go into the campaign, which is text. Without them not even `park` could load it."""
    try:
        str(run_folder.resolve()).encode()
    except UnicodeEncodeError:
        raise InputError(f"the path {run_folder.resolve()} is not UTF-8; choose another folder") from None


def _files_of(plan: Plan) -> Iterator[tuple[list[str], list[Path]]]:
    """Each key of the campaign that names a file, with that file and those that it includes."""
    folder, campaign = plan.job.folder, plan.campaign
    named: list[tuple[list[str], list[Path]]] = [
        (["bench", station.name, key], list(paths))
        for station in plan.stations
        for key, paths in station.driver.files(folder).items()
    ]
    if isinstance(experience := (campaign.policy.model_extra or {}).get("experience"), str):
        named.append((["policy", "experience"], [folder / experience]))
    if campaign.base:
        named.append((["base", "file"], [folder / campaign.base.file]))
    for name, cycle in campaign.cycle_tables.items():
        if cycle.trace:
            named.append(([*(["cycles", name] if name else ["cycle"]), "trace"], [folder / cycle.trace]))
    if campaign.plan and campaign.plan.points:
        named.append((["plan", "points"], [folder / campaign.plan.points]))
    if campaign.plan and campaign.plan.calibrations:
        named.append((["plan", "calibrations"], [folder / it for it in campaign.plan.calibrations]))
    return ((key, [*map(_absolute, paths)]) for key, paths in named if all(it.is_file() for it in paths))


def _at(table: Mapping[str, Any], key: list[str]) -> Any:
    found: Any = table
    for part in key:
        found = found.get(part, {})
    return found


def _absolute(path: Path) -> Path:
    return Path(os.path.normpath(path.absolute()))


def _relative(path: Path, folder: Path) -> str:
    return (path.relative_to(folder) if path.is_relative_to(folder) else path).as_posix()


def _digest(path: Path) -> str | None:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return None
