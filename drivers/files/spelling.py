"""The end of a message about a name that is not known."""

import difflib
from collections.abc import Collection, Iterable

MAX_LISTED = 10


def did_you_mean(word: str, known: Collection[str]) -> str | None:
    """None if no known name is close, whatever its case."""
    by_case = {name.casefold(): name for name in known}
    nearest = difflib.get_close_matches(word.casefold(), by_case, n=1)
    return f'did you mean "{by_case[nearest[0]]}"?' if nearest else None


def short_suggestion(word: str, known: Collection[str]) -> str:
    """The nearest known name, or else the first few: a DBC may have thousands."""
    more = " and more" if len(known) > MAX_LISTED else ""
    return did_you_mean(word, known) or f"it has {', '.join(sorted(known)[:MAX_LISTED]) or 'none'}{more}"


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, or else all of them."""
    names = list(dict.fromkeys(known))
    return did_you_mean(word, names) or f"known here: {', '.join(sorted(names)) or 'none'}"
