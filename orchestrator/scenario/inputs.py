"""What each text in data.inputs stands for: a column, a lag of one, or an expression.

A column of exactly that name wins, so the last word comes only with the data's own names.
"""

import re
from collections.abc import Collection

from ...node.tables.cells import fold
from ...protocol.expressions import Term, terms
from .expression_parser import ExpressionError, parse_expression

_LAGGED = re.compile(r"(.+?)\s*\[-(\d{1,9})\]")


def lagged(input: str) -> tuple[str, int]:
    """An input's column and lag, if it is no expression."""
    found = _LAGGED.fullmatch(input) if input.endswith("]") else None
    return (found[1], int(found[2])) if found else (input, 0)


def expression_of(input: str) -> Term | None:
    """None if the text can only be a name."""
    try:
        expression = parse_expression(input)
    except ExpressionError:
        return None
    # An input that reads nothing, such as "1" or "2024-01", is a name.
    return expression if any(term.name for term in terms(expression)) else None


def columns_used(input: str, header: Collection[str] = ()) -> list[str]:
    """The columns that an input reads from a table whose columns are `header`."""
    name, known = lagged(input)[0], set(map(fold, header))
    if fold(name) in known or not (expression := expression_of(input)):
        return [name]
    read = (
        term.name
        for term in terms(expression)
        if term.operation == "column" or (term.operation == "clock" and fold(term.name) in known)
    )
    return list(dict.fromkeys(read))
