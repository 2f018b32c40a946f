"""The ways in which work ends early. Those of a bench are in `drivers.bench`."""

from collections.abc import Iterable

from drivers.spelling import did_you_mean


class InputError(Exception):
    """The user's file, folder or argument is wrong. The message names the place and the mend."""


class Refusal(Exception):
    """The guard will not let these setpoints through."""


class Halt(Exception):
    """The campaign cannot go on, and trying again would not help."""


class Interrupted(Exception):
    """The operator or the system asked for a stop."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, or else all of them."""
    names = list(dict.fromkeys(known))
    return did_you_mean(word, names) or f"known here: {', '.join(sorted(names)) or 'none'}"
