"""ASAM MDF, versions 3 and 4."""

import contextlib
import gc
import io
import logging
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from controller.errors import InputError
from dynotune.extras import missing_extra
from dynotune.importing.account import Account
from dynotune.importing.columns import Heading, Wanted
from dynotune.importing.log import INVALID, Log, Options
from policies.problem import Array

_SYNC_TIME = 1


def read_mdf(path: Path, wanted: Wanted, _options: Options, account: Account) -> Log:
    """A row is a moment at which any wanted channel has a sample. Nothing is interpolated."""
    try:
        from asammdf import MDF
    except ImportError:
        raise missing_extra("mdf", "reading MDF") from None
    with _quietly():
        try:
            with path.open("rb") as file, MDF(file) as mdf:
                account.reading.append(f"MDF {mdf.version}")
                signals = _signals(mdf, wanted, account)
        except InputError:
            raise
        except Exception as error:  # A damaged block ends in whatever the parser stumbles over.
            damage = f"{type(error).__name__}: {error}"
        else:
            damage = ""
    if damage:
        raise InputError(f"it is a damaged MDF file ({damage[:200]}); export it again")

    samples = {name: _samples(name, signal, wanted) for name, signal in signals.items()}
    rasters = [signal.timestamps.astype(float) for signal in signals.values()]
    shared = all(np.array_equal(raster, rasters[0]) for raster in rasters)
    times = rasters[0] if shared else np.unique(np.concatenate(rasters))
    values = {} if wanted.mapped.get(wanted.time) == "" else {wanted.time: times}
    texts: dict[str, list[str]] = {}
    for name, signal in signals.items():
        is_text = samples[name].dtype == object
        column = np.full(len(times), "" if is_text else np.nan, dtype=samples[name].dtype)
        rows = np.arange(len(times)) if shared else np.searchsorted(times, signal.timestamps)
        column[rows] = samples[name]
        account.remark(
            f"{name} has several samples at once: the last counts", np.flatnonzero(np.bincount(rows) > 1) + 1
        )
        if is_text:
            texts[name] = list(map(str, column))
        else:
            values[name] = column
    account.noun, account.rows = "sample", len(times)
    units = {name: str(signal.unit) for name, signal in signals.items() if name in values}
    return Log(np.arange(1, len(times) + 1), values, texts, {wanted.time: "s"} | units)


def _signals(mdf: Any, wanted: Wanted, account: Account) -> dict[str, Any]:
    addresses = [
        (group, index)
        for group, entry in enumerate(mdf.groups)
        for index in range(len(entry.channels))
        if index != mdf.masters_db.get(group)
    ]
    names = [mdf.groups[group].channels[index].name for group, index in addresses]
    # INCA appends the device to a name, after a backslash.
    places = wanted.find([Heading(name, name.split("\\")[0]) for name in names], without=wanted.time)
    signals = {}
    for name, place in places.items():
        group, index = addresses[place]
        master = mdf.masters_db.get(group)
        if master is not None and getattr(mdf.groups[group].channels[master], "sync_type", 1) != _SYNC_TIME:
            raise InputError(
                f'"{names[place]}" is recorded over angle, distance or index; export it over time'
            )
        account.columns[name] = names[place]
        signals[name] = mdf.get(group=group, index=index, ignore_invalidation_bits=True)
    return signals


def _samples(name: str, signal: Any, wanted: Wanted) -> Array:
    samples = signal.samples
    if name in wanted.texts:
        words = [it.decode(errors="replace") if isinstance(it, bytes) else str(it) for it in samples.tolist()]
        return np.array(words, dtype=object)
    if samples.ndim != 1 or samples.dtype.kind not in "biuf":
        what = "text" if samples.dtype.kind in "SUO" else "arrays or structures"
        raise InputError(f'"{signal.name}" holds {what}, not numbers; name another with --map {name}=CHANNEL')
    values: Array = samples.astype(float)
    if signal.invalidation_bits is not None:
        values[np.asarray(signal.invalidation_bits, dtype=bool)] = np.nan
    return np.where(np.isnan(values), INVALID, values)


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
