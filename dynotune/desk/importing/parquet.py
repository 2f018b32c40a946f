"""Apache Parquet. Only the wanted columns are read."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from drivers.files.tables import units
from drivers.files.tables.account import Account
from drivers.files.tables.headings import Heading, heading_of
from drivers.files.tables.log import Log, Options
from dynotune.desk.importing.arrays import as_numbers, as_time, as_words, damage_in
from dynotune.desk.importing.wanted import Wanted
from dynotune.extras import missing_extra


def read_parquet(path: Path, wanted: Wanted, options: Options, account: Account) -> Log:
    try:
        from pyarrow import parquet, types
    except ImportError:
        raise missing_extra("parquet", "reading Parquet") from None
    account.reading.append("Parquet")
    with path.open("rb") as file, damage_in("Parquet"):
        table = parquet.ParquetFile(file)
        fields = list(table.schema_arrow)
        headings = list(map(_heading, fields))
        places, guess = wanted.find(headings), ""
        account.columns = {name: headings[place].text for name, place in places.items()}
        for place, field in enumerate(fields):
            is_time = types.is_temporal(field.type) or units.is_time(headings[place].unit)
            if is_time and wanted.seeks_time and wanted.time not in places and place not in places.values():
                places[wanted.time], guess = place, field.name
        values, texts, found = {}, {}, {}
        for name, place in places.items():
            field, heading = fields[place], headings[place]
            twins = [it.name for it in fields[:place]].count(field.name)
            samples = table.read([field.name], use_threads=False).column(twins).to_numpy()
            found[name] = _stated_unit(field) or heading.unit_for(name)
            if name in wanted.texts:
                texts[name] = as_words(samples).tolist()
            elif name == wanted.time:
                values[name], found[name] = as_time(samples, found[name], field.name, options)
            else:
                values[name] = as_numbers(samples, name, field.name, options)
        account.noun, account.rows = "row", table.metadata.num_rows
    return Log(np.arange(1, account.rows + 1), values, texts, found, guessed_time=guess)


def _heading(field: Any) -> Heading:
    heading = heading_of(field.name)
    return replace(heading, unit=_stated_unit(field) or heading.unit)


def _stated_unit(field: Any) -> str:
    stated = {name.lower(): value for name, value in (field.metadata or {}).items()}
    return str(stated.get(b"unit", stated.get(b"units", b"")).decode(errors="replace"))
