"""Which encoding a user's text file is in, as editors and other tools save them."""

import codecs
import re

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # First, since it begins with UTF-16's.
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\xc2-\xdf][\x80-\xbf]")
"""Whole words beyond ASCII, or a character in UTF-8: cp1252 would decode these too, into nonsense."""


def wide_encoding(raw: bytes) -> str | None:
    """UTF-16 or UTF-32, if the first bytes show it."""
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    if b"\0" in raw[:2]:
        return "utf-16-le" if raw[0] else "utf-16-be"
    return None


def likely_encodings(raw: bytes) -> list[str]:
    """The ones to try, in order."""
    if wide := wide_encoding(raw):
        return [wide]
    return ["utf-8"] if _NOT_WESTERN.search(raw) else ["utf-8", "cp1252"]
