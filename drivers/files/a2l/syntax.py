"""An A2L's text as blocks.

A file has tens of thousands of objects, and a campaign uses a few. So one pass checks the nesting and notes
where each object stands, and only those that are asked for are taken apart.
"""

import bisect
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from drivers.files.charsets import decode

MAX_BYTES = 300_000_000
MAX_DEPTH = 40
MAX_INCLUDES = 2000
MAX_INCLUDE_DEPTH = 16

# As ranges, these sets become tables, which match a third faster than [^"/] and [^"\\] do.
_OUTSIDE, _INSIDE = rb"[\0-!#-.0-\xff]*+", rb"[\0-!#-\[\]-\xff]*+"
_STRING = rb'"' + _INSIDE + rb'(?:(?:\\.|"")' + _INSIDE + rb')*+"'
_COMMENT = rb"/\*.*?\*/|//[^\r\n]*+"
_NEXT_WORD = rb"\s*+(?:(?:" + _COMMENT + rb')\s*+)*+([^\s"/]*+)'
_MARK = re.compile(
    _OUTSIDE + rb"(?:(?:" + _STRING + rb"|" + _COMMENT + rb"|/(?!\*|(?i:begin|end|include)\b))"
    + _OUTSIDE + rb")*+"
    rb"(?:(/(?i:begin))" + _NEXT_WORD + rb"|(/(?i:end))" + _NEXT_WORD
    + rb'|(/(?i:include))\s*+("[^"\r\n]*+"|\S*+)|(.)|\Z)',
    re.DOTALL,
)  # fmt: skip
_BEGIN, _END, _INCLUDE, _UNCLOSED = 2, 4, 6, 7
_NAME = re.compile(_NEXT_WORD, re.DOTALL)
_TOKEN = re.compile(_COMMENT + rb"|(" + _STRING + rb')|(/?[^\s"/]++)', re.DOTALL)
_WHOLE_NUMBER = re.compile(r"[-+]?(0[xX][0-9a-fA-F]{1,32}|[0-9]{1,40})")
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")

Extent = tuple[int, int]
Index = dict[str, dict[str, list[Extent]]]
"""Where a module's blocks stand, by their kind and their first word."""


class A2lError(Exception):
    """The file, or an object that was asked for, cannot be used."""


class Quoted(str):
    """Text in quotes, which is never a keyword."""


@dataclass
class Block:
    """From `/begin KIND` to `/end KIND`."""

    kind: str
    source: "Source"
    start: int
    words: list[str] = field(default_factory=list)
    children: list["Block"] = field(default_factory=list)

    def error(self, problem: str) -> A2lError:
        title = " ".join([self.kind, *self.words[:1]])[:200].strip()
        return A2lError(f"{self.source.where(self.start)}: {title} {problem}")

    def word(self, position: int) -> str:
        if position >= len(self.words):
            raise self.error("ends too early")
        return self.words[position]

    def number(self, position: int) -> float:
        """A whole number stays exact."""
        word = self.word(position)
        if _WHOLE_NUMBER.fullmatch(word):
            return int(word, 16 if "x" in word.lower() else 10)
        if not _NUMBER.fullmatch(word):
            raise self.error(f'has "{word[:40]}" where a number belongs')
        return float(word)

    def whole(self, position: int, most: int = 2**64 - 1) -> int:
        if not 0 <= (number := self.number(position)) <= most or number % 1:
            raise self.error(f"has {self.words[position][:40]} where a whole number up to {most} belongs")
        return int(number)

    def after(self, keyword: str) -> int:
        """The position after a keyword, or 0 if it is absent."""
        return next(self.after_each(keyword), 0)

    def after_each(self, keyword: str) -> Iterator[int]:
        return (n + 1 for n, it in enumerate(self.words) if it == keyword and not isinstance(it, Quoted))

    def option(self, keyword: str, default: str = "") -> str:
        return self.word(position) if (position := self.after(keyword)) else default

    def whole_option(self, keyword: str, most: int = 2**64 - 1) -> int | None:
        return self.whole(position, most) if (position := self.after(keyword)) else None

    def wholes_after(self, keyword: str) -> list[int]:
        first = last = self.after(keyword)
        while first and last < len(self.words) and _WHOLE_NUMBER.fullmatch(self.words[last]):
            last += 1
        return [self.whole(position) for position in range(first, last)]

    def all(self, kind: str) -> list["Block"]:
        """Those within it, at any depth."""
        return [found for it in self.children for found in ([it] if it.kind == kind else it.all(kind))]

    def refuse(self, *features: str) -> None:
        """Raise if it has any of these keywords or blocks."""
        for feature in features:
            if self.after(feature) or any(it.kind == feature for it in self.children):
                raise self.error(f"uses {feature}, which is not supported")


class Source:
    """A file with all that it includes. Raises `A2lError`."""

    def __init__(self, path: Path) -> None:
        self.modules: dict[str, Index] = {}
        self._pieces: list[tuple[int, Path, bytes, int]] = []
        """Where each begins in the whole, its file, that file's text, and where it begins in that."""
        self._parts: list[memoryview] = []
        self._length = self._includes = 0
        self._open: list[tuple[bytes, int, str]] = []
        self._index: Index = {}
        self._scan([path], self._read(path))
        if self._open:
            kind, start, _ = self._open[-1]
            raise A2lError(
                f"{self.where(start)}: /begin {_text(kind[:40])} has no /end; the file is cut short"
            )
        if not self.modules:
            raise A2lError(f"{path.name} is no A2L: it has no /begin MODULE within a /begin PROJECT")
        self._whole = self._parts[0] if len(self._parts) == 1 else b"".join(self._parts)

    @property
    def paths(self) -> list[Path]:
        """The file, and then those that it includes."""
        return list(dict.fromkeys(path for _, path, _, _ in self._pieces))

    def where(self, position: int) -> str:
        start, path, text, offset = self._pieces[
            bisect.bisect(self._pieces, position, key=lambda it: it[0]) - 1
        ]
        end = offset + position - start
        breaks = text.count(b"\n", 0, end) or text.count(b"\r", 0, end)
        return f"{path.name}, line {breaks + 1}"

    def block(self, extent: Extent) -> Block:
        stack = [Block("", self, extent[0])]
        tokens = (it for it in _TOKEN.finditer(self._whole, *extent) if it.lastindex)
        for token in tokens:
            if token[1]:
                stack[-1].words.append(Quoted(re.sub(r'\\([\\"\'])|"(")', r"\1\2", _text(token[1][1:-1]))))
            elif (mark := token[2].lower()) not in (b"/begin", b"/end"):
                stack[-1].words.append(_text(token[2]))
            elif (kind := next(tokens, None)) and mark == b"/begin":
                stack[-1].children.append(Block(_text(kind[0]), self, token.start()))
                stack.append(stack[-1].children[-1])
            elif len(stack) > 1:
                stack.pop()
        return stack[0].children[0]

    def _scan(self, chain: list[Path], text: bytes) -> None:
        opened, begun = self._open, 0
        shift = self._begin_piece(chain[-1], text, begun)
        for mark in _MARK.finditer(text):
            if (found := mark.lastindex) == _BEGIN:
                name = _NAME.match(text, mark.end()) if len(opened) in (1, 2) else None
                opened.append((mark[2], mark.start(1) + shift, _text(name[1]) if name else ""))
                if len(opened) > MAX_DEPTH:
                    raise A2lError(f"{self.where(opened[-1][1])}: blocks are nested over {MAX_DEPTH} deep")
                if not mark[2]:
                    raise A2lError(f"{self.where(opened[-1][1])}: /begin names no block")
            elif found == _END:
                if not opened or opened[-1][0] != mark[4]:
                    raise self._mismatch(mark[4], mark.start(3) + shift)
                kind, start, first_word = opened.pop()
                if len(opened) == 2 and opened[1][0] == b"MODULE":
                    extents = self._index.setdefault(_text(kind), {}).setdefault(first_word, [])
                    extents.append((start, mark.end() + shift))
                elif len(opened) == 1 and kind == b"MODULE":
                    self.modules[first_word], self._index = self._index, {}
            elif found == _INCLUDE:
                self._end_piece(memoryview(text)[begun : mark.start(5)])
                self._include(chain, _text(mark[6]).strip('"'), mark.start(5) + shift)
                shift = self._begin_piece(chain[-1], text, begun := mark.end())
            elif found == _UNCLOSED:
                what = "a text in quotes" if mark[7] == b'"' else "a comment"
                raise A2lError(f"{self.where(mark.start(7) + shift)}: {what} begins here and never ends")
        self._end_piece(memoryview(text)[begun:])

    def _mismatch(self, kind: bytes, position: int) -> A2lError:
        problem = "ends nothing"
        if self._open:
            problem = (
                f"does not end /begin {_text(self._open[-1][0][:40])} of {self.where(self._open[-1][1])}"
            )
        return A2lError(f"{self.where(position)}: /end {_text(kind[:40])} {problem}")

    def _begin_piece(self, path: Path, text: bytes, offset: int) -> int:
        self._pieces.append((self._length, path, text, offset))
        return self._length - offset

    def _end_piece(self, part: memoryview) -> None:
        self._parts.append(part)
        self._length += len(part)

    def _include(self, chain: list[Path], name: str, position: int) -> None:
        if name.lower().endswith(".aml") or any(kind == b"A2ML" for kind, _, _ in self._open):
            return  # It only describes the grammar of IF_DATA, and seldom comes with the file.
        self._includes += 1
        try:
            if (name := name.replace("\\", "/")).startswith("//"):
                raise A2lError("it is on another machine; copy it beside this file")
            if len(chain) > MAX_INCLUDE_DEPTH or self._includes > MAX_INCLUDES:
                raise A2lError("the includes go round in a circle, or there are too many")
            text = self._read(path := _in_any_case(chain[-1].parent / name))
        except A2lError as error:
            raise A2lError(f"{self.where(position)}: cannot include {name[:200]}: {error}") from None
        self._scan([*chain, path], text + b"\n")

    def _read(self, path: Path) -> bytes:
        try:
            if not path.is_file():
                raise A2lError(f"there is no file {path}")
            if self._length + path.stat().st_size > MAX_BYTES:
                raise A2lError(f"{path.name} takes the description beyond {MAX_BYTES // 10**6} MB")
            return decode(path.read_bytes()).text.encode()
        except (OSError, ValueError) as error:
            raise A2lError(f"cannot read {path.name}: {getattr(error, 'strerror', error)}") from None


def _in_any_case(path: Path) -> Path:
    """Windows, where A2Ls are made, does not tell cases apart."""
    try:
        return (
            path
            if path.exists()
            else next(it for it in path.parent.iterdir() if it.name.lower() == path.name.lower())
        )
    except (OSError, ValueError, StopIteration):
        return path


def _text(raw: bytes) -> str:
    """A file is held as UTF-8. A message may quote a part that ends inside a character."""
    return raw.decode(errors="replace")
