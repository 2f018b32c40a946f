"""Turns the bytes of a user's file into text."""

from typing import NamedTuple

from charset_normalizer import from_bytes

_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "latin_1"]
"""Latin-1 has a character for every byte, so the names and numbers of a file in any code page are read."""
ODD_TEXT, ODD_REMARKS = 0.5, 1.0
"""How unlike writing a file may look. Remarks in an ECU's files come in any code page, and do not matter."""


class NotText(ValueError):
    def __init__(self) -> None:
        super().__init__("it is not text in UTF-8, UTF-16 or Windows-1252; save it as UTF-8")


class Decoded(NamedTuple):
    text: str
    encoding: str


def decode(raw: bytes, oddness: float = ODD_TEXT) -> Decoded:
    """Raises `NotText`. An encoding that the file declares is ignored, since editors do not keep it true."""
    best = from_bytes(raw, cp_isolation=_ENCODINGS, threshold=oddness, preemptive_behaviour=False).best()
    if best is None:
        raise NotText
    return Decoded(str(best), best.encoding.replace("_", "-"))
