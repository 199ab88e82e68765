"""Everything that a user's program can depend on, as lines of text.

Run this file to add the lines of a new release to released.txt. No line is ever taken out.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import tempfile
import typing
from pathlib import Path

import cbmlang
from cbmlang import cli

RELEASED = Path(__file__).with_name("released.txt")


def parameters(name, function):
    for place, (key, parameter) in enumerate(inspect.signature(function).parameters.items()):
        if parameter.kind in (parameter.POSITIONAL_ONLY, parameter.POSITIONAL_OR_KEYWORD):
            yield f"{name} takes {key} at {place}"
        if parameter.kind != parameter.POSITIONAL_ONLY:
            yield f"{name} takes {key}"
        if parameter.default is not parameter.empty:
            yield f"{name} has the default {key} = {parameter.default!r}"


def required(name, function):
    given = inspect.signature(function).parameters.values()
    named = [p for p in given if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    return f"{name} needs ({', '.join(p.name for p in named if p.default is p.empty)})"


def fields(path, hint):
    """The attributes of a result, which are its JSON keys too, however deep they lie."""
    for part in typing.get_args(hint):
        yield from fields(path, part)
    if isinstance(hint, type) and dataclasses.is_dataclass(hint):
        hints = typing.get_type_hints(hint, localns={"Value": object})
        for field in dataclasses.fields(hint):
            yield f"{path}.{field.name}"
            yield from fields(f"{path}.{field.name}", hints[field.name])


def python_names():
    for module in (cbmlang, cbmlang.solvers):
        for key in module.__all__:
            name, value = f"{module.__name__}.{key}", getattr(module, key)
            yield name
            functions = {name: value} if inspect.isfunction(value) or key == "SMDP" else {}
            if inspect.isclass(value):
                if issubclass(value, Exception):
                    yield from (f"{name} is a {base.__name__}" for base in value.__mro__[1:-3])
                    continue
                yield from fields(name, value)
                for member, held in inspect.getmembers(value):
                    if not member.startswith("_"):
                        yield f"{name}.{member}"
                        if inspect.isfunction(held) or inspect.ismethod(held):
                            functions[f"{name}.{member}"] = held
            for label, function in functions.items():
                yield from (*parameters(label, function), required(label, function))


def options():
    for name in cli.COMMANDS:
        command = cli._parser([name])._subparsers._group_actions[0].choices[name]
        needed = [action.dest for action in command._actions if action.required]
        yield f"cbm {name} needs ({', '.join(needed)})"
        for action in command._actions:
            for flag in action.option_strings or [action.dest]:
                yield f"cbm {name} {flag}" + " VALUE" * (action.nargs != 0)
                yield from (f"cbm {name} {flag} {choice}" for choice in action.choices or ())
                if action.nargs != 0 and action.default:
                    yield f"cbm {name} has the default {flag} {action.default}"


def keys(path, data):
    for item in data if isinstance(data, list) else ():
        yield from keys(path, item)
    for key, item in data.items() if isinstance(data, dict) else ():
        yield from (f"{path}.{key}", *keys(f"{path}.{key}", item))


def printed_keys():
    """Of the commands whose JSON is no result."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("bad.cbm").write_text("param x = y")
        for line in [
            "check bad.cbm",
            "evaluate bad.cbm",
            "examples",
            "examples coating",
            "export graded_machine -o out.npz",
        ]:
            with (
                contextlib.redirect_stdout(io.StringIO()) as out,
                contextlib.redirect_stderr(io.StringIO()),
            ):
                cli.main([*line.split(), "--json"])
            yield from keys(f"cbm {line} prints ", json.loads(out.getvalue()))


def surface():
    return {*python_names(), *options(), *printed_keys()}


if __name__ == "__main__":
    known = RELEASED.read_text().splitlines() if RELEASED.exists() else []
    RELEASED.write_text("\n".join(sorted({*known, *surface()})) + "\n")
