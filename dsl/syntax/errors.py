"""Says in a modeller's words why a line does not parse."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass
from typing import Literal

from ..diagnostics import Span
from ..limits import MAX_NAME_LENGTH
from ..prose import did_you_mean, join, listing
from ..vocabulary import DECLARATIONS, KEYWORDS, POLICY_LINES, RESERVED, STATEMENTS
from ..walk import cover
from .builder import LineError
from .layout import CLOSING, OPENING
from .tokens import ASSIGNMENTS, OPERATORS, SUPERSCRIPTS, Token, is_name

Start = Literal["declaration", "statement", "policy_line", "value"]

_KEYWORDS = {
    "declaration": DECLARATIONS,
    "statement": STATEMENTS,
    "policy_line": POLICY_LINES,
    "value": {},
}
_COMMENT = "comments start with `#`"
_SIGN_HINTS = {
    "**": "write a power with `^`, as in `x^2`",
    "//": f"{_COMMENT}; for whole division write `floor(a / b)`",
    "/*": _COMMENT,
    "%": "write a percentage as a fraction, such as `0.05`, and a remainder as `mod(a, b)`",
    **dict.fromkeys(("&&", "&", "∧"), "write `and`"),
    **dict.fromkeys(("||", "∨"), "write `or`"),
    "|": "write `or`, or `abs(x)` for an absolute value",
    **dict.fromkeys(("!", "¬"), "write `not`"),
    "=<": "write `<=`",
    "=>": "write `>=`; in a rule, `:` stands before the action",
    "<>": "write `!=`",
    ":=": "write `=`",
    "===": "write `==`",
    "...": "a range has two dots, as in `0..8`",
    "?": "write `if condition then a else b`",
    "\\": "a line continues by itself after an operator or inside brackets",
    "√": "write `sqrt(x)`",
    "∞": "write a large number, such as `1e9`",
    "–": "between digits it could be a range or a subtraction: write `..` or `-`",
    "·": "between digits it could be a decimal point or a product: write `.` or `*`",
    **dict.fromkeys("$€£¥", 'write the number alone, and the currency as `units cost "$"`'),
}
_PHRASES = {
    "name": "a name",
    "string": "text in quotes",
    "block": "`{`",
    "end": "the end of the line",
}
_DOMAINS = "a domain is `0..8`, `real 0..1`, `real`, `bool` or `{good, worn}`"
WEIBULL_HAZARD = "hazard h ~ weibull(shape = 2, scale = 10) on age"
_OBJECTIVES = (
    "write `minimize cost rate`, `minimize discounted cost at r`, `minimize total cost over H` "
    "or `maximize availability`. Income is a negative cost"
)
DECIMAL_COMMA = "write decimals with a point and thousands without a separator: `0.5`, `1500`"


@dataclass(frozen=True)
class _Situation:
    """`tokens[at]` is the first that cannot stand where it does."""

    tokens: list[Token]
    at: int
    expected: set[str]  # keywords and signs as written; other tokens by their kind
    start: Start

    @property
    def found(self) -> Token:
        return self.tokens[self.at]

    def text(self, offset: int) -> str:
        at = self.at + offset
        return self.tokens[at].text if 0 <= at < len(self.tokens) else ""

    @property
    def keyword(self) -> str:
        return self.tokens[0].text

    @property
    def open_bracket(self) -> Token | None:
        opened: list[Token] = []
        for token in self.tokens[: self.at]:
            if token.text in OPENING:
                opened.append(token)
            elif token.text in CLOSING:
                opened.pop()
        return opened[-1] if opened else None


def explain(tokens: list[Token], at: int, expected: set[str], start: Start) -> LineError:
    here = _Situation(tokens, at, expected, start)
    for cause in (_invalid_token, _capitals, _first_word, _number, _brackets, _domain, _misuse):
        if error := cause(here):
            return error
    return LineError(here.found.span, _mismatch(here), _form_hint(here) or _hint(here))


def _invalid_token(here: _Situation) -> LineError | None:
    token, text = here.found, here.found.text
    if token.kind != "invalid":
        return None
    if re.match(r"\.?[0-9]", text):
        return LineError(token.span, "this number is too large", "the largest is about 1e308")
    if text[0] in SUPERSCRIPTS:
        power = unicodedata.normalize("NFKC", text[:10]).replace("−", "-")
        return LineError(token.span, "a power cannot be a superscript", f"write `^{power}`")
    if text.startswith("..."):
        text = "..."
    if len(text) > MAX_NAME_LENGTH:
        return LineError(token.span, f"a name can have at most {MAX_NAME_LENGTH} characters")
    if text in tuple("\"'“”„‘’«»"):
        return LineError(token.span, "this quote is never closed", "text ends on its own line")
    span = token.span
    if text not in _SIGN_HINTS:
        at = next((i for i in range(len(text)) if not is_name(text[: i + 1])), 0)
        text, span = text[at], Span(span.line, span.column + at, span.line, span.column + at + 1)
    if text.isascii() and text.isprintable():
        shown = f"`{text}`"
    else:
        code = f"U+{ord(text):04X} {unicodedata.name(text, '').lower()}".strip()
        shown = f"`{text}` ({code})" if text.isprintable() else f"the character {code}"
    return LineError(span, f"{shown} cannot be used here", _SIGN_HINTS.get(text, ""))


def _capitals(here: _Situation) -> LineError | None:
    """A keyword in capitals reads as a name, so the parser may stop only at the next token."""
    suspects = [here.found] if here.found.text.lower() in here.expected else []
    if here.at == 1 or here.text(-1).lower() in ("if", "not", "real", "bool"):
        suspects.append(here.tokens[here.at - 1])
    for token in suspects:
        word = token.text.lower()
        if token.kind == "name" and word != token.text and (word in KEYWORDS or word == "rate"):
            message = f"`{token.text}` is not a keyword"
            return LineError(token.span, message, f"keywords are in lower case: write `{word}`")
    return None


def _first_word(here: _Situation) -> LineError | None:
    first, word = here.tokens[0], here.keyword
    keywords = _KEYWORDS[here.start]
    if here.start == "value" or word in keywords or here.at > (here.start == "statement"):
        return None
    if word in CLOSING:
        return LineError(first.span, f"this `{word}` closes nothing")
    if word in DECLARATIONS:
        message = f"`{word}` cannot stand inside a block"
        if word == "cost":
            return LineError(first.span, message.replace("block", "policy"), "move it to an action")
        return LineError(first.span, message, "move it outside the braces")
    if word in STATEMENTS:
        return LineError(first.span, f"`{word}` belongs inside an action")
    if here.start == "statement" and word in ("if", "when", "else"):
        hint = "put the condition after each statement, as in `cost repair: 5 when failed`"
        return LineError(first.span, f"a statement cannot start with `{word}`", hint)
    if word in POLICY_LINES:
        return LineError(first.span, f"`{word}` belongs inside a policy")

    hint = did_you_mean(word, keywords)
    if here.start == "statement":
        kind = "a statement"
        if not hint and first.kind == "name" and here.found.text in ("", "(", "when"):
            hint = f"to run another action, write `do {word}`"
        elif here.found.text in ("==", ":", "+", "-"):
            hint = f"to change a variable, write `{word} = value` or `{word} += 1`"
        hint = hint or f"a statement is an assignment or starts with {listing(keywords, 'or')}"
    elif here.start == "policy_line":
        kind = "a line of a policy"
        hint = hint or "write `when condition: action`, `else: action` or `tune name: domain`"
    else:
        kind = "a declaration"
        if first.kind == "name" and here.text(1) in ("=", "~"):
            keyword = "param" if here.text(1) == "=" else "degradation"
            hint = f"did you mean `{keyword} {word} {here.text(1)} ...`?"
        elif here.text(2) == "=" and did_you_mean(word, ("param", "let", "hazard")) == "":
            hint = "name a constant with `param`, and an expression with `let`"
        hint = hint or "declarations start with words such as `param`, `state`, `action`, `policy`"
    return LineError(first.span, f"{kind} cannot start with {_shown(first)}", hint)


def _number(here: _Situation) -> LineError | None:
    """A number written in a way that splits it into several tokens."""
    if not here.at or here.tokens[here.at - 1].kind != "number":
        return None
    before, found = here.tokens[here.at - 1 : here.at + 1]
    if found.text == ",":
        after = here.tokens[here.at + 1]
        if after.kind == "number" and before.touches(found) and found.touches(after):
            span = Span(before.line, before.column, after.line, after.end_column)
            return LineError(span, "a number cannot contain a comma", DECIMAL_COMMA)
    elif found.kind == "number" or (found.text.startswith("_") and before.touches(found)):
        hint = "write a number without separators, and a comma between the items of a list"
        return LineError(found.span, "two numbers stand side by side", hint)
    return None


def _brackets(here: _Situation) -> LineError | None:
    found, bracket = here.found, here.open_bracket
    if bracket is None:
        if found.text in CLOSING and "end" in here.expected:
            return LineError(found.span, f"this `{found.text}` closes nothing")
        return None
    closer = OPENING[bracket.text]
    if closer not in here.expected:
        return None
    at_break = found.text == "{" or found.line > here.tokens[here.at - 1].line
    closed_later = any(token.text == closer for token in here.tokens[here.at :])
    if found.kind == "end" or (at_break and not closed_later):
        return LineError(bracket.span, f"this `{bracket.text}` is never closed", f"add `{closer}`")
    return None


def _domain(here: _Situation) -> LineError | None:
    found, bracket = here.found, here.open_bracket
    if bracket and bracket.text == "{" and found.kind == "number":
        hint = "to choose among numbers, index a list with a whole number, as in `[1, 2, 4][k]`"
        return LineError(found.span, "a domain in braces holds labels, not numbers", hint)
    if ".." in here.expected and (found.kind == "end" or found.text in ("=", ",", ")")):
        colon = max(at for at, token in enumerate(here.tokens[: here.at]) if token.text == ":")
        span = cover(here.tokens[colon + 1], here.tokens[here.at - 1])
        return LineError(span, "this is not a domain", _DOMAINS)
    return None


def _misuse(here: _Situation) -> LineError | None:
    """Tokens that belong to the language, in a role that they do not have."""
    found, expected = here.found, here.expected
    if found.text == "=" and "==" in expected:
        in_condition = any(
            token.text in ("when", "if", "require") for token in here.tokens[: here.at]
        )
        if in_condition or here.keyword == "let":
            return LineError(found.span, "`=` does not compare", "write `==` to compare two values")
    if found.text in RESERVED and "name" in expected and "number" not in expected:
        message = f"`{found.text}` is a keyword, and cannot be a name"
        return LineError(found.span, message, "choose another name")
    if found.text in ("if", "not") and "number" in expected:
        hint = "write `(if c then a else b)`" if found.text == "if" else "write `(not c)`"
        return LineError(found.span, f"`{found.text}` needs parentheses here", hint)
    if "else" in expected and here.at:
        hint = "write `if condition then a else b`"
        return LineError(found.span, "this `if` has no `else`", hint)
    if found.text == "per" and here.start == "statement":
        hint = "declare it outside the action, or multiply the amount by the duration"
        return LineError(found.span, "a cost `per time` cannot stand inside an action", hint)
    return None


def _shown(token: Token) -> str:
    if token.kind in ("end", "string"):
        return _PHRASES[token.kind]
    return f"`{token.text[:MAX_NAME_LENGTH]}`"


def _mismatch(here: _Situation) -> str:
    expected = here.expected
    if "number" in expected:
        phrases = ["a domain" if "bool" in expected else "a value"]
    else:
        # Any value can go on with an operator, so those say nothing about what is missing.
        after_value = bool(expected & OPERATORS)
        listed = expected - OPERATORS - {"(", "[", "."} if after_value else expected
        listed = listed - (ASSIGNMENTS - {"=", "~"})
        phrases = sorted(_PHRASES.get(word, f"`{word}`") for word in listed)
    return f"expected {join(phrases, 'or')}, but found {_shown(here.found)}"


def _form_hint(here: _Situation) -> str:
    """For lines that are written as other languages would have them."""
    found, expected, keyword = here.found.text, here.expected, here.keyword
    if found == "if" and "when" in expected:
        return "a condition follows `when`"
    if found == "if":
        return "write `if condition then a else b`"
    if found == "in" and "==" in expected:
        return "compare with each value, as in `x == a or x == b`, or write `low <= x <= high`"
    if found == "~" and "number" in expected:
        return "a draw is the whole value, as in `x += ~exponential(mean = 1)`"
    if found in OPERATORS and here.text(-1) == ")" and not expected & OPERATORS:
        return "a law or a draw stands alone: put any arithmetic in its arguments"
    if {"on", "after"} <= expected:
        return f"say what time the law counts: `{WEIBULL_HAZARD}`, or `... after defect`"
    if keyword in ("minimize", "maximize") and found in ("availability", "cost", "profit"):
        return _OBJECTIVES
    if found == "when" and here.text(-1) == "stops":
        return "`including stops` comes last"
    if keyword == "renew":
        return "`renew` takes no names: to reset some variables, write `reset a, b`"
    if keyword == "clock" and found == "=":
        return "a clock starts at 0"
    if keyword == "policy" and here.text(-1) == "optimal" and here.at == 2:
        return "give the policy a name, as in `policy best optimal`"
    if keyword == "tune" and found == "increasing":
        return "`increasing` stands before the `=`"
    if "per" in expected and found in ("", "when"):
        return "write `cost account: amount per time when ...`, or pay it once inside an action"
    if keyword in ("when", "else") and "end" in expected and "do" in (here.text(-1), found):
        return "a rule names its action without `do`"
    if found == "," and "end" in expected:
        if keyword in ("when", "else"):
            return "a rule picks one action, which can `do` others"
        if here.start != "value":
            return "write each on a line of its own, or put `;` between them"
    return ""


def _hint(here: _Situation) -> str:
    found, expected, bracket = here.found, here.expected, here.open_bracket
    if found.kind == "name":
        words = sorted(word for word in expected - _PHRASES.keys() if word.isalpha())
        if guess := did_you_mean(found.text, words):
            return guess
        if "end" in expected and found.text in _KEYWORDS[here.start]:
            return "start a new line here, or put `;` before it"
    if found.text in ("when", "else") and "end" in expected and here.start == "policy_line":
        return "start a new line here, or put `;` before it"
    if "*" in expected and (found.kind in ("name", "number") or found.text in ("(", "[")):
        if "," in expected and not here.tokens[here.at - 1].touches(found):
            return "is a comma or an operator missing before it?"
        if ".." not in expected and "then" not in expected and ":" not in expected:
            return "is an operator missing? A product needs `*`, and a number takes no unit"
    if bracket and bracket.text == "[" and found.text == ",":
        if not here.tokens[here.tokens.index(bracket) - 1].touches(bracket):
            return "is the comma missing before this row of the table?"
        return "index a table one step at a time, as in `table[row][column]`"
    if bracket and found.text == ";":
        return "separate items with commas; a table is a list of lists, as in `[[1, 2], [3, 4]]`"
    if bracket and found.text == "=":
        return "only a law, after `~`, takes named arguments; write `==` to compare"
    if found.text == "{" and "number" in expected:
        return "write a list in square brackets, as in `[1, 2]`"
    if ".." in expected or "bool" in expected:
        return _DOMAINS
    if "then" in expected:
        return "write `if condition then a else b`"
    if here.at == 2 and (found.text == "-" or found.kind == "name") and "=" in expected:
        return "a name is one word of letters, digits and `_`"
    entry = _KEYWORDS[here.start].get(here.keyword)
    if here.keyword in ("minimize", "maximize"):
        return _OBJECTIVES
    return f"the form is `{entry.usage}`" if entry else ""
