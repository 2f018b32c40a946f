"""TDMS, as LabVIEW, VeriStand and DIAdem write it."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from drivers.files.errors import InputError
from drivers.files.tables.account import Account
from drivers.files.tables.headings import Heading, heading_of, key
from drivers.files.tables.log import INVALID, Log, Options
from drivers.files.tables.rasters import Recording, on_one_raster
from dynotune.desk.importing.arrays import as_numbers, as_time, as_words, damage_in
from dynotune.desk.importing.timing import seconds_per_tick
from dynotune.desk.importing.wanted import Wanted
from dynotune.extras import missing_extra
from policies.problem import Array


def read_tdms(path: Path, wanted: Wanted, options: Options, account: Account) -> Log:
    """Channels have a time channel in their group, or are waveforms, or else are the columns of a table."""
    try:
        from nptdms import TdmsFile
        from nptdms.log import log_manager
    except ImportError:
        raise missing_extra("tdms", "reading TDMS") from None
    log_manager.set_level(logging.CRITICAL)
    account.reading.append("TDMS")
    with path.open("rb") as file, damage_in("TDMS"), TdmsFile.open(file) as tdms:
        if tdms.file_status.incomplete_final_segment:
            account.notes.append("the file was cut short, so its last samples are missing")
        channels = [channel for group in tdms.groups() for channel in group.channels()]
        headings = list(map(_heading, channels))
        places = wanted.find(headings, without=wanted.time)
        account.columns = {name: headings[place].text for name, place in places.items()}
        chosen = {name: channels[place] for name, place in places.items()}
        clocks = [] if wanted.mapped.get(wanted.time) == "" else wanted.candidates(wanted.time, headings)
        times = _times(chosen, [channels[it] for it in clocks], wanted, options, account)
        recordings = {}
        for name, channel in chosen.items():
            if name in wanted.texts:
                samples = as_words(channel[:])
            else:
                samples = as_numbers(channel[:], name, channel.name, options)
                samples[np.isnan(samples)] = INVALID
            times_s = times[name] if times else np.arange(len(samples), dtype=float)
            recordings[name] = Recording(times_s, samples, _unit_of(channel, name))
    log = on_one_raster(recordings, wanted, account)
    return log if times else replace(log, values={n: it for n, it in log.values.items() if n != wanted.time})


def _heading(channel: Any) -> Heading:
    heading, path = heading_of(channel.name), f"{channel.group_name}/{channel.name}"
    detail = f'{len(channel)} samples, in "{channel.group_name[:40]}"'
    keys, unit = heading.keys | {key(path)}, _unit_of(channel)
    return replace(heading, unit=unit, keys=keys, detail=detail, is_empty=not len(channel))


def _unit_of(channel: Any, name: str = "") -> str:
    stated = (channel.properties.get(it) for it in ("unit_string", "NI_UnitDescription", "Unit", "unit"))
    return str(next(filter(None, stated), heading_of(channel.name).unit_for(name)))


def _times(
    chosen: Mapping[str, Any], clocks: list[Any], wanted: Wanted, options: Options, account: Account
) -> dict[str, Array]:
    """Each channel's times; or none at all, if the channels are columns of one length."""
    if wanted.mapped.get(wanted.time) and not clocks:
        raise InputError(f'--map {wanted.time}: there is no channel "{wanted.mapped[wanted.time]}"')
    times, starts = {}, {}
    for name, channel in chosen.items():
        fitting = [it for it in clocks if len(it) == len(channel) and it not in chosen.values()]
        own = [it for it in fitting if it.group_name == channel.group_name]
        if clock := next(iter(own or fitting * (len(clocks) == 1)), None):
            ticks, unit = as_time(clock[:], _unit_of(clock), clock.name, options)
            times[name] = ticks * seconds_per_tick(ticks, unit, wanted, account)
        elif step := channel.properties.get("wf_increment"):
            ticks = channel.properties.get("wf_start_offset", 0) + step * np.arange(len(channel))
            unit = str(channel.properties.get("wf_xunit_string", "s"))
            times[name] = ticks * seconds_per_tick(ticks, unit, wanted, account)
            starts[name] = channel.properties.get("wf_start_time")
    dated = {name: it for name, it in starts.items() if it is not None and it > np.datetime64("1905")}
    for name, start in dated.items():
        times[name] = times[name] + (start - min(dated.values())) / np.timedelta64(1, "s")
    if len(times) == len(chosen) and len(starts) in (0, len(chosen)):
        return times
    if len(set(map(len, chosen.values()))) > 1:
        counts = ", ".join(f'"{it.name}" has {len(it)}' for it in chosen.values())
        raise InputError(f"its channels have no common time, and differ in their samples: {counts}")
    return dict.fromkeys(chosen, next(iter(times.values()))) if times else {}
