"""The ways in which work ends early. Those of a bench are in `drivers.bench`."""

import difflib
from collections.abc import Iterable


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
    by_case = {name.casefold(): name for name in known}
    if nearest := difflib.get_close_matches(word.casefold(), by_case, n=1):
        return f'did you mean "{by_case[nearest[0]]}"?'
    return f"known here: {', '.join(sorted(by_case.values())) or 'none'}"
