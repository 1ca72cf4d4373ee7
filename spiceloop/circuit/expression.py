"""Arithmetic on parameters, kept as a tree to evaluate, differentiate and print."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from spiceloop.arrays import Reals


@dataclass(frozen=True)
class Symbol:
    name: str


@dataclass(frozen=True, eq=False)
class Call:
    operator: str
    arguments: tuple["Expression", ...]


Expression = float | Symbol | Call


@dataclass(frozen=True)
class _Operator:
    value: np.ufunc
    partials: Callable[..., tuple[Any, ...]]


OPERATORS = {
    "+": _Operator(np.add, lambda a, b: (1.0, 1.0)),
    "-": _Operator(np.subtract, lambda a, b: (1.0, -1.0)),
    "*": _Operator(np.multiply, lambda a, b: (b, a)),
    "/": _Operator(np.divide, lambda a, b: (np.divide(1, b), -np.divide(a, b * b))),
    "pow": _Operator(
        np.power, lambda a, b: (b * np.power(a, b - 1), np.power(a, b) * np.log(np.abs(a)))
    ),
    "min": _Operator(np.minimum, lambda a, b: (1.0 * (a <= b), 1.0 * (a > b))),
    "max": _Operator(np.maximum, lambda a, b: (1.0 * (a >= b), 1.0 * (a < b))),
    "abs": _Operator(np.abs, lambda a: (np.sign(a),)),
    "sqrt": _Operator(np.sqrt, lambda a: (0.5 / np.sqrt(a),)),
    "exp": _Operator(np.exp, lambda a: (np.exp(a),)),
    "log": _Operator(np.log, lambda a: (1 / a,)),
    "log10": _Operator(np.log10, lambda a: (1 / (a * np.log(10)),)),
    "sin": _Operator(np.sin, lambda a: (np.cos(a),)),
    "cos": _Operator(np.cos, lambda a: (-np.sin(a),)),
    "tan": _Operator(np.tan, lambda a: (1 / np.cos(a) ** 2,)),
    "atan": _Operator(np.arctan, lambda a: (1 / (1 + a * a),)),
    "sinh": _Operator(np.sinh, lambda a: (np.cosh(a),)),
    "cosh": _Operator(np.cosh, lambda a: (np.sinh(a),)),
    "tanh": _Operator(np.tanh, lambda a: (1 - np.tanh(a) ** 2,)),
}
FUNCTION_ARITY = {name: op.value.nin for name, op in OPERATORS.items() if name.isalnum()}


def call(operator: str, *arguments: Expression) -> Expression:
    """`operator` on `arguments`, worked out at once when they are all numbers."""
    if all(isinstance(argument, float) for argument in arguments):
        with np.errstate(all="ignore"):
            return float(OPERATORS[operator].value(*arguments))
    if operator == "*" and 1.0 in arguments:
        return arguments[1 - arguments.index(1.0)]
    return Call(operator, arguments)


def spice_text(expression: Expression, values: Mapping[str, float | str]) -> str:
    """The expression in ngspice's syntax, each symbol replaced by a number or by SPICE text."""
    if isinstance(expression, Call):
        texts = [spice_text(argument, values) for argument in expression.arguments]
        if expression.operator in FUNCTION_ARITY:
            return f"{expression.operator}({','.join(texts)})"
        return f"({expression.operator.join(texts)})"
    value = values[expression.name] if isinstance(expression, Symbol) else expression
    if isinstance(value, str):
        return value if value.isidentifier() else f"({value})"
    return repr(float(value)) if value >= 0 else f"({float(value)!r})"


class Program:
    """Expressions over named columns, laid out once in the order in which to work them out."""

    def __init__(self, expressions: Iterable[Expression], names: Iterable[str]) -> None:
        self._columns = {name: column for column, name in enumerate(names)}
        self._outputs = list(expressions)
        self._calls: list[Call] = []
        self._depends: dict[Call, tuple[int, ...]] = {}
        for expression in self._outputs:
            self._schedule(expression)
        self.entries = [
            (output, column)
            for output, expression in enumerate(self._outputs)
            for column in self._columns_of(expression)
        ]
        """The (expression, column) pairs whose derivative is not zero by construction."""

    def values(self, candidates: Reals) -> Reals:
        """[candidate, expression], from [candidate, column]."""
        known = self._forward(candidates)
        return _stack((known.get(output, output) for output in self._outputs), len(candidates))

    def derivatives(self, candidates: Reals) -> Reals:
        """[candidate, entry], in the order of `entries`."""
        known = self._forward(candidates)
        slopes: dict[Expression, dict[int, Any]] = {
            Symbol(name): {column: 1.0} for name, column in self._columns.items()
        }
        with np.errstate(all="ignore"):
            for node in self._calls:
                partials = OPERATORS[node.operator].partials(
                    *(known.get(argument, argument) for argument in node.arguments)
                )
                total = slopes.setdefault(node, {})
                for argument, partial in zip(node.arguments, partials, strict=True):
                    for column, slope in slopes.get(argument, {}).items():
                        total[column] = total.get(column, 0.0) + partial * slope
        columns = (slopes[self._outputs[output]][column] for output, column in self.entries)
        return _stack(columns, len(candidates))

    def _forward(self, candidates: Reals) -> dict[Expression, Any]:
        known: dict[Expression, Any] = {
            Symbol(name): candidates[:, column] for name, column in self._columns.items()
        }
        with np.errstate(all="ignore"):
            for node in self._calls:
                known[node] = OPERATORS[node.operator].value(
                    *[known.get(argument, argument) for argument in node.arguments]
                )
        return known

    def _schedule(self, root: Expression) -> None:
        # Not recursive: a sum of a thousand terms is a tree a thousand deep.
        stack = [root] if isinstance(root, Call) else []
        while stack:
            node = stack[-1]
            waiting = [a for a in node.arguments if isinstance(a, Call) and a not in self._depends]
            if waiting:
                stack.extend(waiting)
            elif stack.pop() not in self._depends:
                columns = {c for argument in node.arguments for c in self._columns_of(argument)}
                self._depends[node] = tuple(sorted(columns))
                self._calls.append(node)

    def _columns_of(self, expression: Expression) -> tuple[int, ...]:
        if isinstance(expression, Call):
            return self._depends[expression]
        return (self._columns[expression.name],) if isinstance(expression, Symbol) else ()


def symbol_names(expressions: Iterable[Expression]) -> list[str]:
    """The names that the expressions use, in order of first use."""
    names: dict[str, None] = {}
    seen: set[Call] = set()
    stack = list(expressions)[::-1]
    while stack:
        node = stack.pop()
        if isinstance(node, Symbol):
            names[node.name] = None
        elif isinstance(node, Call) and node not in seen:
            seen.add(node)
            stack.extend(reversed(node.arguments))
    return list(names)


def _stack(columns: Iterable[Any], rows: int) -> Reals:
    listed = list(columns)
    table = np.empty((len(listed), rows))
    for index, column in enumerate(listed):
        table[index] = column
    return table.T
