"""One MODULE of an A2L: its blocks by name, and the objects within its structures and arrays."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

from drivers.files.a2l.segments import Origin
from drivers.files.a2l.syntax import MAX_DEPTH, A2lError, Block, Source
from drivers.files.spelling import short_suggestion

OBJECTS = "CHARACTERISTIC MEASUREMENT INSTANCE AXIS_PTS BLOB"
_TYPES = "TYPEDEF_STRUCTURE TYPEDEF_CHARACTERISTIC TYPEDEF_MEASUREMENT TYPEDEF_AXIS TYPEDEF_BLOB"
_ELEMENT = re.compile(r"\[([0-9]{1,9})\]|\._([0-9]{1,9})_(?![^.\[])")
MAX_COMPARED = 3000
"""Looking for the nearest of all the names of a large file would take longer than reading it."""


@dataclass(frozen=True)
class Found:
    """An object, or the type of a part of an INSTANCE."""

    block: Block
    outer: Block
    """The object itself, or the INSTANCE."""
    origin: Origin
    element: int | None = None
    """Which of its values is meant, if it is an array."""
    length: int = 1


class Module:
    """Every method raises `A2lError`."""

    def __init__(self, path: Path, name: str | None) -> None:
        self.file_name = path.name
        self._source = Source(path)
        self.paths, modules = self._source.paths, self._source.modules
        if name is None:
            filled = [it for it, index in modules.items() if index.keys() & OBJECTS.split()] or list(modules)[
                :1
            ]
            if len(filled) > 1:
                raise A2lError(
                    f"{path.name} has the modules {', '.join(filled[:9])}; name one by the key module"
                )
            name = filled[0]
        if name not in modules:
            raise A2lError(f'{path.name} has no module "{name}"; {short_suggestion(name, modules)}')
        self._index = modules[name]

    def names(self, kinds: str) -> list[str]:
        return [name for kind in kinds.split() for name in self._index.get(kind, ())]

    def every(self, kind: str, name: str | None = None) -> list[Block]:
        named = self._index.get(kind, {})
        return [self._source.block(it) for key in named for it in named[key] if name in (None, key)]

    def single(self, kind: str) -> Block:
        """An empty one if there is none."""
        return (self.every(kind) or [Block(kind, self._source, 0)])[0]

    def find(self, name: str, user: Block, kinds: str) -> Block:
        if block := self._get(name, kinds):
            return block
        raise user.error(f'refers to "{name[:200]}", but there is no such {kinds.split()[0]}')

    def locate(self, name: str) -> Found:
        """By its own name, or as `instance.component` or `array[2]`."""
        for end in (len(name), *(it.start() for it in reversed(list(re.finditer(r"[.\[]", name))))):
            if block := self._get(name[:end], OBJECTS):
                found = Found(block, block, _origin(block))
                return self._descend(found, name, name[end:])
        raise A2lError(f'{self.file_name} has no "{name}"; {self._suggestion(name)}')

    def _descend(self, found: Found, name: str, rest: str) -> Found:
        for _ in range(MAX_DEPTH):
            holder = found.block
            holder.refuse("OVERWRITE")
            if holder.option("ADDRESS_TYPE", "DIRECT") != "DIRECT":
                raise holder.error("is reached through a pointer (ADDRESS_TYPE), which is not supported")
            element, length, rest = _take_element(holder, name, rest)
            if holder.kind not in ("INSTANCE", "STRUCTURE_COMPONENT"):
                if rest or (element is not None and found.element is not None):
                    raise holder.error(f'has no part "{rest or name}"')
                return found if element is None else replace(found, element=element, length=length)
            kind = self.find(holder.word(2 if holder.kind == "INSTANCE" else 1), holder, _TYPES)
            if kind.kind != "TYPEDEF_STRUCTURE":
                found = replace(found, block=kind, element=element, length=length)
                continue
            parts = {it.word(0): it for it in kind.all("STRUCTURE_COMPONENT")}
            fitting = [it for it in parts if re.match(rf"\.{re.escape(it)}($|[.\[])", rest)]
            if not fitting:
                before = name.removesuffix(rest)
                hint = short_suggestion(name, [f"{before}.{it}" for it in parts])
                raise A2lError(f"{before} is a structure: name one of its parts; {hint}")
            part = parts[max(fitting, key=len)]
            origin = found.origin.plus((element or 0) * kind.whole(2) + part.whole(2))
            found, rest = Found(part, found.outer, origin), rest[1 + len(part.word(0)) :]
        raise found.outer.error(f"is nested over {MAX_DEPTH} deep")

    def _get(self, name: str, kinds: str) -> Block | None:
        extents = [it for kind in kinds.split() for it in self._index.get(kind, {}).get(name, ())]
        blocks = [self._source.block(it) for it in extents[:9]]
        for other in blocks[1:]:
            if other.words != blocks[0].words:
                raise other.error(f"is described differently in {self._source.where(blocks[0].start)}")
        return blocks[0] if blocks else None

    def _suggestion(self, name: str) -> str:
        pairs = {name[n : n + 2].lower() for n in range(len(name))}
        names = self.names(OBJECTS)
        if len(names) > MAX_COMPARED:
            names.sort(key=lambda it: (-sum(map(it.lower().__contains__, pairs)), len(it)))
        return short_suggestion(name, names[:MAX_COMPARED])


def _origin(block: Block) -> Origin:
    if block.kind == "MEASUREMENT":
        block.refuse("VIRTUAL")
        offset = block.whole_option("ECU_ADDRESS", 2**32 - 1) or 0
    else:
        block.refuse("VIRTUAL_CHARACTERISTIC")
        offset = block.whole(2 if block.kind in ("AXIS_PTS", "BLOB") else 3, 2**32 - 1)
    if any(origin := Origin(block.whole_option("ECU_ADDRESS_EXTENSION", 255), offset)):
        return origin
    for data in block.all("IF_DATA"):
        for blob in (it for it in ("KP_BLOB", "DP_BLOB") if data.after(it) or data.all(it)):
            raise block.error(
                f"has its address only in the {blob} of IF_DATA {data.word(0)[:40]}, which is for another "
                "interface than XCP; ask the ECU's maker for an A2L for XCP"
            )
    raise block.error("has no address, or address 0; use the A2L that was made after linking")


def _take_element(holder: Block, name: str, rest: str) -> tuple[int | None, int, str]:
    """The index at the start of `rest`, the array's length, and what follows."""
    is_lookup = holder.kind.endswith("CHARACTERISTIC") and holder.word(2) != "VAL_BLK"
    given = (
        holder.wholes_after("MATRIX_DIM")
        or holder.wholes_after("ARRAY_SIZE")
        or holder.wholes_after("NUMBER")
    )
    sizes = [] if is_lookup or "AXIS" in holder.kind else [it for it in given if it > 1]
    if len(sizes) > 1:
        raise holder.error("is an array of several dimensions, which is not supported")
    index = _ELEMENT.match(rest)
    if not sizes:
        return None, 1, rest[index.end() :] if index and given and not int(index[1] or index[2]) else rest
    if not index or int(index[1] or index[2]) >= sizes[0]:
        before = name.removesuffix(rest)
        raise holder.error(
            f'is an array: name one of its values, "{before}[0]" to "{before}[{sizes[0] - 1}]"'
        )
    return int(index[1] or index[2]), sizes[0], rest[index.end() :]
