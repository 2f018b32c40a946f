"""The instrument that a serial bench's table describes, on a pty."""

import math
import time
from collections import defaultdict
from collections.abc import Mapping
from contextlib import AbstractAsyncContextManager

from drivers.bench import Job, Sample, SetupError
from drivers.serial import SerialDriver, ak
from drivers.serial.framing import Framer
from drivers.serial.messages import Decoder, Place, read_number
from drivers.serial.templates import parse_format, parse_pattern
from simulators.far_end.pty import Pty
from simulators.far_end.wire import Device, FarEnd

FILLER = "0"
"""Stands wherever the table says nothing of what the instrument sends."""


def far_end(driver: SerialDriver, job: Job, device: Device) -> FarEnd:
    if "://" in driver.port:
        raise SetupError("port", 'only a path can be simulated; name a free one, such as "./cell.pty"')
    return _Instrument(driver, job, device)


class _Instrument:
    def __init__(self, driver: SerialDriver, job: Job, device: Device) -> None:
        self._driver = driver
        self._device = device
        self._is_ak = driver.framing == "ak"
        self._dialect = driver.dialect(job)
        self._framer = Framer(self._dialect.outgoing, self._dialect.timeout_s, midstream=False)
        self._pty = Pty(job.folder / driver.port, "port", self._receive)
        self._sources = {decoder.query: decoder for decoder in driver.decoders()}
        commands = [*driver.startup, *driver.shutdown, *([driver.heartbeat] if driver.heartbeat else [])]
        self._fixed = {self._split(command.send): command.expect for command in commands}
        self._queries = {self._split(query): decoder for query, decoder in self._sources.items() if query}
        self._address = self._dialect.outgoing.address
        """Of the command in hand."""
        for decoder in driver.decoders():
            self._check_playable(decoder)

    def plug(self) -> AbstractAsyncContextManager[object]:
        return self._pty.plug()

    def tick(self) -> None:
        if stream := self._sources.get(None):
            for line in self._lines(stream, self._device.read()):
                self._say(line)

    def _receive(self, chunk: bytes) -> None:
        heartbeat = self._driver.heartbeat
        for frame in self._framer.feed(time.monotonic(), chunk):
            self._address = frame.address
            if heartbeat is None or (frame.address, frame.text) == self._split(heartbeat.send):
                self._device.beat()
            if self._driver.echo:
                self._say(frame.text)
            self._obey(frame.text)

    def _split(self, command: str) -> tuple[str, str]:
        return self._dialect.outgoing.split(command.strip())

    def _obey(self, command: str) -> None:
        if decoder := self._queries.get((self._address, command)):
            self._reply(command, " ".join(self._lines(decoder, self._device.read())))
        elif (self._address, command) in self._fixed:
            self._confirm(command, self._fixed[self._address, command], "")
        elif not self._set(command):
            self._say(f"{ak.UNKNOWN} 0" if self._is_ak else '-113,"Undefined header"')

    def _set(self, command: str) -> bool:
        """Whether it is the command for a setpoint."""
        sends = {name: self._split(target.send) for name, target in self._driver.write.items()}
        forms = {
            name: parse_format(text) for name, (address, text) in sends.items() if address == self._address
        }
        # The longest first, or "SET1{value}" would take the commands of "SET12{value}".
        for name, form in sorted(forms.items(), key=lambda it: -len(it[1].before + it[1].after)):
            before, after = form.before.lstrip(), form.after.rstrip()
            text = command.removeprefix(before).removesuffix(after)
            raw = read_number(text, self._driver.decimal) if command == before + text + after else None
            if raw is not None and math.isfinite(raw):
                target = self._driver.write[name]
                self._device.demand({name: target.from_wire(raw)})
                self._confirm(command, target.expect, text)
                return True
        return False

    def _confirm(self, command: str, expect: str | None, number: str) -> None:
        if expect:
            pattern = parse_pattern(expect)
            self._reply(
                command, _fill(pattern.texts, {n: number for n, it in enumerate(pattern.names) if it})
            )
        elif self._is_ak:
            self._reply(command, "")

    def _reply(self, command: str, data: str) -> None:
        self._say(f"{command[:4]} {self._driver.statuses[0]} {data}".rstrip() if self._is_ak else data)

    def _say(self, text: str) -> None:
        self._device.send(self._dialect.incoming.wrap(text, self._address), self._pty.write)

    def _lines(self, decoder: Decoder, sample: Sample) -> list[str]:
        """One for each separator, and one for each set of patterns that differ only in where the value is."""
        rows: defaultdict[str, dict[int, str]] = defaultdict(dict)
        patterns: defaultdict[tuple[str, ...], dict[int, str]] = defaultdict(dict)
        for places, values in zip(decoder.places, (sample.channels, sample.readbacks), strict=True):
            for name, place in places.items():
                number = self._print(place, values.get(name, math.nan))
                if place.pattern:
                    pattern = parse_pattern(place.pattern)
                    patterns[pattern.texts][pattern.names.index("value")] = number
                else:
                    rows[place.separator or " "][place.field or 0] = number
        return [
            *(
                separator.join(row.get(n, FILLER) for n in range(max(row) + 1))
                for separator, row in rows.items()
            ),
            *(_fill(texts, numbers) for texts, numbers in patterns.items()),
        ]

    def _print(self, place: Place, value: float) -> str:
        text = (
            f"{place.to_wire(value):.10g}" if math.isfinite(value) else "#0.0" if self._is_ak else "9.91E37"
        )
        return text.replace(".", self._driver.decimal)

    def _check_playable(self, decoder: Decoder) -> None:
        """Refuse a table whose own driver would not read back what this instrument says."""
        channels, readbacks = (
            {name: place.from_wire(n) for n, (name, place) in enumerate(places.items(), first)}
            for first, places in zip((1, 2001), decoder.places, strict=True)
        )
        lines = self._lines(decoder, Sample(0, channels, readbacks))
        heard = [decoder.decode(0, line) for line in ([" ".join(lines)] if decoder.query else lines)]
        for table, told, got in (
            ("read", channels, [it.channels for it in heard if it]),
            ("readback", readbacks, [it.readbacks for it in heard if it]),
        ):
            for name, value in told.items():
                values = [it[name] for it in got if name in it]
                if not values or not all(math.isclose(it, value) for it in values):
                    raise SetupError(
                        f"{table}.{name}",
                        "cannot make up a line for this and the others of its source; give each its own "
                        "field, or give all the same pattern with {value} in another place",
                    )


def _fill(texts: tuple[str, ...], numbers: Mapping[int, str]) -> str:
    return texts[0] + "".join(numbers.get(n, FILLER) + text for n, text in enumerate(texts[1:]))
