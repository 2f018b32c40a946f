"""Turns the bytes of a user's file into text."""

import math
from typing import NamedTuple

from charset_normalizer import from_bytes

_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "latin_1"]
"""Latin-1 has a character for every byte, so remarks in another code page seldom stop the reading."""


class NotText(ValueError):
    def __init__(self) -> None:
        super().__init__("it is not text in UTF-8, UTF-16 or Windows-1252; save it as UTF-8")


class Decoded(NamedTuple):
    text: str
    encoding: str


def decode(raw: bytes, oddness: float = math.inf) -> Decoded:
    """Raises `NotText` if it looks more unlike writing than `oddness`, as the wrong code page does.

    An encoding that the file declares is ignored, since editors do not keep that true.
    """
    matches = from_bytes(raw, cp_isolation=_ENCODINGS, threshold=oddness, preemptive_behaviour=False)
    # They are ranked by how like prose they look, which says little of a table. No text is UTF-8 by chance.
    best = max(matches, key=lambda it: it.encoding == "utf_8" and it.multi_byte_usage > 0, default=None)
    if best is None:
        raise NotText
    return Decoded(str(best), best.encoding.replace("_", "-"))
