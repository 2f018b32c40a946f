"""Reads a DBC one message at a time, so that a flaw matters only in a message that is asked for.

cantools refuses a whole file for one flaw, and often names no line. So the file is cut into statements
here, and cantools is given those that make up one message.
"""

import codecs
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path

import cantools
from cantools.database.can import Database, Message, Signal
from cantools.database.errors import UnsupportedDatabaseFormatError

from drivers.bench import SetupError
from drivers.charsets import wide_encoding
from drivers.spelling import short_suggestion

MAX_BYTES = 20_000_000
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


@dataclass(frozen=True)
class _Statement:
    line: int
    text: str


class Dbc:
    """Its methods raise `SetupError`, with the line of any flaw."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._headers: defaultdict[str, list[_Statement]] = defaultdict(list)
        self._details: defaultdict[str, list[_Statement]] = defaultdict(list)
        self._definitions: list[_Statement] = []
        self._ids: defaultdict[str, list[str]] = defaultdict(list)
        self._parsed: dict[str, Message] = {}
        for statement in _statements(_read(path)):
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

    def message(self, key: str, name: str) -> Message:
        """`key` is the one that asks for it in the campaign file."""
        if not self._ids:
            raise self._flaw(1, "no message (BO_) follows; name a DBC file that defines some")
        if name not in self._ids:
            raise SetupError(
                key, f'{self._path.name} has no message "{name}"; {short_suggestion(name, self._ids)}'
            )
        header, *rivals = (it for id_ in dict.fromkeys(self._ids[name]) for it in self._headers[id_])
        if rivals:
            raise self._flaw(rivals[0].line, f"the same name or id as in line {header.line}; remove one")
        id_ = self._ids[name][0]
        if id_ not in self._parsed:
            self._check_size(header, self._details[id_])
            self._parsed[id_] = self._parse(header, [*self._definitions, *self._details[id_]])
            self._check_signals(header, self._parsed[id_])
        return self._parsed[id_]

    def signal(self, key: str, reference: str) -> tuple[Message, Signal]:
        """Look up "Message.Signal"."""
        message_name, dot, name = reference.strip().partition(".")
        if not dot:
            raise SetupError(key, f'write a signal as "Message.Signal", not as "{reference}"')
        message = self.message(key, message_name)
        signals = {signal.name: signal for signal in message.signals}
        if name not in signals:
            raise SetupError(key, f'{message.name} has no signal "{name}"; {short_suggestion(name, signals)}')
        return message, signals[name]

    def _check_size(self, header: _Statement, details: list[_Statement]) -> None:
        """Refuse what cantools would spend gigabytes on."""
        if sum(len(it.text) for it in (header, *self._definitions, *details)) > MAX_MESSAGE_CHARACTERS:
            raise self._flaw(header.line, f"a message takes at most {MAX_MESSAGE_CHARACTERS:,} characters")
        match = _HEADER.match(header.text)
        if match and match[3] and int(match[3]) not in FRAME_LENGTHS:
            raise self._flaw(header.line, f"no single frame has {match[3]} bytes; use another message")
        if match := _BEYOND_ANY_FRAME.search(header.text):
            line = header.line + header.text.count("\n", 0, match.start())
            raise self._flaw(line, "the signal lies beyond any frame; correct its start or length")
        pages = 0.0
        for detail in (it for it in details if it.text.startswith("SG_MUL_VAL_")):
            spans = re.findall(r"\b(\d++)\s*-\s*(\d+)", detail.text)
            pages = max([pages, *(float(last) - float(first) for first, last in spans)])
            if not pages <= MAX_PAGES:
                raise self._flaw(detail.line, f"a multiplexer range spans at most {MAX_PAGES} values")

    def _parse(self, header: _Statement, details: list[_Statement]) -> Message:
        statements = [header, *details]
        try:
            database = cantools.database.load_string("".join(f"{it.text}\n" for it in statements), "dbc")
        except UnsupportedDatabaseFormatError as error:
            cause = error.e_dbc
            lines = [it.line + n for it in statements for n in range(it.text.count("\n") + 1)]
            if place := re.match(r"Invalid syntax at line (\d+), column \d+: (.{0,120})", str(cause)):
                line = lines[min(int(place[1]), len(lines)) - 1]
                raise self._flaw(line, f"invalid syntax at the mark in {place[2]}; correct it") from None
            culprit = re.search(r"signals? (\w+)", str(cause))
            problem = " ".join(str(cause).split()).rstrip(".")[:200]
            if isinstance(cause, LookupError):
                problem = f"an attribute of this message is not defined ({problem})"
            raise self._flaw(
                _line_of(header, culprit[1] if culprit else ""), f"{problem}; correct it"
            ) from None
        assert isinstance(database, Database)
        return database.messages[0]

    def _check_signals(self, header: _Statement, message: Message) -> None:
        counts = Counter(signal.name for signal in message.signals)
        paged = re.findall(r"SG_\s+(\w++)\s+m\d", header.text)  # Else cantools reads them on every page.
        paged += [signal.name for signal in message.signals if signal.multiplexer_ids]
        for signal in message.signals:
            for flawed, problem in (
                (counts[signal.name] > 1, "is defined twice"),
                (signal.length > 64, "is longer than 64 bits"),
                (
                    not 1e-100 < abs(signal.scale) < 1e100 > abs(signal.offset),
                    "has no usable factor or offset",
                ),
                (signal.is_float and signal.length not in (32, 64), "is a float of neither 32 nor 64 bits"),
                (signal.name in paged and signal.multiplexer_signal not in counts, "has no multiplexer"),
            ):
                if flawed:
                    raise self._flaw(_line_of(header, signal.name), f"{signal.name} {problem}; correct it")

    def _flaw(self, line: int, problem: str) -> SetupError:
        return SetupError("dbc", f"{self._path}, line {line}: {problem}")


def _read(path: Path) -> str:
    try:
        if not path.is_file():
            raise SetupError("dbc", f"there is no file {path}; give its path from the campaign file's folder")
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise SetupError("dbc", f"cannot read {path}: {error.strerror}") from None
    if len(raw) > MAX_BYTES:
        raise SetupError("dbc", f"{path} is larger than the limit of {MAX_BYTES:,} bytes")
    text = _decode(raw).replace("\ufeff", "").replace("\xa0", " ").rstrip("\x1a\0")
    return re.sub(r"\r++\n?", "\n", text)


def _decode(raw: bytes) -> str:
    """Names are ASCII, so a wrong guess at a code page can only garble a unit or a value's name."""
    if wide := wide_encoding(raw):
        return raw.decode(wide, "replace")
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        return raw.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")


def _statements(text: str) -> Iterator[_Statement]:
    """A message's signals are part of its statement."""
    line, start = 1, 0
    for end in (*(match.start() for match in _START.finditer(text)), len(text)):
        yield _Statement(line, text[start:end].strip())
        line += text.count("\n", start, end)
        start = end


def _line_of(header: _Statement, signal: str) -> int:
    """The signal's line, or else the message's."""
    match = re.search(rf"SG_\s+{re.escape(signal)}[\s:]", header.text)
    return header.line + (header.text.count("\n", 0, match.start()) if match else 0)
