"""MDF, TDMS and Parquet as loggers write them, and the binary files that are none of these."""

import io
import re
import struct
import sys
import zipfile

import numpy as np
import pyarrow as pa
import pytest
from asammdf import MDF, Signal
from nptdms import ChannelObject, TdmsWriter
from pyarrow import parquet

from drivers.files.errors import InputError
from dynotune.desk.importing import mdf as mdf_reader
from tests.support.logs import imported, values

TIME = np.arange(0, 8, 0.5)
SPARK, BSFC, T_EXH = (np.where(TIME < 4, a, b) for a, b in [(10.0, 20), (260.0, 245), (850.0, 800)])
TWO = [{"spark": 10, "bsfc": 260, "t_exh": 850}, {"spark": 20, "bsfc": 245, "t_exh": 800}]
START = np.datetime64("2026-02-03T10:00:00", "us")
STAMPS = START + (1e6 * TIME).astype("m8[us]")


def write_mdf(folder, version="4.10", **signals):
    usual = {"spark": (SPARK, {}), "bsfc": (BSFC, {}), "t_exh": (T_EXH, {})}
    with MDF(version=version) as mdf:
        mdf.append([Signal(it, TIME, name=name, **more) for name, (it, more) in (usual | signals).items()])
        return mdf.save(folder / "log", overwrite=True)


@pytest.mark.parametrize("version", ["3.30", "4.10"])
@pytest.mark.parametrize(
    "names", [{"val_0": 65535}, {"lower_0": 65534, "upper_0": 65535}], ids=["value", "range"]
)
def test_a_named_value_is_missing_and_the_others_are_numbers(tmp_path, version, names):
    raw = np.where(TIME < 4, 850, 65535).astype(np.uint16)
    path = write_mdf(tmp_path, version, t_exh=(raw, {"conversion": names | {"text_0": "Sensor open"}}))
    assert values(imported(tmp_path, path)[0]) == [TWO[0], {"spark": 20, "bsfc": 245}]


def test_the_scale_and_the_unit_behind_a_value_table_count(tmp_path):
    def path(unit):
        table = {"val_0": 65535, "text_0": "SNA", "default_addr": {"a": 0.1, "b": 0, "unit": unit}}
        raw = np.where(TIME == 1, 65535, 10 * T_EXH).astype(np.uint16)
        return write_mdf(tmp_path, t_exh=(raw, {"conversion": table}))

    assert values(imported(tmp_path, path("degC"))[0]) == TWO
    with pytest.raises(InputError, match="is in K"):
        imported(tmp_path, path("K"))


def test_a_setting_whose_every_value_has_a_name_is_taken_by_its_codes(tmp_path):
    table = {"val_0": 10, "text_0": "early", "val_1": 20, "text_1": "late"}
    run, said = imported(tmp_path, write_mdf(tmp_path, spark=(SPARK.astype(np.uint8), {"conversion": table})))
    assert values(run) == TWO
    assert '10 for "early", 20 for "late"' in said


def test_a_file_whose_logger_lost_power_is_read_without_its_counts(tmp_path):
    raw = bytearray(write_mdf(tmp_path).read_bytes())
    raw[:8], raw[60] = b"UnFinMF ", 0b101
    struct.pack_into("<Q", raw, raw.index(b"##CG") + 80, 0)
    struct.pack_into("<Q", raw, raw.index(b"##DT") + 8, 24)
    assert values(imported(tmp_path, bytes(raw))[0]) == TWO


def test_an_unfinalised_file_that_asammdf_would_read_for_ever_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(mdf_reader, "_MAX_VISITS", 200)
    raw = bytearray(write_mdf(tmp_path).read_bytes())
    raw += bytes(-len(raw) % 8)
    first, data = len(raw), raw.index(b"##DT")
    for following in (first + 56, 0):
        raw += struct.pack("<4s4xQQQQB3xIQ", b"##DL", 56, 2, following, data, 1, 1, 512)
    raw[:8], raw[60] = b"UnFinMF ", 0b100
    struct.pack_into("<Q", raw, raw.index(b"##DG") + 40, first)
    with pytest.raises(InputError, match="finalise it with the logger's tool"):
        imported(tmp_path, bytes(raw))


def write_tdms(folder, channels):
    with TdmsWriter(folder / "log.tdms") as writer:
        writer.write_segment([ChannelObject(*it) for it in channels])
    return folder / "log.tdms"


def wave(step_s, late_s=0, **more):
    return {"wf_increment": step_s, "wf_start_offset": 0.0, "wf_start_time": START + late_s * 10**6, **more}


COLUMNS = [("Cell", "spark", SPARK), ("Cell", "bsfc", BSFC), ("Cell", "t_exh", T_EXH)]
TDMS = {
    "a time channel": [("Cell", "Time", 1000 * TIME, {"unit_string": "ms"}), *COLUMNS],
    "time stamps": [("Cell", "Timestamp", STAMPS), *COLUMNS],
    "waveforms that start apart": [
        ("ECU", "spark", SPARK, wave(0.5)),
        ("Fuel", "bsfc", BSFC[4:], wave(0.5, late_s=2)),
        ("Thermo", "t_exh", T_EXH.repeat(2)[:-1], wave(0.25, unit_string="Deg C")),
    ],
}


@pytest.mark.parametrize("channels", TDMS.values(), ids=TDMS)
def test_tdms_is_read_by_its_own_times(tmp_path, channels):
    assert values(imported(tmp_path, write_tdms(tmp_path, channels))[0]) == TWO


@pytest.mark.parametrize(
    ("last", "complaint"),
    [
        ([("Cell", "t_exh", T_EXH, {"unit_string": "Kelvin"})], "is in Kelvin"),
        ([("Cell", "t_exh", T_EXH[:5])], "no common time"),
        ([COLUMNS[2], ("Old", "t_exh", T_EXH)], '(#4, 16 samples, in "Old")'),
    ],
)
def test_tdms_is_refused_where_it_is_unclear(tmp_path, last, complaint):
    with pytest.raises(InputError, match=re.escape(complaint)):
        imported(tmp_path, write_tdms(tmp_path, COLUMNS[:2] + last))


def write_parquet(folder, unit="degC", **columns):
    table = pa.table({"spark": SPARK.astype(int), "bsfc [g/kWh]": BSFC, "t_exh": T_EXH} | columns)
    schema = table.schema.set(2, table.schema.field(2).with_metadata({"unit": unit}))
    parquet.write_table(table.cast(schema), folder / "log.parquet", row_group_size=5)
    return folder / "log.parquet"


@pytest.mark.parametrize(
    "columns",
    [
        {"time": TIME, "t_exh": pa.array([None, *T_EXH[1:].astype(int)])},
        {"__index_level_0__": pa.array(STAMPS, pa.timestamp("us", "UTC"))},
        {"time": pa.array(STAMPS).cast(pa.time64("us")), "spark": pa.array(SPARK).cast(pa.decimal128(5, 2))},
        {"time": STAMPS - START, "spark": pa.array([f"{it:.0f},0" for it in SPARK]).dictionary_encode()},
    ],
)
def test_parquet_is_read_whatever_types_it_has(tmp_path, columns):
    assert values(imported(tmp_path, write_parquet(tmp_path, **columns))[0]) == TWO


def test_parquet_is_refused_for_its_unit_its_damage_or_the_missing_extra(tmp_path, monkeypatch):
    path = write_parquet(tmp_path, unit="K")
    with pytest.raises(InputError, match="is in K"):
        imported(tmp_path, path)
    with pytest.raises(InputError, match="damaged Parquet"):
        imported(tmp_path, path.read_bytes()[:-20])
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match=r"dynotune\[parquet\]"):
        imported(tmp_path, path)


def zipped():
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("log.csv", "spark,bsfc,t_exh\n")
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("start", "kind"),
    [
        (b"MLVLG\0\0\1", "MLG"),
        (b"MATLAB 5.0 MAT-file", "MATLAB"),
        (b"LOGG\x90\0\0\0", "BLF"),
        (b"\x40" + bytes(7), "MoTeC"),
        (zipped(), "ZIP archive"),
        (b"\7\1\2\3", "binary file"),
        (b"\0\0\0\1", "binary file"),
    ],
    ids=lambda it: it if isinstance(it, str) else "",
)
def test_another_binary_file_is_named_for_what_it_is(tmp_path, start, kind):
    noise = b"" if start.startswith(b"PK") else np.random.default_rng(0).normal(size=200).tobytes()
    with pytest.raises(InputError, match=kind) as refusal:
        imported(tmp_path, start + noise)
    assert "--encoding" not in str(refusal.value)
