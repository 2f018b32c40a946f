"""Turns TOML files into checked tables, and their mistakes into messages that name the key."""

import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic.fields import FieldInfo
from pydantic_core import ErrorDetails

from drivers.files.charsets import NotText, decode
from drivers.files.errors import InputError
from drivers.files.spelling import suggestion

MAX_BYTES = 1_000_000
MAX_LINE = 10_000
MAX_DEPTH = 16
"""Of brackets within brackets, and of the parts of a dotted key."""
MAX_KEYS = 50_000
"""Each part of a dotted key counts."""
MAX_REPORTED = 10
_MOST_ODDNESS = 0.5
"""A campaign's words are shown and sent, so one that comes out garbled is refused."""

M = TypeVar("M", bound=BaseModel)

_TEXT_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]|\\.|"(?!""))*+"{0,5}|"(?:[^"\\\n]|\\.)*+"?'
    r"|'''(?:[^']|'(?!''))*+'{0,5}|'[^'\n]*+'?|#[^\n]*+",
    re.DOTALL,
)
_WORD_AND_MARK = re.compile(r"([^][{}=,]*+)([][{}=,]|$)")
_SYNTAX_HINTS = (
    (r"=\s*[-+]?\d+,\d", "write decimals with a point, not a comma"),
    (r"[“”„‘’]", 'use straight quotes (")'),
    (r"[−–]\s*\d", "use a plain hyphen (-) as the minus sign"),
    (r'"[^"]*\\', "write a path with / or in 'single quotes'"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true and false in lower case"),
    (r"=\s*[-+]?\.\d", "write a 0 before the decimal point"),
    (r"[^\S \t]", "replace the special space by a plain one"),
    (r"=\s*(?!true|false)[A-Za-z]", 'put text in "quotes"'),
)


def read_text(path: Path) -> str:
    """A file as editors save it, with any line end."""
    try:
        text = decode(read_bytes(path), _MOST_ODDNESS).text
    except NotText as error:
        raise InputError(str(error)) from None
    return re.sub(r"\r{1,9}\n|\r", "\n", text.lstrip("\ufeff").rstrip("\x1a"))


def read_bytes(path: Path, most: int = MAX_BYTES) -> bytes:
    try:
        with path.open("rb") as file:
            raw = file.read(most + 1)
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}") from error
    if len(raw) > most:
        raise InputError(f"it is larger than the limit of {most:,} bytes")
    return raw


def parse(text: str) -> dict[str, Any]:
    """Parse TOML, naming the line of a mistake."""
    lines = text.split("\n")
    for number, line in enumerate(lines, 1):
        if len(line) > MAX_LINE:
            raise InputError(f"line {number} is longer than the limit of {MAX_LINE:,} characters")
    _check_nesting(text)
    try:
        return tomllib.loads(text)
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = lines[int(place[1]) - 1] if place else lines[-1]
        hint = next((f"; {hint}" for pattern, hint in _SYNTAX_HINTS if re.search(pattern, line)), "")
        raise InputError(f"not valid TOML: {error}{hint}") from error


def _check_nesting(text: str) -> None:
    """The parser's cost grows with the square of a key's parts, and it takes a kilobyte for each part."""
    bare = _TEXT_OR_COMMENT.sub(lambda found: "\n" * found[0].count("\n"), text)
    depth = keys = 0
    for number, line in enumerate(bare.split("\n"), 1):
        is_heading = not depth and line.lstrip().startswith("[")
        for word, mark in _WORD_AND_MARK.findall(line):
            depth += (mark in ("[", "{")) - (mark in ("]", "}"))
            parts = word.count(".") + 1
            keys += parts if mark == "=" or (is_heading and mark == "]") else 0
            if max(depth, parts) > MAX_DEPTH:
                raise InputError(f"line {number} is nested too deeply; the limit is {MAX_DEPTH} levels")
        if keys > MAX_KEYS:
            raise InputError(f"it has more than the limit of {MAX_KEYS:,} keys")


def validate(model: type[M], table: Mapping[str, Any], at: str = "", also: Sequence[str] = ()) -> M:
    """Check the table that stands `at` a key of the file, where the keys `also` are known too."""
    try:
        return model.model_validate(table)
    except ValidationError as error:
        # A later format explains the unknown keys, and a mistyped key explains the missing one.
        details = sorted(
            error.errors(), key=lambda it: (it["loc"] != ("format",), it["type"] != "extra_forbidden")
        )
        lines = [_explain(model, detail, at, also) for detail in details[:MAX_REPORTED]]
        raise InputError("\n".join(lines)) from None


def _explain(model: type[BaseModel], detail: ErrorDetails, at: str, also: Sequence[str]) -> str:
    path = [str(part) for part in detail["loc"] if part != "[key]"]
    match detail["type"]:
        case "extra_forbidden":
            known = [*_keys_at(model, path[:-1]), *(also if len(path) == 1 else ())]
            problem = f"unknown key; {suggestion(path[-1], known)}"
        case "missing":
            problem = "this key is required"
        case "value_error":
            problem = str(detail["ctx"]["error"])
        case "model_type" | "dict_type":
            problem = "should be a table, { key = value, ... }"
        case _:
            problem = re.sub(r"^\w+ should", "should", detail["msg"]).replace(" after validation", "")
            if isinstance(detail["input"], str | int | float):
                problem += f", not {detail['input']!r:.60}"
    key = ".".join([at, *path] if at else path)
    return f"{key}: {problem}" if key else problem


def _keys_at(model: type[BaseModel], path: Sequence[str]) -> list[str]:
    """The keys of the table that `path` leads to, through any user-named entries on the way."""
    models, named = [model], False
    for part in path:
        fields = [] if named else [_fields(m)[part] for m in models if part in _fields(m)]
        named = any(str(field.annotation).startswith("dict") for field in fields)
        models = [inner for field in fields for inner in _models_in(field.annotation)] or models
    return [key for m in models for key in _fields(m)]


def _fields(model: type[BaseModel]) -> dict[str, FieldInfo]:
    """By their keys in the file."""
    return {field.alias or name: field for name, field in model.model_fields.items()}


def _models_in(annotation: object) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _models_in(argument)


def describe_changes(old: Mapping[str, Any], new: Mapping[str, Any], at: str = "") -> list[str]:
    """A line for each key whose value differs."""
    lines = []
    for key in {**old, **new}:
        before, after = old.get(key), new.get(key)
        if all(isinstance(it, dict | None) for it in (before, after)):
            lines += describe_changes(before or {}, after or {}, f"{at}{key}.")
        elif before != after:
            was, now = ("not given" if it is None else f"{it!r:.80}" for it in (before, after))
            lines.append(f"{at}{key} was {was}, and is now {now}")
    return lines
