"""Warnings about a model that has no errors."""

from __future__ import annotations

from cbmlang.dsl import tree
from cbmlang.dsl.names import Names, noun
from cbmlang.dsl.report import Report
from cbmlang.dsl.tokens import Token


def warn(names: Names, used: set[str], tokens: list[Token], report: Report) -> None:
    for name, node in names.values.items():
        if name not in used and not isinstance(node, tree.Domain):
            report.warn(report.find(node.span, name), f"`{name}` is {noun(node)} that nothing reads")
