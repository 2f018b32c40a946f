"""The AK protocol of gas analysers and other cell instruments."""

import re
from collections.abc import Collection

COMMAND = re.compile(r"([!-~]:)?[A-Z][A-Z0-9]{3} K([0-9]+|V)( .+)?")
UNKNOWN = "????"

_REPLY = re.compile(r"(\S{4}) +([0-9])(?: +K(?:[0-9]+|V)\b)?(?: +(.*))?")
_REFUSALS = {
    "BS": "busy",
    "SE": "syntax error",
    "DF": "bad data",
    "NA": "not available",
    "OF": 'offline; put "SREM K0" in startup',
}


class Refused(Exception):
    """The instrument has answered, and the answer is no."""


def data_of(reply: str, command: str, statuses: Collection[int]) -> str | None:
    """The data of a reply, or None if it is no reply to this command. Raises `Refused`."""
    if reply.startswith(UNKNOWN):
        raise Refused("unknown command")
    match = _REPLY.fullmatch(reply)
    if match is None or match[1] != command[:4] or not reply.isprintable():
        return None
    data = match[3] or ""
    for word in data.split():  # A refusal comes with status 0 too.
        if word in _REFUSALS:
            raise Refused(f"{word}, {_REFUSALS[word]}")
    if int(match[2]) not in statuses:
        raise Refused(f"error status {match[2]}")
    return data
