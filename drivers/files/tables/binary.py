"""What kind of file a user has given, by its first bytes."""

import re
from pathlib import Path

from drivers.files.errors import InputError

START_BYTES = 2048
EXPORT = "export it as CSV or MDF"
_UNPACK = "unpack it first"
_FOREIGN = {
    rb"\x1f\x8b": f"a gzip archive; {_UNPACK}",
    rb"BZh[1-9]1AY": f"a bzip2 archive; {_UNPACK}",
    rb"\xfd7zXZ": f"an xz archive; {_UNPACK}",
    rb"\x28\xb5\x2f\xfd": f"a Zstandard archive; {_UNPACK}",
    rb"7z\xbc\xaf": f"a 7-Zip archive; {_UNPACK}",
    rb"Rar!\x1a": f"a RAR archive; {_UNPACK}",
    rb".{257}ustar[ \0]": f"a tar archive; {_UNPACK}",
    rb"MDF     |UnFinMF ": "an MDF file; export it as CSV",
    rb"TDSm": "a TDMS file; export it as CSV",
    rb"PAR1\x15": "a Parquet file; export it as CSV",
    rb"TDSh": "the index of a TDMS file; give the .tdms file beside it",
    rb"MATLAB [0-9.]+ MAT-file": f"a MATLAB file; {EXPORT}",
    rb"\x89HDF": f"an HDF5 file; {EXPORT}",
    rb"CDF[\1\2\5]": f"a NetCDF file; {EXPORT}",
    rb"SQLite format 3\0": f"an SQLite database; {EXPORT}",
    rb"ARROW1|FEA1": f"an Arrow or Feather file; {EXPORT}",
    rb"\x93NUMPY": f"a NumPy array; {EXPORT}",
    rb"\x80[\2-\5][\x95c}\]]": f"a Python pickle; {EXPORT}",
    rb"MLVLG": f"a binary MegaLogViewer log (MLG); {EXPORT}",
    rb"\x40\0\0\0\0\0\0\0": f"a binary MoTeC log (.ld); {EXPORT}",
    rb"\|CF,2,": f"a binary imc FAMOS file; {EXPORT}",
    rb"LOGG.\0\0\0": f"a binary log of CAN frames (BLF); decode it with its DBC, and {EXPORT}",
    rb"\xd4\xc3\xb2\xa1|\x0a\x0d\x0d\x0a.\0\0\0": f"a capture of packets (pcap); decode it, and {EXPORT}",
    rb"%PDF-": "a PDF document; give the table that it was printed from",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": "a picture; give the table that it shows",
}


def first_bytes(path: Path) -> bytes:
    if path.exists() and not path.is_file():
        raise InputError("it is not a regular file; save the log as one")
    with path.open("rb") as file:
        return file.read(START_BYTES)


def refuse_if_known(start: bytes) -> None:
    for mark, kind in _FOREIGN.items():
        if re.match(mark, start, re.DOTALL):
            raise InputError(f"it is {kind}")


def is_binary(text: str) -> bool:
    """A power cut may leave a few control characters, or zeros at the end."""
    text = text[:50_000].rstrip("\0\x1a")
    return len(re.findall("[\0-\x08\x0e-\x19\x1c-\x1f]", text)) > max(len(text) / 100, 1)
