"""A CAN database in DBC, ARXML, KCD or SYM. A flaw matters only in what the campaign uses."""

import re
from collections import defaultdict
from collections.abc import Collection
from pathlib import Path

import cantools
from cantools.database.can import Database, Message, Signal
from cantools.database.errors import UnsupportedDatabaseFormatError

from drivers.bench import SetupError
from drivers.can.dbc_statements import FRAME_LENGTHS, Definition, Flaw, Statements
from drivers.can.signal_flaws import remove_flawed
from drivers.files.charsets import decode
from drivers.files.spelling import short_suggestion

MAX_BYTES = 20_000_000
MAX_XML_BYTES = 100_000_000
_OTHER_FORMATS = {
    "arxml": re.compile(r"\s*<.*?<?AUTOSAR\s[^>]*autosar\.org", re.DOTALL),
    "kcd": re.compile(r"\s*<.*?<?NetworkDefinition\b", re.DOTALL),
    "sym": re.compile(r"(?:\s*+//.*+)*+\s*+FormatVersion\s*="),
}


class Dbc:
    """The content decides the format. Its methods raise `SetupError`, with the line of any flaw in a DBC."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._parsed: dict[str, Definition] = {}
        text = _read(path)
        kind = next((name for name, mark in _OTHER_FORMATS.items() if mark.match(text[:10_000])), None)
        try:
            self._source = _Whole(text, kind) if kind else Statements(text)
        except Flaw as flaw:
            raise self._error(flaw.line, flaw.problem) from None

    @property
    def names(self) -> Collection[str]:
        return self._source.names

    def name_of(self, identifier: int, extended: bool) -> str | None:
        return self._source.name_of(identifier, extended)

    def message(self, key: str, name: str) -> Message:
        """One with no flaw at all, as it must be to be sent. `key` asks for it in the campaign file."""
        definition = self._definition(key, name)
        for signal in definition.flaws:
            raise self._error(definition.lines.get(signal, 0), definition.flaws[signal])
        return definition.message

    def readable(self, key: str, name: str) -> Message:
        """The message without its flawed signals."""
        return self._definition(key, name).message

    def signal(self, key: str, reference: str) -> tuple[Message, Signal]:
        """Look up "Message.Signal". The message is the readable one."""
        message_name, dot, name = reference.strip().partition(".")
        if not dot:
            raise SetupError(key, f'write a signal as "Message.Signal", not as "{reference}"')
        definition = self._definition(key, message_name)
        if name in definition.flaws:
            raise self._error(definition.lines.get(name, 0), definition.flaws[name])
        message = definition.message
        signals = {signal.name: signal for signal in message.signals}
        if name not in signals:
            hint = short_suggestion(name, [*signals, *definition.flaws])
            raise SetupError(key, f'{message.name} has no signal "{name}"; {hint}')
        return message, signals[name]

    def _definition(self, key: str, name: str) -> Definition:
        if not self.names:
            raise SetupError(
                "dbc",
                f"{self._path}, line 1: no message follows; name a DBC, ARXML, KCD or SYM file with some",
            )
        if name not in self.names:
            raise SetupError(
                key, f'{self._path.name} has no message "{name}"; {short_suggestion(name, self.names)}'
            )
        if name not in self._parsed:
            try:
                found = self._source.definition(name)
            except Flaw as flaw:
                raise self._error(flaw.line, flaw.problem) from None
            # A message with a long name has a short one too.
            self._parsed[name] = self._parsed.setdefault(
                found.message.name,
                Definition(found.message, remove_flawed(found.message, found.flaws), found.lines),
            )
        return self._parsed[name]

    def _error(self, line: int, problem: str) -> SetupError:
        return SetupError("dbc", f"{self._path}{f', line {line}' if line else ''}: {problem}; correct it")


class _Whole:
    """The formats that cantools can only read in one piece."""

    def __init__(self, text: str, kind: str) -> None:
        if "<!ENTITY" in text:
            raise Flaw(0, "it declares XML entities, which no CAN database needs")
        # Unless something follows it, cantools drops a last line of SYM that was cut short, and says nothing.
        ending = "\n{SEND}\n" if kind == "sym" else ""
        try:
            database = cantools.database.load_string(text.lstrip() + ending, kind, strict=False)
        except UnsupportedDatabaseFormatError as error:
            cause = " ".join(str(getattr(error, f"e_{kind}")).split()).rstrip(".")[:200]
            raise Flaw(0, f"cantools cannot read it as {kind.upper()}: {cause}") from None
        assert isinstance(database, Database)
        self._messages: defaultdict[str, list[Message]] = defaultdict(list)
        for message in database.messages:
            self._messages[message.name].append(message)
        self._by_id = {(it.frame_id, it.is_extended_frame): it.name for it in database.messages}

    @property
    def names(self) -> Collection[str]:
        return self._messages.keys()

    def name_of(self, identifier: int, extended: bool) -> str | None:
        return self._by_id.get((identifier, extended))

    def definition(self, name: str) -> Definition:
        message, *twins = self._messages[name]
        if any(_layout_of(it) != _layout_of(message) for it in twins):
            raise Flaw(0, f"{name} is defined {len(twins) + 1} times, with other ids or signals")
        if message.is_container:
            raise Flaw(0, f"{name} is a container of PDUs, and only plain frames are read")
        if message.length not in FRAME_LENGTHS:
            raise Flaw(0, f"{name} has {message.length} bytes, as no single frame has")
        return Definition(message)


def _layout_of(message: Message) -> object:
    """A gateway's message is the same on several buses."""
    return message.frame_id, message.is_extended_frame, message.length, list(map(repr, message.signals))


def _read(path: Path) -> str:
    try:
        if not path.is_file():
            raise SetupError("dbc", f"there is no file {path}; give its path from the campaign file's folder")
        if path.stat().st_size > MAX_XML_BYTES:
            raise SetupError("dbc", f"{path} is larger than the limit of {MAX_XML_BYTES:,} bytes")
        text = decode(raw := path.read_bytes()).text.replace("\ufeff", "")
    except OSError as error:
        raise SetupError("dbc", f"cannot read {path}: {error.strerror}") from None
    if len(raw) > MAX_BYTES and not re.match(r"\s*<", text):
        raise SetupError("dbc", f"{path} is larger than the limit of {MAX_BYTES:,} bytes")
    return re.sub(r"\r++\n?", "\n", text.replace("\xa0", " ").rstrip("\x1a\0"))
