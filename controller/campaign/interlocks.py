"""Interlock expressions, checked once and evaluated on whole arrays of setpoints."""

import ast
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from simpleeval import SimpleEval

from controller.errors import InputError, suggestion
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
_COMPARISONS = {
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "abs": np.abs,
    "min": lambda *values: functools.reduce(np.minimum, values),
    "max": lambda *values: functools.reduce(np.maximum, values),
}


class _ArrayEval(SimpleEval):  # type: ignore[misc]
    """Truth is 1 or 0, and NaN where arithmetic broke down, so that `not` cannot turn 0/0 into a yes."""

    def __init__(self) -> None:
        super().__init__(operators={**_ARITHMETIC, ast.Not: lambda truth: 1 - truth}, functions=_FUNCTIONS)
        self.nodes |= {
            ast.Constant: lambda node: np.float64(node.value),
            ast.Compare: self._compare,
            ast.BoolOp: self._combine,
        }

    def _check_disallowed_items(self, item: object) -> None:
        """Only floats can arise from what `Interlock` accepts, and this search costs more than the rest."""

    def _compare(self, node: ast.Compare) -> Any:
        values = [self._eval(operand) for operand in (node.left, *node.comparators)]
        truth = np.ones(())
        for operator, left, right in zip(node.ops, values, values[1:], strict=False):
            undefined = np.isnan(left) | np.isnan(right)
            truth = truth * np.where(undefined, np.nan, _COMPARISONS[type(operator)](left, right))
        return truth

    def _combine(self, node: ast.BoolOp) -> Any:
        truths = np.array(np.broadcast_arrays(*(self._eval(operand) for operand in node.values)))
        if isinstance(node.op, ast.Or):
            return np.where((truths == 1).any(axis=0), 1.0, truths.max(axis=0))
        return np.where((truths == 0).any(axis=0), 0.0, truths.min(axis=0))


class Interlock:
    """A condition on the setpoints that must always be true."""

    def __init__(self, name: str, text: str, actuators: Sequence[str]) -> None:
        self.name = name
        self.text = text
        self._actuators = tuple(actuators)
        if len(text) > MAX_LENGTH:
            raise self._error(f"it is longer than the limit of {MAX_LENGTH} characters")
        try:
            self._tree = ast.parse(" ".join(text.split()), mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise self._error(f'cannot read "{text}"; write it like "spark >= 6 or lam <= 0.95"') from None
        self._expect_condition(self._tree, MAX_DEPTH)
        named = {node.id for node in ast.walk(self._tree) if isinstance(node, ast.Name)}
        self.involved = [name for name in actuators if name in named]

    def holds(self, setpoints: Mapping[str, Array]) -> Mask:
        evaluator = _ArrayEval()
        evaluator.names = setpoints
        with np.errstate(all="ignore"):
            return np.asarray(evaluator.eval(self.text, previously_parsed=self._tree) == 1)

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
                if name not in self._actuators:
                    raise self._error(f'"{name}" is not an actuator; {suggestion(name, self._actuators)}')
            case ast.BinOp(left, operator, right) if type(operator) in _ARITHMETIC:
                self._descend(self._expect_number, [left, right], depth)
            case ast.UnaryOp(operator, operand) if type(operator) in _ARITHMETIC:
                self._descend(self._expect_number, [operand], depth)
            case ast.Call(ast.Name("abs"), [_], []) | ast.Call(ast.Name("min" | "max"), [_, _, *_], []):
                self._descend(self._expect_number, node.args, depth)
            case _:
                raise self._error("it may compare only actuators and numbers, with + - * / ** abs min max")

    def _descend(self, expect: Callable[[ast.expr, int], None], nodes: list[ast.expr], depth: int) -> None:
        if depth == 0:
            raise self._error(f"it is nested deeper than the limit of {MAX_DEPTH}")
        for node in nodes:
            expect(node, depth - 1)

    def _error(self, problem: str) -> InputError:
        return InputError(f"interlocks.{self.name}: {problem}")
