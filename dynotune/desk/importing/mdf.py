"""ASAM MDF, versions 3 and 4."""

import contextlib
import gc
import io
import logging
import shutil
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from drivers.files.errors import InputError
from drivers.files.tables.account import Account
from drivers.files.tables.cells import Numbers, is_value, says_no_value
from drivers.files.tables.headings import Heading, heading_of
from drivers.files.tables.log import INVALID, Log, Options
from drivers.files.tables.rasters import Recording, on_one_raster
from dynotune.desk.importing.arrays import as_numbers, as_words, damage_in
from dynotune.desk.importing.wanted import Wanted
from dynotune.extras import missing_extra
from policies.problem import Array

_SYNC_TIME = 1
_ALL_INVALID = 1
_UNFINALISED_FLAGS = slice(60, 62)
_MAX_VISITS = 50_000


def read_mdf(path: Path, wanted: Wanted, options: Options, account: Account) -> Log:
    try:
        from asammdf import MDF
    except ImportError:
        raise missing_extra("mdf", "reading MDF") from None
    with _opened(path, account) as file, _quietly():
        try:
            with damage_in("MDF"), MDF(file) as mdf:
                account.reading.append(f"MDF {mdf.version}")
                return on_one_raster(_recordings(mdf, wanted, options, account), wanted, account)
        except InputError as error:
            problem = str(error)  # Its traceback holds the half-read file, which has to be freed in quiet.
    raise InputError(problem)


class _Copy(io.BufferedRandom):
    """asammdf never leaves the first of several data lists in a file that it finalises."""

    def __init__(self, path: Path) -> None:
        super().__init__(io.FileIO(path, "r+"))
        self._visits = Counter[int]()

    def seek(self, target: int, whence: int = 0, /) -> int:
        self._visits[target] += 1
        if self._visits[target] > _MAX_VISITS:
            raise InputError(
                "it is unfinalised, and asammdf cannot mend it; finalise it with the logger's tool"
            )
        return super().seek(target, whence)


@contextlib.contextmanager
def _opened(path: Path, account: Account) -> Iterator[Any]:
    """asammdf mends an unfinalised file by writing to it, so it gets a copy of that."""
    with path.open("rb") as file:
        start = file.read(64)
        file.seek(0)
        if not start.startswith(b"UnFinMF") and not any(start[_UNFINALISED_FLAGS]):
            yield file
            return
    account.notes.append("the logger did not finalise this file, so its last samples may be missing")
    with tempfile.TemporaryDirectory() as folder, _Copy(shutil.copyfile(path, Path(folder, "log"))) as copy:
        yield copy


def _recordings(mdf: Any, wanted: Wanted, options: Options, account: Account) -> dict[str, Recording]:
    addresses = [
        (group, index)
        for group, entry in enumerate(mdf.groups)
        for index in range(len(entry.channels))
        if index != mdf.masters_db.get(group)
    ]
    headings = [_heading(mdf.groups[group], index) for group, index in addresses]
    recordings = {}
    for name, place in wanted.find(headings, without=wanted.time).items():
        (group, index), heading = addresses[place], headings[place]
        channels, master = mdf.groups[group].channels, mdf.masters_db.get(group)
        if master is None and wanted.mapped.get(wanted.time) != "":
            raise InputError(f'"{heading.text}" has no time; --map time= takes each sample as a point')
        if master is not None and getattr(channels[master], "sync_type", 1) != _SYNC_TIME:
            raise InputError(
                f'"{heading.text}" is recorded over angle, distance or index; export it over time'
            )
        account.columns[name] = heading.text
        signal = mdf.get(group=group, index=index, raw=True, ignore_invalidation_bits=True)
        if name in wanted.texts:
            samples = as_words(signal.physical().samples)
        elif getattr(channels[index], "flags", 0) & _ALL_INVALID:
            account.notes.append(f'"{heading.text}" is flagged as invalid throughout, so {name} is missing')
            samples = np.full(len(signal.timestamps), INVALID)
        else:
            samples = _physical(name, signal, wanted, options, account)
            if signal.invalidation_bits is not None:
                samples[np.asarray(signal.invalidation_bits, dtype=bool)] = INVALID
            samples[np.isnan(samples)] = INVALID
        unit = _unit_of(channels[index]) or heading.unit_for(name)
        recordings[name] = Recording(signal.timestamps.astype(float), samples, unit)
    return recordings


def _heading(group: Any, index: int) -> Heading:
    channel, count = group.channels[index], group.channel_group.cycles_nr
    origins = (getattr(channel.source, "name", ""), getattr(group.channel_group, "acq_name", ""))
    detail = ", ".join([f"{count} samples", *(f'in "{it[:40]}"' for it in dict.fromkeys(origins) if it)])
    return replace(heading_of(channel.name), detail=detail, is_empty=not count)


def _unit_of(channel: Any) -> str:
    """The channel's own goes before its conversion's, and that before the one behind a value table."""
    behind = getattr(channel.conversion, "referenced_blocks", None) or {}
    units = (getattr(it, "unit", "") for it in (channel, channel.conversion, *behind.values()))
    return next((str(it) for it in units if it), "")


def _physical(name: str, signal: Any, wanted: Wanted, options: Options, account: Account) -> Array:
    """A value that a table names, such as "SNA", is no reading. One that it leaves unnamed is."""
    conversion, raw = signal.conversion, signal.samples
    if conversion is None or raw.ndim != 1 or not len(raw):
        return as_numbers(raw, name, signal.name, options)
    converted = conversion.convert(raw)
    if converted.dtype.kind not in "SUO" or raw.dtype.kind not in "biuf":
        return as_numbers(converted, name, signal.name, options)
    codes, firsts, rows = np.unique(raw, return_index=True, return_inverse=True)
    words = as_words(converted[firsts]).tolist()
    values = np.where([not it for it in words], codes, Numbers(".", None).read(words, range(len(words))))
    states = [it for it in words if it and not is_value(it) and not says_no_value(it)]
    has_scale = any(hasattr(it, "convert") for it in (getattr(conversion, "referenced_blocks", {})).values())
    if states and not has_scale and not np.isfinite(values).any():
        if name not in wanted.settings:
            raise InputError(
                f'"{signal.name}" holds text, not numbers; name another with --map {name}=CHANNEL'
            )
        values = np.where([it in states for it in words], codes, INVALID)
        shown = [f'{code:g} for "{word}"' for code, word in zip(codes, words, strict=True) if word in states]
        account.notes.append(f"{name} is taken by the codes of its value table: {', '.join(shown[:8])}")
    elif named := [f'"{word}"' for word, value in zip(words, values, strict=True) if value == INVALID]:
        account.notes.append(f"{name} is missing wherever its value table says {' or '.join(named[:8])}")
    return np.array(values[rows], dtype=float)


@contextlib.contextmanager
def _quietly() -> Iterator[None]:
    """asammdf prints and logs the tracebacks that it raises, and fails again as a half-read file is freed."""
    logging.getLogger("asammdf").disabled = True
    hook, sys.unraisablehook = sys.unraisablehook, lambda _: None
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            yield
    finally:
        gc.collect()
        sys.unraisablehook = hook
