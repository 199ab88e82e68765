"""The .cbm language: a model's text in, a checked syntax tree or diagnostics out.

reading, tokens, layout     bytes to text, to tokens, to logical lines
parser, builder             lines to trees, by grammar.lark; syntax_errors words the failures
names                       what is declared
expressions, laws, actions, policies
                            types and scopes, run in order by checker
lint, coverage              warnings
"""

from cbmlang.dsl.checker import diagnose, parse
from cbmlang.dsl.reading import read_source
from cbmlang.dsl.values import format_value, parse_value

__all__ = ["diagnose", "format_value", "parse", "parse_value", "read_source"]
