"""Text with a number in it: `SET {value:.1f}` on the way out, `RPM={value}` on the way in."""

import functools
import re
from dataclasses import dataclass
from decimal import Decimal
from string import Formatter

_FORMAT = re.compile(r"(\+?[0-9]{0,2})(?:\.([0-9]|1[0-2])f|d)")


@dataclass(frozen=True)
class Format:
    """A command with one place for a setpoint."""

    before: str
    after: str
    padding: str
    decimals: int | None
    """None prints the number in full."""

    def number(self, value: float) -> str:
        """Never with an exponent or as -0, which simple instruments misread."""
        if self.decimals is None:
            return f"{Decimal(repr(float(value))):zf}"
        return f"{round(value, self.decimals) + 0.0:{self.padding}.{self.decimals}f}"


@functools.cache
def parse_format(template: str) -> Format:
    """Raises `ValueError`. The template never reaches `str.format`, which could run attribute look-ups."""
    texts, places = _split(template)
    if [name for name, _ in places] != ["value"]:
        raise ValueError('give the setpoint one place and nothing else, as in "SET {value:.1f}"')
    spec = places[0][1]
    if not spec:
        return Format(texts[0], texts[1], "", None)
    if not (match := _FORMAT.fullmatch(spec)):
        raise ValueError(
            f'the guard cannot follow the format "{spec}"; use {{value}}, {{value:d}} or {{value:.1f}} with '
            "up to 12 decimals, and a sign and a width if you need them, as in {value:+08.2f}"
        )
    return Format(texts[0], texts[1], match[1], int(match[2] or 0))


@dataclass(frozen=True)
class Pattern:
    """A whole line, in which `{value}` stands for the number and `{}` for any text."""

    texts: tuple[str, ...]
    """What stands before, between and after the places."""
    names: tuple[str, ...]
    _regex: re.Pattern[str]

    def find(self, line: str) -> str | None:
        """What stands for `{value}`: "" if the pattern has none, and None if the line is of another kind."""
        match = self._regex.fullmatch(squeeze(line))
        if match is None:
            return None
        return match[self.names.index("value") + 1] if "value" in self.names else ""


@functools.cache
def parse_pattern(template: str) -> Pattern:
    """Raises `ValueError`."""
    texts, places = _split(squeeze(template))
    names = tuple(name for name, _ in places)
    if set(places) - {("", ""), ("value", "")} or names.count("value") > 1:
        raise ValueError('a reply holds {value} at most once, and {} for other text, as in "RPM={value} {}"')
    if not all(texts[1:-1]):
        raise ValueError("two places touch, so that neither has an end; put the text between them")
    # Atomic groups keep the time linear, whatever the line.
    inner = "".join(f"(?> ?+(.*?){_literal(text)})" for text in texts[1:-1])
    last = f" ?+(.*){_literal(texts[-1])}" if places else ""
    return Pattern(tuple(texts), names, re.compile(_literal(texts[0]) + inner + last))


def _literal(text: str) -> str:
    """A sign such as ° also matches the unreadable byte that a device with a code page sends for it."""
    return "".join(re.escape(it) if it.isascii() else f"[{it}\ufffd]" for it in text)


def squeeze(text: str) -> str:
    """Instruments pad their numbers, so any run of blanks counts as one space."""
    return re.sub(r"[ \t]+", " ", text).strip(" ")


def _split(template: str) -> tuple[list[str], list[tuple[str, str]]]:
    """The texts, and the name and format of each place between them."""
    try:
        parts = list(Formatter().parse(template))
    except ValueError:
        raise ValueError("a brace is not paired; write {{ or }} for the character itself") from None
    texts, places = [""], []
    for text, name, spec, conversion in parts:
        texts[-1] += text
        if name is not None:
            places.append((f"{name}!{conversion}" if conversion else name, spec or ""))
            texts.append("")
    return texts, places
