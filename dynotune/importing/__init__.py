"""Turns another tool's log into a run folder."""

import itertools
import math
from collections.abc import Iterable, Mapping
from pathlib import Path

from controller.campaign import Campaign
from controller.campaign.loading import facts_to_keep
from controller.errors import InputError, errors_in
from controller.journal import Journal, refuse_to_overwrite
from controller.journal.records import Fact, Record, State
from controller.results.run import campaign_facts
from dynotune.importing import units
from dynotune.importing.account import Account, describe_import
from dynotune.importing.columns import Wanted
from dynotune.importing.delimited import read_delimited
from dynotune.importing.log import Log, Options
from dynotune.importing.mdf import read_mdf
from dynotune.importing.points import row_points
from dynotune.importing.steady import SLOWEST_SERIES_S, period_of, steady_points
from dynotune.importing.workbook import read_workbook
from dynotune.offline_plan import OfflinePlan, load_offline_plan

__all__ = ["Account", "Options", "describe_import", "import_log"]

_READERS = {
    b"MDF     ": read_mdf,
    b"UnFinMF ": read_mdf,
    b"PK\3\4": read_workbook,
    b"\xd0\xcf\x11\xe0": read_workbook,
}


def import_log(path: Path, campaign_file: Path, folder: Path, options: Options | None = None) -> Account:
    """Write the whole run or nothing. Raises `InputError`."""
    options, account = options or Options(), Account()
    refuse_to_overwrite(folder)
    job = load_offline_plan(campaign_file)
    wanted = Wanted(job.campaign, options.columns)
    with errors_in(path):
        log = _read(path, wanted, options, account)
        known_units = _agreed_units(log, job, wanted, account)
        records = _records(log, job.campaign, wanted, account)
        if not account.points:
            raise InputError("\n".join(["no row makes a point", *account.listing(account.left_out)]))
    facts = campaign_facts(job.text, job.folder, folder) | {
        **facts_to_keep(job.campaign),
        "budget": job.campaign.budget,
        "units": known_units,
        "benches": {},
        "state": State.FINISHED,
        "imported": {"file": path.name, **account.as_document()},
    }
    with Journal(folder, itertools.chain(itertools.starmap(Fact, facts.items()), records)):
        return account


def _read(path: Path, wanted: Wanted, options: Options, account: Account) -> Log:
    try:
        if path.exists() and not path.is_file():
            raise InputError("it is not a regular file; save the log as one")
        with path.open("rb") as file:
            start = file.read(8)
        read = next((it for mark, it in _READERS.items() if start.startswith(mark)), read_delimited)
        log = read(path, wanted, options, account)
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror or error}") from error
    if not account.rows:
        raise InputError("it has names, but no rows of data")
    return log


def _agreed_units(log: Log, job: OfflinePlan, wanted: Wanted, account: Account) -> Mapping[str, str]:
    """The campaign's units, and the log's where the campaign has none."""
    stated = {name: unit for name in wanted.required if units.canonical(unit := log.units.get(name, ""))}
    problems = [
        f'"{account.columns[name]}" is in {unit}, but the campaign has {name} in {job.units[name]}; '
        f'convert the column, or if the two are one unit, write unit = "{unit}" in the campaign'
        for name, unit in stated.items()
        if not units.agree(unit, job.units.get(name, ""))
    ]
    if problems:
        raise InputError("\n".join(problems))
    return stated | {name: unit for name, unit in job.units.items() if unit}


def _records(log: Log, campaign: Campaign, wanted: Wanted, account: Account) -> Iterable[Record]:
    if wanted.time in log.values and len(log.rows):
        unit = log.units[wanted.time]
        times_s = log.values[wanted.time] * units.seconds_in(unit)
        period_s = period_of(times_s)
        if period_s <= SLOWEST_SERIES_S or wanted.time in wanted.mapped:
            assumed = "" if units.canonical(unit) else " (the time has no unit: seconds are assumed)"
            account.reading.append(f"a time series with a row every {period_s:.3g} s{assumed}")
            return itertools.chain(*steady_points(log, times_s, campaign, wanted, account))
        apart = f"over {SLOWEST_SERIES_S:g} s apart" if math.isfinite(period_s) else "without a rising time"
        account.reading.append(f"rows {apart} (--map time=COLUMN would cut them as a time series)")
    account.reading.append("one point to a row")
    return row_points(log, campaign, wanted, account)
