"""From the text of an input, such as "log(raw + 1) * rh[-1]", to its tree.

sum     = product {("+" | "-") product}
product = signed {("*" | "/") signed}
signed  = ("+" | "-") signed | atom [("^" | "**") signed]
atom    = number | "pi" | name [lag] | function "(" sum {"," sum} ")" | "(" sum ")"
"""

import math
import re

from ....protocol import limits
from ....protocol.errors import suggestion
from ....protocol.expressions import CLOCK_NAMES, FUNCTIONS, Term, check_size

_SPACE = re.compile(r"\s*")
_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
# A name may be a path, such as PM.raw or values[0], and may hold {node}.
_NAME = re.compile(r"(?:[^\W\d]|\{node\})(?:[\w.]|\{node\}|\[[0-9]+\])*")
_QUOTED = re.compile(r"`([^`]+)`")
_LAG = re.compile(r"\[-([0-9]{1,9})\]")
_SHOWN = 30  # characters to either side of a fault


class ExpressionError(ValueError):
    """`at` counts the characters before the fault. A text that is `too_large` has no such place."""

    def __init__(self, text: str, at: int, problem: str, too_large: bool = False) -> None:
        self.at, self.too_large = at, too_large
        before, after = text[max(0, at - _SHOWN) : at], text[at : at + _SHOWN]
        if too_large:
            place = ""
        elif after.strip():
            place = f' at character {at + 1} ("{before}" ▸ "{after}")'
        else:
            place = " at its end"
        super().__init__(problem.replace("{place}", place))


def parse_expression(text: str) -> Term:
    if len(text) > limits.EXPRESSION_CHARACTERS:
        problem = f"it is past the limit of {limits.EXPRESSION_CHARACTERS:,} characters"
        raise ExpressionError(text, 0, problem, too_large=True)
    return _Parser(text).whole()


class _Parser:
    def __init__(self, text: str) -> None:
        self._text = text
        self._at = 0
        self._depth = 0
        self._terms = 1

    def whole(self) -> Term:
        term = self._sum()
        if self._skip_space() < len(self._text):
            raise self._error("an operator is missing{place}; put a name with spaces in backticks")
        try:
            return check_size(term)
        except ValueError as cause:
            raise ExpressionError(self._text, self._at, str(cause), too_large=True) from None

    def _sum(self) -> Term:
        term = self._product()
        while sign := self._take("+", "-"):
            term = self._apply(sign, term, self._product())
        return term

    def _product(self) -> Term:
        term = self._signed()
        while sign := self._take("*", "/"):
            term = self._apply(sign, term, self._signed())
        return term

    def _signed(self) -> Term:
        """Every nesting passes through here, so this bounds the recursion."""
        self._depth += 1
        if self._depth > limits.EXPRESSION_DEPTH:
            problem = f"it is nested past the limit of {limits.EXPRESSION_DEPTH} levels"
            raise ExpressionError(self._text, self._at, problem, too_large=True)
        if sign := self._take("+", "-"):
            term = self._apply("negate", self._signed()) if sign == "-" else self._signed()
        else:
            term = self._atom()
            if self._take("^", "**"):
                term = self._apply("^", term, self._signed())
        self._depth -= 1
        return term

    def _atom(self) -> Term:
        start = self._skip_space()
        if self._take("("):
            term = self._sum()
            self._close()
            return term
        if number := self._match(_NUMBER):
            if not float(number[0]) <= limits.SAMPLE:
                raise self._error(f"the number{{place}} is past {limits.SAMPLE}", start)
            return Term(operation="number", value=float(number[0]))
        if quoted := self._match(_QUOTED):
            return Term(operation="column", name=quoted[1], lag=self._lag())
        if not (name := self._match(_NAME)):
            if self._text.startswith("`", start):
                raise self._error("the backtick{place} is never closed, or holds no name")
            raise self._error("a name, a number or a bracket is missing{place}")
        if self._take("("):
            return self._call(name[0], start)
        if name[0] == "pi":
            return Term(operation="number", value=math.pi)
        operation = "clock" if name[0] in CLOCK_NAMES else "column"
        return Term(operation=operation, name=name[0], lag=self._lag())

    def _call(self, function: str, start: int) -> Term:
        if function not in FUNCTIONS:
            hint = suggestion(function, FUNCTIONS)
            raise self._error(f'"{function[:_SHOWN]}"{{place}} is no function{hint}', start)
        arguments = [self._sum()]
        while self._take(","):
            arguments.append(self._sum())
        self._close()
        if len(arguments) != FUNCTIONS[function]:
            wanted = "one argument" if FUNCTIONS[function] == 1 else "two arguments"
            raise self._error(f'"{function}"{{place}} takes {wanted}', start)
        return self._apply(function, *arguments)

    def _lag(self) -> int:
        start = self._skip_space()
        if not self._text.startswith("[", start):
            return 0
        if not (found := self._match(_LAG)):
            raise self._error("the lag{place} should be written as in raw[-1]")
        if int(found[1]) > limits.LAG:
            raise self._error(f"the lag{{place}} is past the limit of {limits.LAG:,} rounds", start)
        return int(found[1])

    def _apply(self, operation: str, *arguments: Term) -> Term:
        self._terms += len(arguments)
        if self._terms > limits.EXPRESSION_TERMS:
            problem = f"it has more terms than the limit of {limits.EXPRESSION_TERMS}"
            raise ExpressionError(self._text, self._at, problem, too_large=True)
        return Term(operation=operation, arguments=arguments)

    def _close(self) -> None:
        if not self._take(")"):
            raise self._error('a ")" is missing{place}')

    def _take(self, *symbols: str) -> str:
        start = self._skip_space()
        for symbol in symbols:
            if self._text.startswith(symbol, start):
                self._at += len(symbol)
                return symbol
        return ""

    def _match(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        found = pattern.match(self._text, self._at)
        if found:
            self._at = found.end()
        return found

    def _skip_space(self) -> int:
        self._match(_SPACE)
        return self._at

    def _error(self, problem: str, at: int | None = None) -> ExpressionError:
        return ExpressionError(self._text, self._at if at is None else at, problem)
