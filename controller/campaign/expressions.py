"""The language of interlocks, permits and formulas: checked once, and evaluated on whole arrays."""

import ast
import functools
import threading
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from simpleeval import SimpleEval

from drivers.files.errors import InputError
from drivers.files.spelling import suggestion
from policies.problem import Array, Mask

MAX_LENGTH = 1000
MAX_DEPTH = 50

_ARITHMETIC = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
ROUNDING = 1e-12
"""Two sides are equal if they differ by this share of the largest number involved. So 0.7 + 0.2 + 0.1
is 1."""
_COMPARISONS: dict[type, Callable[[Array, Array], Any]] = {
    ast.Lt: lambda lead, slack: lead < -slack,
    ast.LtE: lambda lead, slack: lead <= slack,
    ast.Gt: lambda lead, slack: lead > slack,
    ast.GtE: lambda lead, slack: lead >= -slack,
    ast.Eq: lambda lead, slack: np.abs(lead) <= slack,
    ast.NotEq: lambda lead, slack: np.abs(lead) > slack,
}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "abs": np.abs,
    "min": lambda *values: functools.reduce(np.minimum, values),
    "max": lambda *values: functools.reduce(np.maximum, values),
}


@functools.lru_cache(maxsize=1024)
def _names_in(node: ast.expr) -> list[str]:
    functions = {it.func for it in ast.walk(node) if isinstance(it, ast.Call)}
    return [it.id for it in ast.walk(node) if isinstance(it, ast.Name) and it not in functions]


class _ArrayEval(SimpleEval, threading.local):  # type: ignore[misc]
    """Truth is 1 or 0, and NaN where arithmetic broke down, so that `not` cannot turn 0/0 into a yes."""

    def __init__(self) -> None:
        super().__init__(operators={**_ARITHMETIC, ast.Not: lambda truth: 1 - truth}, functions=_FUNCTIONS)
        self.nodes |= {
            ast.Constant: lambda node: np.float64(node.value),
            ast.Compare: self._compare,
            ast.BoolOp: self._combine,
        }

    def _check_disallowed_items(self, item: object) -> None:
        """Only floats can arise from what `Expression` accepts, and this search costs more than the rest."""

    def _compare(self, node: ast.Compare) -> Any:
        values = [self._eval(operand) for operand in (node.left, *node.comparators)]
        named = (self.names[it] for it in _names_in(node))
        size = functools.reduce(np.maximum, (np.abs(it) for it in (*values, *named)))
        truth, slack = (
            np.ones(()),
            ROUNDING * np.where(np.isinf(size), 0.0, size) + self.slacks.get(node, 0.0),
        )
        for operator, left, right in zip(node.ops, values, values[1:], strict=False):
            lead = np.where(left == right, 0.0, left - right)  # Infinity equals itself.
            truth = truth * np.where(np.isnan(lead), np.nan, _COMPARISONS[type(operator)](lead, slack))
        return truth

    def _combine(self, node: ast.BoolOp) -> Any:
        truths = np.array(np.broadcast_arrays(*(self._eval(operand) for operand in node.values)))
        if isinstance(node.op, ast.Or):
            return np.where((truths == 1).any(axis=0), 1.0, truths.max(axis=0))
        return np.where((truths == 0).any(axis=0), 0.0, truths.min(axis=0))


_EVALUATOR = _ArrayEval()  # Making one takes longer than most formulas. Each thread sees its own.


class Expression:
    """Text from the campaign file at `key`. With `known`, it may use no other names. Raises `InputError`."""

    example = "1000 * fuel_flow / power"
    subject = "a channel"

    def __init__(self, key: str, text: str, known: Sequence[str] | None = None) -> None:
        self.key = key
        self.text = text
        if len(text) > MAX_LENGTH:
            raise self._error(f"it is longer than the limit of {MAX_LENGTH} characters")
        try:
            self.tree = ast.parse(" ".join(text.split()), mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise self._error(f'cannot read "{text}"; write it like "{self.example}"') from None
        self.names: list[str] = []
        """Those that it uses, in the order of the text."""
        self.slacks: dict[ast.Compare, float] = {}
        """By how much more the sides of a comparison may differ, and still be equal."""
        self._check()
        for name in self.names:
            if known is not None and name not in known:
                raise self._error(f'"{name}" is not {self.subject}; {suggestion(name, known)}')

    def value(self, values: Mapping[str, Array | float], part: ast.expr | None = None) -> Array:
        """Of the whole, or of a `part` of its tree. NaN or infinite where the arithmetic breaks down."""
        _EVALUATOR.names, _EVALUATOR.slacks = values, self.slacks
        with np.errstate(all="ignore"):
            return np.asarray(_EVALUATOR.eval(self.text, previously_parsed=part or self.tree))

    def _check(self) -> None:
        self._expect_number(self.tree, MAX_DEPTH)

    def _expect_condition(self, node: ast.expr, depth: int) -> None:
        match node:
            case ast.BoolOp(values=operands):
                self._descend(self._expect_condition, operands, depth)
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                self._descend(self._expect_condition, [operand], depth)
            case ast.Compare(left, operators, rest) if all(type(op) in _COMPARISONS for op in operators):
                self._descend(self._expect_number, [left, *rest], depth)
            case _:
                raise self._error("it must be comparisons (< <= > >= == !=), joined by and, or, not")

    def _expect_number(self, node: ast.expr, depth: int) -> None:
        match node:
            case ast.Constant(value=int() | float() as value) if abs(value) < 1e300:
                pass
            case ast.Name(id=name):
                self.names += [name] * (name not in self.names)
            case ast.BinOp(left, operator, right) if type(operator) in _ARITHMETIC:
                self._descend(self._expect_number, [left, right], depth)
            case ast.UnaryOp(operator, operand) if type(operator) in _ARITHMETIC:
                self._descend(self._expect_number, [operand], depth)
            case ast.Call(ast.Name("abs"), [_], []) | ast.Call(ast.Name("min" | "max"), [_, _, *_], []):
                self._descend(self._expect_number, node.args, depth)
            case _:
                raise self._error("it may hold only names and numbers, with + - * / ** abs min max")

    def _descend(self, expect: Callable[[ast.expr, int], None], nodes: list[ast.expr], depth: int) -> None:
        if depth == 0:
            raise self._error(f"it is nested deeper than the limit of {MAX_DEPTH}")
        for node in nodes:
            expect(node, depth - 1)

    def _error(self, problem: str) -> InputError:
        return InputError(f"{self.key}: {problem}")


class Rule(Expression):
    """An expression that is true or false."""

    example = "cell_mode == 1 and t_oil >= 80"

    def holds(self, values: Mapping[str, Array | float]) -> Mask:
        return np.asarray(self.value(values) == 1)

    def _check(self) -> None:
        self._expect_condition(self.tree, MAX_DEPTH)


class Interlock(Rule):
    """A rule on the setpoints that must always hold."""

    example = "spark >= 6 or lam <= 0.95"
    subject = "an actuator"

    def __init__(self, name: str, text: str, actuators: Sequence[str]) -> None:
        super().__init__(f"interlocks.{name}", text, actuators)
        self.name = name
        self.involved = [name for name in actuators if name in self.names]
        self.equalities = _equalities(self.tree)
        """Those that must hold whatever else does."""


def _equalities(node: ast.expr) -> list[ast.Compare]:
    match node:
        case ast.BoolOp(ast.And(), operands):
            return [it for operand in operands for it in _equalities(operand)]
        case ast.Compare(ops=operators) if all(isinstance(it, ast.Eq) for it in operators):
            return [node]
    return []
