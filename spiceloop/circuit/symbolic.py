"""What a template sees in place of a parameter's number, so that it is rendered only once."""

import re
from collections.abc import Callable
from typing import NoReturn

from spiceloop.circuit.expression import Expression, call, symbol_names

SLOT = re.compile("\x02([0-9]+)\x03")
"""Where a value goes in rendered text. Users' files cannot hold these control characters."""


class Slots:
    """The expressions whose values a rendered netlist leaves open."""

    def __init__(self) -> None:
        self.expressions: list[Expression] = []

    def mark(self, expression: Expression) -> str:
        """Text that stands for `expression`."""
        self.expressions.append(expression)
        return f"\x02{len(self.expressions) - 1}\x03"


class NumberNeededError(Exception):
    """The template branches on a parameter or formats it.

    Neither a TypeError nor a ValueError, which Jinja's filters would swallow.
    """

    def __init__(self, expression: Expression) -> None:
        super().__init__()
        self.names = symbol_names([expression])


def _binary(operator: str, swapped: bool = False) -> Callable[["Symbolic", object], "Symbolic"]:
    def method(self: "Symbolic", other: object) -> "Symbolic":
        arguments = (other, self) if swapped else (self, other)
        return Symbolic(call(operator, *map(_expression, arguments)), self.slots)

    return method


class Symbolic:
    """A number that records the arithmetic done on it, and prints as a slot."""

    def __init__(self, expression: Expression, slots: Slots) -> None:
        self.expression = expression
        self.slots = slots

    __add__, __radd__ = _binary("+"), _binary("+", swapped=True)
    __sub__, __rsub__ = _binary("-"), _binary("-", swapped=True)
    __mul__, __rmul__ = _binary("*"), _binary("*", swapped=True)
    __truediv__, __rtruediv__ = _binary("/"), _binary("/", swapped=True)
    __pow__, __rpow__ = _binary("pow"), _binary("pow", swapped=True)

    def __neg__(self) -> "Symbolic":
        return self * -1

    def __pos__(self) -> "Symbolic":
        return self

    def __abs__(self) -> "Symbolic":
        return Symbolic(call("abs", self.expression), self.slots)

    def __str__(self) -> str:
        return self.slots.mark(self.expression)

    __repr__ = __str__

    def __format__(self, specification: str) -> str:
        return self._need_number() if specification else str(self)

    def _need_number(self, *_: object) -> NoReturn:
        raise NumberNeededError(self.expression)

    __bool__ = __float__ = __int__ = __index__ = __round__ = _need_number
    __eq__ = __ne__ = __lt__ = __le__ = __gt__ = __ge__ = _need_number
    __mod__ = __rmod__ = __floordiv__ = __rfloordiv__ = __hash__ = _need_number


def template_function(name: str, arity: int) -> Callable[..., float | Symbolic]:
    """The mathematical function `name`, for numbers and parameters alike."""

    def function(*arguments: object) -> float | Symbolic:
        if len(arguments) != arity:
            raise TypeError(f"{name}() takes {arity} argument{'s' * (arity > 1)}")
        result = call(name, *map(_expression, arguments))
        if isinstance(result, float):
            return result
        return Symbolic(result, next(a.slots for a in arguments if isinstance(a, Symbolic)))

    return function


def _expression(value: object) -> Expression:
    if isinstance(value, Symbolic):
        return value.expression
    if isinstance(value, int | float):
        return float(value)
    raise TypeError(f"a parameter can be combined only with a number, not with {value!r}")
