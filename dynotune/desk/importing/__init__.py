"""Turns another tool's log into a run folder."""

import contextlib
import itertools
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from controller.campaign import Campaign
from controller.campaign.loading import facts_to_keep
from controller.journal import Journal, refuse_to_overwrite
from controller.journal.records import Fact, Record, State
from controller.results.run import campaign_facts
from drivers.files.errors import InputError, errors_in
from drivers.files.tables import read_spreadsheet, units
from drivers.files.tables.account import Account, describe_import
from drivers.files.tables.binary import first_bytes
from drivers.files.tables.log import Log, Options
from drivers.files.tables.rasters import with_own_times
from dynotune.desk.importing.formulas import by_channel_table
from dynotune.desk.importing.mdf import read_mdf
from dynotune.desk.importing.no_value import without_no_values
from dynotune.desk.importing.parquet import read_parquet
from dynotune.desk.importing.points import row_points
from dynotune.desk.importing.steady import steady_points
from dynotune.desk.importing.tdms import read_tdms
from dynotune.desk.importing.timing import seconds_per_tick, series_times
from dynotune.desk.importing.wanted import Wanted
from dynotune.desk.offline_plan import OfflinePlan, load_offline_plan

__all__ = ["Account", "Options", "describe_import", "import_log"]

_READERS = {b"MDF     ": read_mdf, b"UnFinMF ": read_mdf, b"TDSm": read_tdms, b"PAR1\x15": read_parquet}


def import_log(path: Path, campaign_file: Path, folder: Path, options: Options | None = None) -> Account:
    """Write the whole run or nothing. Raises `InputError`."""
    options, account = options or Options(), Account()
    refuse_to_overwrite(folder)
    job = load_offline_plan(campaign_file)
    wanted = Wanted(job.campaign, options.columns)
    with errors_in(path), _naming_doubts(account):
        log = _read(path, wanted, options, account)
        log = by_channel_table(log, job.campaign, account)
        known_units = _agreed_units(log, job, wanted, account)
        records = _records(log, job.campaign, wanted, account)
        account.notes += [
            f"{name} is read as the whole value, not as the offset that is sent"
            for name, it in job.campaign.actuators.items()
            if it.send == "offset"
        ]
        if not account.points:
            raise InputError(
                "\n".join(["no row makes a point", *account.listing(account.left_out), *account.notes])
            )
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


@contextlib.contextmanager
def _naming_doubts(account: Account) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if account.doubt and not str(error).isascii():
            raise InputError(f"{error}\n{account.doubt}") from error
        raise


def _read(path: Path, wanted: Wanted, options: Options, account: Account) -> Log:
    try:
        start = first_bytes(path)
        read = next((it for mark, it in _READERS.items() if start.startswith(mark)), read_spreadsheet)
        log = read(path, wanted, options, account)
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror or error}") from error
    if not account.rows:
        raise InputError("it has names, but no rows of data")
    if log.own_times:
        seconds = seconds_per_tick(log.values[wanted.time], log.units[wanted.time], wanted, account)
        log = with_own_times(log, seconds, wanted, account)
    return without_no_values(log, wanted, options.no_value, account)


def _agreed_units(log: Log, job: OfflinePlan, wanted: Wanted, account: Account) -> Mapping[str, str]:
    """The campaign's units, and the log's where the campaign has none."""
    found = {name: log.units[name] for name in wanted.numbers if name in log.units and name in log.values}
    account.notes += units.check_units(found, job.units, account.columns)
    stated = {name: unit for name, unit in found.items() if units.canonical(unit)}
    if ours := [f"{name} ({unit} in the log)" for name, unit in stated.items() if not job.units.get(name)]:
        account.notes.append(f"no unit was checked for {', '.join(ours)}: the campaign gives none")
    return stated | {name: unit for name, unit in job.units.items() if unit}


def _records(log: Log, campaign: Campaign, wanted: Wanted, account: Account) -> Iterable[Record]:
    if (times_s := series_times(log, wanted, account)) is None:
        return row_points(log, campaign, wanted, account)
    return itertools.chain(*steady_points(log, times_s, campaign, wanted, account))
