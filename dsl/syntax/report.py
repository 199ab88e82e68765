"""Collects the diagnostics of one run over a model."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterable
from itertools import pairwise

from ..diagnostics import Diagnostic, ModelError, Source, Span
from ..limits import MAX_DIAGNOSTICS
from ..prose import did_you_mean
from .tokens import Token


class Report:
    def __init__(self, source: Source, tokens: list[Token]) -> None:
        self.source = source
        self.errors: dict[tuple[Span | None, str], Diagnostic] = {}
        self.warnings: list[Diagnostic] = []
        self.caveats: list[Diagnostic] = []
        # The words of lines that did not parse. They may be declared there, so none is unknown.
        self.unread_words: set[str] = set()
        self._tokens = tokens

    def error(self, span: Span | None, message: str, hint: str = "") -> None:
        if (span, message) in self.errors:
            return
        if len(self.errors) == MAX_DIAGNOSTICS:
            raise self.fatal(None, f"stopped after {MAX_DIAGNOSTICS} errors")
        self.errors[span, message] = self.source.diagnostic(span, message, hint)

    def warn(self, span: Span, message: str, hint: str = "") -> None:
        if len(self.warnings) < MAX_DIAGNOSTICS:
            self.warnings.append(self.source.diagnostic(span, message, hint, "warning"))

    def caveat(self, span: Span, message: str, hint: str) -> None:
        """A warning that a result may not mean what it seems to. Results repeat it."""
        known = len(self.warnings)
        self.warn(span, message, hint)
        self.caveats += self.warnings[known:]

    def unknown(self, span: Span, kind: str, name: str, known: Iterable[str], hint: str) -> None:
        """A name that is not declared. `hint` serves where no known name is close to it."""
        if self.unread_words.isdisjoint((name, *name.split("."))):
            self.error(span, f"unknown {kind} `{name}`", did_you_mean(name, known) or hint)

    def failure(self) -> ModelError:
        return ModelError(*in_order(self.errors.values()))

    def fatal(self, span: Span | None, message: str, hint: str = "") -> ModelError:
        """The errors so far, with one after which checking cannot go on."""
        last = self.source.diagnostic(span, message, hint)
        return ModelError(*in_order([*self.errors.values(), last]))

    def find(self, span: Span, word: str, after: str | None = None) -> Span:
        """Where `word` stands in `span`: past its first token, or past the token `after`."""
        ready = False
        for token in self._tokens_in(span):
            if ready and token.text == word.rpartition(".")[2]:
                return token.span
            ready = ready or after is None or token.text == after
        return span

    def written(self, span: Span) -> str:
        """The text of `span` on one line, without its comments."""
        tokens = self._tokens_in(span)
        gaps = ["" if before.touches(token) else " " for before, token in pairwise(tokens)]
        return "".join(token.text + gap for token, gap in zip(tokens, [*gaps, ""], strict=True))

    def _tokens_in(self, span: Span) -> list[Token]:
        start = bisect_left(self._tokens, (span.line, span.column), key=_position)
        end = bisect_left(self._tokens, (span.end_line, span.end_column), key=_position)
        return self._tokens[start:end]


def _position(token: Token) -> tuple[int, int]:
    return token.line, token.column


def in_order(diagnostics: Iterable[Diagnostic]) -> tuple[Diagnostic, ...]:
    """In the order of the text, then those without a place."""
    return tuple(
        sorted(diagnostics, key=lambda d: (0, d.span.line, d.span.column) if d.span else (1, 0, 0))
    )
