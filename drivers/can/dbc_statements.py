"""Reads a DBC one message at a time, so that a flaw matters only in what is asked for.

cantools refuses a whole file for one flaw, and often names no line. So the file is cut into statements
here, and cantools is given those that make up one message.
"""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field

import cantools
from cantools.database.can import Database, Message
from cantools.database.errors import UnsupportedDatabaseFormatError

MAX_MESSAGE_CHARACTERS = 500_000
MAX_PAGES = 4096
"""How many multiplexer values the ranges of one message may span."""
FRAME_LENGTHS = (*range(9), 12, 16, 20, 24, 32, 48, 64)

# A well-formed comment is taken whole, since its text may look like a statement. Other quotes are not
# followed, so that one which is never closed cannot hide the statements after it.
_START = re.compile(
    r'(?:^|(?<=;))[ \t]*+(?:CM_[^"\n]{0,200}+"(?:\\"|[^"])*+"\s*+;|(?!SG_\s)[A-Z_]{2,20}_(?=[\s:]))',
    re.MULTILINE,
)
_NEEDED = r'"(?:GenSigStartValue|VFrameFormat|CANFD_BRS|System(?:Message|Signal)LongSymbol)"'
_HEADER = re.compile(r"BO_\s+(\S+)\s+([^\s:]+)[\s:]*(\d{0,9})")
_DEFINITION = re.compile(rf"BA_DEF_(?:DEF_)?\s+(?:BO_|SG_)?\s*+{_NEEDED}")
_DETAIL = re.compile(rf"(?:VAL_|SIG_VALTYPE_|SG_MUL_VAL_|BA_\s+{_NEEDED}\s*(?:BO_|SG_))\s+(\d+)")
_LONG_NAME = re.compile(r'BA_\s+"SystemMessageLongSymbol"\s*BO_\s+(\d+)\s*"(\w+)"')
_BEYOND_ANY_FRAME = re.compile(r":\s*(?:\d{4,}+\s*\||\d++\s*\|\s*\d{3,}+\s*@)")


_SIGNAL = re.compile(r"\bSG_\s+(\w+)")
_ABOUT_SIGNAL = re.compile(r'(?:VAL_|SIG_VALTYPE_|SG_MUL_VAL_|BA_\s+"\w+"\s*SG_)\s+\d+\s+(\w+)')


class Flaw(Exception):
    """`line` is 0 where the format's reader names none."""

    def __init__(self, line: int, problem: str) -> None:
        self.line, self.problem = line, problem


@dataclass(frozen=True)
class Definition:
    """A message as its file has it, but for the signals that could not even be parsed."""

    message: Message
    flaws: dict[str, str] = field(default_factory=dict)
    lines: dict[str, int] = field(default_factory=dict)
    """Both go by signal."""


@dataclass(frozen=True)
class _Statement:
    line: int
    text: str


class Statements:
    """The messages of a DBC."""

    def __init__(self, text: str) -> None:
        self._headers: defaultdict[str, list[_Statement]] = defaultdict(list)
        self._details: defaultdict[str, list[_Statement]] = defaultdict(list)
        self._definitions: list[_Statement] = []
        self._ids: defaultdict[str, list[str]] = defaultdict(list)
        for statement in _statements(text):
            if match := _HEADER.match(statement.text):
                self._headers[match[1]].append(statement)
                self._ids[match[2]].append(match[1])
            elif match := _DETAIL.match(statement.text):
                self._details[match[1]].append(statement)
            elif _DEFINITION.match(statement.text):
                self._definitions.append(statement)
            if (match := _LONG_NAME.match(statement.text)) and match[1] in self._headers:
                self._ids[match[2]].append(match[1])
        self._ids.pop("VECTOR__INDEPENDENT_SIG_MSG", None)  # Where an editor keeps unused signals.

    @property
    def names(self) -> Collection[str]:
        return self._ids.keys()

    def name_of(self, identifier: int, extended: bool) -> str | None:
        headers = self._headers.get(str(identifier | extended << 31))
        match = _HEADER.match(headers[0].text) if headers else None
        return match[2] if match else None

    def definition(self, name: str) -> Definition:
        """Raises `Flaw` for one of the message as a whole."""
        header, *rivals = (it for id_ in dict.fromkeys(self._ids[name]) for it in self._headers[id_])
        if rivals:
            raise Flaw(rivals[0].line, f"the same name or id as in line {header.line}")
        details = self._details[self._ids[name][0]]
        if sum(len(it.text) for it in (header, *self._definitions, *details)) > MAX_MESSAGE_CHARACTERS:
            raise Flaw(header.line, f"a message takes at most {MAX_MESSAGE_CHARACTERS:,} characters")
        if (match := _HEADER.match(header.text)) and match[3] and int(match[3]) not in FRAME_LENGTHS:
            raise Flaw(header.line, f"no single frame has {match[3]} bytes")
        head, signals = _split(header)
        about: defaultdict[str, list[_Statement]] = defaultdict(list)
        for detail in details:  # What is said of a signal that is gone is never looked up.
            about[match[1] if (match := _ABOUT_SIGNAL.match(detail.text)) else ""].append(detail)

        def parse(names: Collection[str]) -> Message:
            own = [it for name in names for it in signals[name]]
            told = [it for name in ("", *names) for it in about[name]]
            return _parse([head, *own, *self._definitions, *told])

        lines, flaws = {name: own[0].line for name, own in signals.items()}, {}
        try:
            message = parse(signals)
        except Flaw:
            parse([])
            switches = [
                name for name, own in signals.items() if re.match(r"SG_\s+\w+\s+(m\d+)?M", own[0].text)
            ]
            for name in sorted(signals, key=lambda it: it not in switches):
                try:
                    parse({name, *(it for it in switches if it not in flaws and name not in switches)})
                except Flaw as flaw:
                    lines[name], flaws[name] = (
                        flaw.line if flaw.line != head.line else lines[name],
                        flaw.problem,
                    )
            message = parse([name for name in signals if name not in flaws])
        lost_type = [it for name in about.keys() - signals for it in about[name] if "SIG_VALTYPE_" in it.text]
        for signal in message.signals:
            short = signal.name if signal.name in signals else _short_name(signal.name, about)
            lines[signal.name] = lines.get(short, head.line)
            if (
                short in signals
                and re.match(r"SG_\s+\w+\s+m\d", signals[short][0].text)
                and not signal.multiplexer_signal
            ):
                flaws[signal.name] = f"{signal.name} has no multiplexer"  # Else it is read on every page.
            elif lost_type and signal.length in (32, 64) and not signal.is_float:
                lines[signal.name] = lost_type[0].line
                flaws[signal.name] = f"this names no signal, and may mean that {signal.name} is a float"
        return Definition(message, flaws, lines)


def _short_name(name: str, about: dict[str, list[_Statement]]) -> str:
    """A name of over 32 characters stands in an attribute, and the signal's line has another."""
    return next(
        (
            short
            for short, told in about.items()
            if any(f'"{name}"' in it.text for it in told if "LongSymbol" in it.text)
        ),
        name,
    )


def _split(header: _Statement) -> tuple[_Statement, dict[str, list[_Statement]]]:
    """A message's first line, and its signals by name."""
    found, signals = list(_SIGNAL.finditer(header.text)), dict[str, list[_Statement]]()
    starts = [*(it.start() for it in found), len(header.text)]
    for match, end in zip(found, starts[1:], strict=True):
        line = header.line + header.text.count("\n", 0, match.start())
        signals.setdefault(match[1], []).append(_Statement(line, header.text[match.start() : end].strip()))
    return _Statement(header.line, header.text[: starts[0]].strip()), signals


def _parse(statements: Sequence[_Statement]) -> Message:
    for statement in statements:
        _check_size(statement)
    try:
        database = cantools.database.load_string(
            "".join(f"{it.text}\n" for it in statements), "dbc", strict=False
        )
    except UnsupportedDatabaseFormatError as error:
        cause = error.e_dbc
        lines = [it.line + n for it in statements for n in range(it.text.count("\n") + 1)]
        if place := re.match(r"Invalid syntax at line (\d+), column \d+: (.{0,120})", str(cause)):
            line = lines[min(int(place[1]), len(lines)) - 1]
            raise Flaw(line, f"invalid syntax at the mark in {place[2]}") from None
        problem = " ".join(str(cause).split()).rstrip(".")[:200]
        if isinstance(cause, LookupError):
            problem = f"an attribute of this message is not defined ({problem})"
        raise Flaw(statements[0].line, problem) from None
    assert isinstance(database, Database)
    return database.messages[0]


def _check_size(statement: _Statement) -> None:
    """Refuse what cantools would spend gigabytes on."""
    if statement.text.startswith("SG_MUL_VAL_"):
        spans = re.findall(r"\b(\d++)\s*-\s*(\d+)", statement.text)
        if not all(float(last) - float(first) <= MAX_PAGES for first, last in spans):
            raise Flaw(statement.line, f"a multiplexer range spans at most {MAX_PAGES} values")
    elif statement.text.startswith("SG_") and _BEYOND_ANY_FRAME.search(statement.text):
        raise Flaw(statement.line, "the signal lies beyond any frame")


def _statements(text: str) -> Iterator[_Statement]:
    """A message's signals are part of its statement."""
    line, start = 1, 0
    for end in (*(match.start() for match in _START.finditer(text)), len(text)):
        yield _Statement(line, text[start:end].strip())
        line += text.count("\n", start, end)
        start = end
