"""From the raw number in memory to its physical value: a COMPU_METHOD."""

import ast
import math
import operator
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from drivers.files.a2l.syntax import Block

Find = Callable[[str, Block, str], Block]
"""Gives the block of a name, of one of some kinds, or raises in the name of the block that refers to it."""
Function = Callable[[float], float]

MAX_FORMULA = 500
_OPERATORS = {ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv}
_FUNCTIONS: dict[str, Callable[..., float]] = {
    "abs": abs,
    "ln": math.log,
    **{it: getattr(math, it) for it in ("sqrt", "exp", "pow", "sin", "cos", "tan")},
}


@dataclass(frozen=True)
class Conversion:
    """A line, `factor` * raw + `offset`, unless it has a `curve`."""

    kind: str = "IDENTICAL"
    unit: str = ""
    factor: float = 1.0
    offset: float = 0.0
    curve: Function | None = None
    states: tuple[tuple[float, float], ...] = ()
    """Ranges of raw values that stand for a state, such as a failed sensor."""
    inverse: Function | None = None
    """From physical to raw, for a `curve` that can be written. It is infinite at the `pole`."""
    pole: float = math.nan

    def physical(self, raw: float) -> float:
        """NaN where the raw value stands for no number."""
        if any(low <= raw <= high for low, high in self.states):
            return math.nan
        try:
            value = self.curve(raw) if self.curve else raw * self.factor + self.offset
        except (ArithmeticError, ValueError):
            return math.nan
        return value if math.isfinite(value) else math.nan


def conversion_of(name: str, user: Block, find: Find) -> Conversion:
    """Raises `A2lError`."""
    if name == "NO_COMPU_METHOD":
        return Conversion()
    method = find(name, user, "COMPU_METHOD")
    plain = Conversion(method.word(2), str(method.word(4)).strip())
    if table := method.option("STATUS_STRING_REF"):
        plain = replace(plain, states=_states(find(table, method, "COMPU_VTAB COMPU_VTAB_RANGE")))
    match plain.kind:
        case "IDENTICAL" | "TAB_VERB":  # A campaign works with the numbers behind the texts.
            return plain
        case "LINEAR":
            return _line(plain, method, *_numbers(method, "COEFFS_LINEAR", 2))
        case "RAT_FUNC":
            return _rational(plain, method)
        case "TAB_INTP" | "TAB_NOINTP":
            return replace(
                plain, curve=_table(plain.kind, find(method.option("COMPU_TAB_REF"), method, "COMPU_TAB"))
            )
        case "FORM":
            return _formula(plain, method)
    raise method.error(f"is of the kind {plain.kind}, which is not supported")


def _numbers(method: Block, keyword: str, count: int) -> list[float]:
    if not (first := method.after(keyword)):
        raise method.error(f"lacks {keyword}")
    return [float(method.number(first + n)) for n in range(count)]


def _line(plain: Conversion, method: Block, factor: float, offset: float) -> Conversion:
    if not factor or not math.isfinite(factor + offset):
        raise method.error("gives the same value, or none, for every raw value")
    return replace(plain, factor=factor, offset=offset)


def _rational(plain: Conversion, method: Block) -> Conversion:
    """Its coefficients give the raw value of a physical one, so it is turned round."""
    a, b, c, d, e, f = _numbers(method, "COEFFS", 6)
    if a or d:
        raise method.error("is a RAT_FUNC with squares, which is not supported")
    if b * f == c * e:
        raise method.error("gives the same raw value, or none, for every value")
    if not e:
        return _line(plain, method, f / b, -c / b)
    return replace(
        plain,
        curve=lambda raw: (c - f * raw) / (e * raw - b),
        inverse=lambda value: (b * value + c) / (e * value + f) if e * value + f else math.inf,
        pole=-f / e,
    )


def _states(table: Block) -> tuple[tuple[float, float], ...]:
    if table.kind == "COMPU_VTAB":
        return tuple((raw := table.number(4 + 2 * n), raw) for n in range(table.whole(3)))
    return tuple((table.number(3 + 3 * n), table.number(4 + 3 * n)) for n in range(table.whole(2)))


def _table(kind: str, table: Block) -> Function:
    pairs = dict(sorted((table.number(4 + 2 * n), table.number(5 + 2 * n)) for n in range(table.whole(3))))
    if not pairs:
        raise table.error("is empty")
    default = table.number(position) if (position := table.after("DEFAULT_VALUE_NUMERIC")) else math.nan
    if kind == "TAB_NOINTP":
        return lambda raw: pairs.get(raw, default)
    raws, values = np.array(list(pairs.items()), dtype=float).T
    return lambda raw: float(np.interp(raw, raws, values, default, default))


def _formula(plain: Conversion, method: Block) -> Conversion:
    text = "".join(it.word(0) for it in method.all("FORMULA")[:1]).strip()
    try:
        if len(text) > MAX_FORMULA:
            raise ValueError
        function, degree = _compile(ast.parse(text.lower(), mode="eval").body)
        if degree <= 1:
            return _line(plain, method, (function(2.0**20) - function(0)) / 2**20, function(0))
    except (SyntaxError, ValueError, TypeError, ArithmeticError, RecursionError, MemoryError):
        raise method.error(
            f'has the FORMULA "{text[:80]}", which is not supported: '
            f"it may use X1, numbers, + - * / and {', '.join(_FUNCTIONS)}"
        ) from None
    return replace(plain, curve=function)


def _compile(node: ast.expr) -> tuple[Function, float]:
    """With its degree in the raw value: infinite if it is no polynomial."""
    match node:
        case ast.Constant(int() | float() as number):
            return lambda _: float(number), 0
        case ast.Name("x" | "x1"):
            return float, 1
        case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
            return _compile(
                ast.BinOp(ast.Constant(-1 if isinstance(sign, ast.USub) else 1), ast.Mult(), operand)
            )
        case ast.BinOp(first, op, second) if type(op) in _OPERATORS:
            (left, m), (right, n), apply = _compile(first), _compile(second), _OPERATORS[type(op)]
            degree = {ast.Mult: m + n, ast.Div: math.inf if n else m}.get(type(op), max(m, n))
            return lambda raw: apply(left(raw), right(raw)), degree
        case ast.Call(ast.Name(name), given, []) if name in _FUNCTIONS and len(given) == 1 + (name == "pow"):
            parts = [_compile(it) for it in given]
            degree = math.inf if any(degree for _, degree in parts) else 0
            return lambda raw: _FUNCTIONS[name](*(part(raw) for part, _ in parts)), degree
    raise ValueError
