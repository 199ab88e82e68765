"""Values given from outside a model, as in `--set name=value`, and their text."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable

from .. import tree
from ..diagnostics import CbmError
from ..limits import MAX_CHARACTERS, MAX_DEPTH
from ..tree import Value
from ..walk import children
from .builder import LineError
from .parser import parse_line
from .tokens import tokenize

_OPERATORS: dict[str, Callable[[float, float], float]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": math.pow,
}
_FUNCTIONS: dict[str, Callable[[float], float]] = {
    "exp": math.exp,
    "log": math.log,
    "sqrt": math.sqrt,
}
# Above this, floats skip whole numbers, and exponents are easier to read.
_LARGEST_WHOLE = 1e15
_FORMS = "write a number, `true`, `false` or a list such as `[1, 2.6]`"


def parse_value(text: str) -> Value:
    """A number, truth value or list, perhaps with arithmetic. Whole numbers come as `int`."""
    if len(text) > MAX_CHARACTERS:
        raise CbmError(f"a value can have at most {MAX_CHARACTERS:,} characters")
    tokens, _ = tokenize(text)
    if not tokens:
        raise CbmError(f"the value is missing: {_FORMS}")
    try:
        return _value(parse_line(tokens, "value"), 1)
    except LineError as error:
        shown = text.strip() if len(text) <= 60 else f"{text[:57]}..."
        hint = error.hint or _FORMS
        raise CbmError(f"cannot read `{shown}` as a value: {error.message}; {hint}") from None


def format_value(value: Value) -> str:
    """Text that reads back as exactly this value, in a model or in `parse_value`."""
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(format_value, value))}]"
    return repr(plain_number(float(value)))


def plain_number(number: float) -> int | float:
    return int(number) if number.is_integer() and abs(number) < _LARGEST_WHOLE else number


def _value(node: tree.Expression, depth: int) -> Value:
    if depth > MAX_DEPTH:
        raise LineError(node.span, f"it is over {MAX_DEPTH} operations deep")
    if isinstance(node, tree.Truth):
        return node.value
    if isinstance(node, tree.Name) and node.name.lower() in ("true", "false"):
        return node.name.lower() == "true"
    operands = [_value(child, depth + 1) for child in _operands(node)]
    if isinstance(node, tree.ListOf):
        if len({_shape(item) for item in operands}) > 1:
            raise LineError(node.span, "the items of a list must be of one kind")
        return operands
    numbers = [float(x) for x in operands if not isinstance(x, list | bool)]
    if len(numbers) < len(operands):
        raise LineError(node.span, "arithmetic works on numbers only")
    try:
        number = _compute(node, numbers)
    except (ArithmeticError, ValueError):
        number = math.nan
    if not math.isfinite(number):
        raise LineError(node.span, "the arithmetic has no finite result")
    return plain_number(number)


def _operands(node: tree.Expression) -> tuple[tree.Expression, ...]:
    """Refuses all but plain arithmetic."""
    match node:
        case tree.Number() | tree.ListOf() | tree.Name(name="pi") | tree.Unary(operator="-"):
            return children(node)
        case tree.Binary() if node.operator in _OPERATORS:
            return children(node)
        case tree.Call(arguments=[_]) if node.function in _FUNCTIONS:
            return children(node)
        case tree.Name():
            raise LineError(node.span, f"it cannot use the name `{node.name}`")
    raise LineError(node.span, "only `+ - * / ^`, `exp`, `log` and `sqrt` can be used in it")


def _compute(node: tree.Expression, numbers: list[float]) -> float:
    match node:
        case tree.Number():
            return node.value
        case tree.Unary():
            return -numbers[0]
        case tree.Binary():
            return _OPERATORS[node.operator](*numbers)
        case tree.Call():
            return _FUNCTIONS[node.function](*numbers)
    return math.pi


def _shape(value: Value) -> tuple[int, bool]:
    """How deep its lists go, and whether they hold truth values."""
    dimensions = 0
    while isinstance(value, list):
        dimensions, value = dimensions + 1, value[0] if value else 0
    return dimensions, isinstance(value, bool)
