"""ngspice's `{...}` expressions, read into expression trees."""

import re
from collections.abc import Callable

from spiceloop.circuit.expression import FUNCTION_ARITY, Expression, call
from spiceloop.circuit.symbolic import SLOT
from spiceloop.units import DECIMAL, parse_value

_TOKEN = re.compile(rf"{DECIMAL}[a-z]*|\x02[0-9]+\x03|[a-z_]\w*|\*\*|\S")
_BRACKETS = {"(": ")", "{": "}", "'": "'"}


class UnreadableFormulaError(Exception):
    """The expression uses something that only ngspice can work out."""


class Formula:
    """Reads one expression. `name` resolves names and slots; `function` a user's `.func`."""

    def __init__(
        self,
        text: str,
        name: Callable[[str], Expression],
        function: Callable[[str, list[Expression]], Expression],
    ) -> None:
        self._tokens: list[str] = _TOKEN.findall(text.lower())[::-1]
        self._name = name
        self._function = function

    def read(self) -> Expression:
        expression = self._sum()
        if self._tokens:
            raise UnreadableFormulaError(f"'{self._tokens[-1]}' in its value")
        return expression

    def _take(self, *wanted: str) -> str | None:
        return self._tokens.pop() if self._tokens and self._tokens[-1] in wanted else None

    def _sum(self) -> Expression:
        total = self._product()
        while operator := self._take("+", "-"):
            total = call(operator, total, self._product())
        return total

    def _product(self) -> Expression:
        total = self._signed(self._power)
        while operator := self._take("*", "/"):
            total = call(operator, total, self._signed(self._power))
        return total

    def _signed(self, operand: Callable[[], Expression]) -> Expression:
        if sign := self._take("+", "-"):
            return call("*", float(f"{sign}1"), self._signed(operand))
        return operand()

    def _power(self) -> Expression:
        base = self._atom()
        while self._take("**", "^"):
            # ngspice drops the sign of the base, and reads a**b**c from the left.
            base = call("pow", call("abs", base), self._signed(self._atom))
        return base

    def _atom(self) -> Expression:
        token = self._tokens.pop() if self._tokens else "nothing"
        if token in _BRACKETS:
            inner = self._sum()
            self._close(_BRACKETS[token])
            return inner
        if re.match(r"\.?\d", token):
            return parse_value(token)
        if token.isidentifier() and self._take("("):
            return self._call(token)
        if token.isidentifier() or SLOT.fullmatch(token):
            return self._name(token)
        raise UnreadableFormulaError(f"'{token}' in its value")

    def _call(self, name: str) -> Expression:
        arguments = [self._sum()]
        while self._take(","):
            arguments.append(self._sum())
        self._close(")")
        if name == "pwr" and len(arguments) == 2:
            return call("pow", call("abs", arguments[0]), arguments[1])
        built_in = {"ln": "log", "arctan": "atan"}.get(name, name)
        if FUNCTION_ARITY.get(built_in) == len(arguments):
            return call(built_in, *arguments)
        return self._function(name, arguments)

    def _close(self, bracket: str) -> None:
        if not self._take(bracket):
            found = self._tokens[-1] if self._tokens else "nothing"
            raise UnreadableFormulaError(f"'{found}' in its value")
