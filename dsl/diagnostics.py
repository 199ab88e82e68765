"""Messages about a model, and the errors that carry them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Span:
    """A stretch of text. Lines and columns count from 1; the end column is exclusive."""

    line: int
    column: int
    end_line: int
    end_column: int


@dataclass(frozen=True)
class Diagnostic:
    """One error or warning, with its place when it has one."""

    severity: Literal["error", "warning"]
    message: str
    file: str = ""
    span: Span | None = None
    source_line: str = ""
    hint: str = ""

    def __str__(self) -> str:
        place = f"{self.file}:{self.span.line}:{self.span.column}" if self.span else self.file
        lines = [f"{place + ': ' if place else ''}{self.severity}: {self.message}"]
        if self.span and self.source_line:
            same_line = self.span.end_line == self.span.line
            end = self.span.end_column if same_line else len(self.source_line) + 1
            carets = "^" * max(1, end - self.span.column)
            lines += [f"  {self.source_line}", "  " + " " * (self.span.column - 1) + carets]
        if self.hint:
            lines.append(f"  hint: {self.hint}")
        return "\n".join(lines)


class CbmError(Exception):
    """The root of every error that cbmlang raises about its input. Its text is for users."""


class ModelError(CbmError):
    """A fault in a model, found while checking, compiling or simulating it."""

    def __init__(self, *diagnostics: Diagnostic) -> None:
        super().__init__(*diagnostics)
        self.diagnostics = diagnostics

    def __str__(self) -> str:
        return "\n".join(str(diagnostic) for diagnostic in self.diagnostics)


class TooLargeError(CbmError):
    """The model needs a larger grid than the limits allow."""


@dataclass(frozen=True)
class Source:
    """A model's text and the name that messages give it."""

    text: str
    name: str = "<model>"

    def diagnostic(
        self,
        span: Span | None,
        message: str,
        hint: str = "",
        severity: Literal["error", "warning"] = "error",
    ) -> Diagnostic:
        lines = self.text.split("\n")
        line = lines[span.line - 1] if span and span.line <= len(lines) else ""
        return Diagnostic(severity, message, self.name, span, line.replace("\t", " "), hint)

    def error(self, span: Span | None, message: str, hint: str = "") -> ModelError:
        return ModelError(self.diagnostic(span, message, hint))
