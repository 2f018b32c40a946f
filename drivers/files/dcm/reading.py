"""Reads DCM files as calibration tools write them, and as people edit them.

A file may hold a whole ECU. So a parameter is parsed only when it is asked for, and a flaw in another
one does no harm.
"""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from drivers.files.charsets import decode
from drivers.files.dcm.parameter import Axis, Parameter
from drivers.files.spelling import short_suggestion

MAX_BYTES = 50_000_000
MAX_VALUES = 10_000
"""Of one parameter."""

_SHARED_AXIS = "STUETZSTELLENVERTEILUNG"
_DIMENSIONS = {"FESTWERT": 0} | {
    prefix + kind: count
    for prefix in ("", "FEST", "GRUPPEN")
    for kind, count in (("KENNLINIE", 1), ("KENNFELD", 2))
}
_KINDS = "|".join([*_DIMENSIONS, _SHARED_AXIS, "FESTWERTEBLOCK", "TEXTSTRING"])
_HEADING = re.compile(rf"^[^\S\n]*({_KINDS})[^\S\n]+(\S+)([^\n]*)", re.IGNORECASE | re.MULTILINE)
_NUMBER = re.compile(r"[-+]?(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?")
_REMARK = re.compile(r"[!*;]|//")
_TEXTS = ("LANGNAME", "EINHEIT_X", "EINHEIT_Y", "EINHEIT_W", "SSTX", "SSTY")


class DcmError(Exception):
    """The message names the line and the cause, but not the file."""


class NoDcm(DcmError):
    """The file is of another kind."""


@dataclass
class _Block:
    """The lines of one parameter, sorted by their keywords."""

    kind: str
    name: str
    sizes: list[int]
    texts: defaultdict[str, str] = field(default_factory=lambda: defaultdict(str))
    x: list[float] = field(default_factory=list)
    y: list[float] = field(default_factory=list)
    rows: list[list[float]] = field(default_factory=lambda: [[]])
    """The values before any ST/Y, and those after each."""


class DcmFile:
    """The parameters of a file, by their labels. Everything here raises `DcmError`."""

    def __init__(self, content: bytes | str) -> None:
        if len(content) > MAX_BYTES:
            raise DcmError(f"it is larger than the limit of {MAX_BYTES:,} bytes; export fewer labels")
        text = content if isinstance(content, str) else decode(content).text
        self._text = re.sub(r"\r{1,9}\n|\r", "\n", text.lstrip("\ufeff").rstrip("\x1a"))
        self._headings: dict[str, list[re.Match[str]]] = {}
        for heading in _HEADING.finditer(self._text):
            self._headings.setdefault(heading[2].strip('"'), []).append(heading)
        if not self._headings:
            raise NoDcm("it is no DCM file, or an empty one: it has no FESTWERT, KENNLINIE or KENNFELD")

    @property
    def labels(self) -> list[str]:
        return list(self._headings)

    def parameter(self, label: str) -> Parameter:
        """A block of values gets axes that count from 0, and a shared axis is a curve of itself."""
        if label not in self._headings:
            raise DcmError(f'there is no "{label}"; {short_suggestion(label, self._headings)}')
        first, *others = self._headings[label]
        parameter = self._parsed(first)
        for heading in others:
            if self._parsed(heading) != parameter:
                raise DcmError(
                    f"{label} stands at lines {self._line(first)} and {self._line(heading)} with "
                    "different contents, as for two variants; keep the one that this engine runs"
                )
        return parameter

    def has_breakpoints(self, label: str) -> bool:
        """Whether it is a scalar, a curve or a map, which an ECU reads at an operating point."""
        return self._kind(label) in _DIMENSIONS

    def _kind(self, label: str) -> str:
        return self._headings[label][0][1].upper() if label in self._headings else ""

    def _line(self, heading: re.Match[str]) -> int:
        return self._text.count("\n", 0, heading.start()) + 1

    def _parsed(self, heading: re.Match[str]) -> Parameter:
        sizes = [int(it) for it in re.findall(r"[0-9]{1,9}", _REMARK.split(heading[3])[0])]
        block = _Block(heading[1].upper(), heading[2].strip('"'), sizes)

        def flaw(lines_on: int, cause: object) -> DcmError:
            return DcmError(f"line {self._line(heading) + lines_on}, {block.name}: {cause}")

        if math.prod(sizes) > MAX_VALUES:
            raise flaw(0, f"it has more than the limit of {MAX_VALUES:,} values")
        for lines_on, line in enumerate(self._lines_after(heading), 1):
            try:
                if _take(block, line):
                    break
            except ValueError as error:
                raise flaw(lines_on, error) from None
        else:
            raise flaw(0, "it has no END, so the file may be cut off")
        try:
            return self._assembled(block)
        except ValueError as error:
            raise flaw(0, error) from None

    def _lines_after(self, heading: re.Match[str]) -> Iterator[str]:
        following = _HEADING.search(self._text, heading.end())
        yield from self._text[heading.end() : following.start() if following else None].split("\n")[1:]

    def _assembled(self, block: _Block) -> Parameter:
        texts, values = block.texts, [value for row in block.rows for value in row]
        if block.kind == _SHARED_AXIS:
            axes, values = [self._axis(block, "X", block.x)], block.x
        elif block.kind in _DIMENSIONS:
            listed = {"X": block.x, "Y": block.y}
            axes = [self._axis(block, it, listed[it]) for it in "XY"[: _DIMENSIONS[block.kind]]]
        else:
            axes = [Axis(range(size)) for size in block.sizes[:2]]
        shape = [len(axis.values) for axis in axes]
        if block.sizes and block.sizes != shape:
            raise ValueError(f"its heading gives the size {_size(block.sizes)}, and its axes {_size(shape)}")
        if len(values) != math.prod(shape):
            raise ValueError(f"it has {len(values)} values, where its axes need {math.prod(shape)}")
        if len(block.rows) > 2 and [len(row) for row in block.rows] != [0] + [shape[0]] * shape[-1]:
            raise ValueError(f"each ST/Y must be followed by {shape[0]} values")
        values = np.reshape(values, shape[::-1]).T.ravel().tolist()
        return Parameter(block.name, axes, values, texts["EINHEIT_W"], texts["LANGNAME"])

    def _axis(self, block: _Block, letter: str, listed: Sequence[float]) -> Axis:
        """Tools repeat a shared axis in each map that uses it. Where one does not, it is looked up."""
        shared = block.texts[f"SST{letter}"] if block.kind.startswith("GRUPPEN") else ""
        unit = block.texts[f"EINHEIT_{letter}"]
        if listed:
            return Axis(listed, unit, shared, fixed=block.kind.startswith("FESTK"))
        if self._kind(shared) != _SHARED_AXIS:
            missing = f', and its shared axis "{shared}" is not in the file' if shared else ""
            raise ValueError(f"it has no ST/{letter}{missing}")
        (axis,) = self.parameter(shared).axes
        return replace(axis, unit=unit or axis.unit, shared=shared)


def _take(block: _Block, line: str) -> bool:
    """Add a line to its block, and say whether it is the last."""
    line = re.sub(r"^\s*\*\s*(?=SST[XY]\s)", "", line)  # A shared axis is named in a comment.
    keyword, rest = [*line.split(maxsplit=1), "", ""][:2]
    keyword = keyword.upper()
    if keyword in _TEXTS:
        quoted = re.match(r'"(.*)"', rest)
        block.texts[keyword] = quoted[1] if quoted else rest.strip()
    elif keyword == "ST/X":
        block.x += _numbers(rest)
    elif keyword == "ST/Y":
        block.y += _numbers(rest)
        block.rows.append([])
    elif keyword == "WERT":
        block.rows[-1] += _numbers(rest)
    elif keyword in ("TEXT", "ST_TX/X", "ST_TX/Y"):
        raise ValueError("it holds text, not numbers")
    elif _NUMBER.fullmatch(keyword):
        raise ValueError("a line of numbers must start with WERT, ST/X or ST/Y")
    return _REMARK.split(keyword)[0] == "END"


def _numbers(text: str) -> list[float]:
    words = _REMARK.split(text)[0].replace("−", "-").split()
    for word in words:
        if not _NUMBER.fullmatch(word) or not math.isfinite(float(word.replace(",", "."))):
            raise ValueError(f'"{word[:40]}" is not a number')
        if re.fullmatch(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}", word):
            raise ValueError(f'"{word}" may be thousands or decimals; write decimals with a point')
    return [float(word.replace(",", ".")) for word in words]


def _size(shape: Sequence[int]) -> str:
    return " by ".join(map(str, shape)) or "1"
