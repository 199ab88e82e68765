"""Models past each limit, and awkward ones within them. As a script, tries each under caps."""

import json
import sys

from cbmlang.compiler.binding.binder import bind
from cbmlang.dsl import parse
from cbmlang.dsl.diagnostics import ModelError, Source

REST = "\nclock age\naction wait { run 1 }\npolicy rest optimal\nminimize cost rate\n"


def lines(form, count):
    """`form` for each number `N`, with `M` for the number before."""
    return "".join(
        form.replace("N", str(n)).replace("M", str(n - 1)) + "\n" for n in range(1, count + 1)
    )


def listed(item, count):
    return "[" + ",".join([item] * count) + "]"


def cost(expression):
    return f"\ncost c: {expression} per time"


def policy(body):
    return f"policy p {{\n{body}else: wait\n}}"


# The text, and a part of the message that refuses it.
REFUSED = {
    "characters": ("#" * 500_001, "at most 500,000 characters"),
    "brackets": (cost("(" * 20_000 + "1" + ")" * 20_000), "nested at most 50 deep"),
    "long sum": (cost("+".join(["age"] * 5000)), "over 150 operations deep"),
    "signs": (cost("-" * 5000 + "1"), "over 150 operations deep"),
    "powers": (cost("^".join(["1"] * 5000)), "over 150 operations deep"),
    "branches": (cost("if age > 1 then 1 else " * 1000 + "1"), "over 150 operations deep"),
    "comparisons": ("failed when " + "<".join(["age"] * 5000), "over 150 operations deep"),
    "indices": ("param v = [1]" + cost("v" + "[0]" * 5000), "over 150 operations deep"),
    "chain of lets": ("let a0 = age\n" + lines("let aN = aM", 2000), "over 150 operations deep"),
    "chain of params": ("param a0 = 1\n" + lines("param aN = aM", 2000), "over 150 operations"),
    "chain of calls": ("let f0(x) = x\n" + lines("let fN(x) = fM(x)", 500), "over 150 operations"),
    "doubling lets": ("let a0 = age\n" + lines("let aN = aM + aM", 60), "over 200,000 terms"),
    "doubling calls": (
        "let f0(x) = x\n" + lines("let fN(x) = fM(x + 1) * fM(x + 2)", 40),
        "over 200,000 terms",
    ),
    "composed calls": ("let f0(x) = x * x\n" + lines("let fN(x) = fM(fM(x))", 40), "over 200,000"),
    "doubling lists": ("param a0 = 1\n" + lines("param aN = [aM, aM]", 60), "at most 8 deep"),
    "shared rows": (
        "param a0 = 1\n" + lines("param aN = " + listed("aM", 1000), 4),
        "over 1,000,000 items",
    ),
    "shared rows in calls": (
        f"let f(x) = {listed('x', 1000)}" + cost("len(f(f(f(f(age)))))"),
        "over 200,000 terms",
    ),
    "ragged table": (
        f"param v = [{listed('1', 9000)}{',[]' * 9000}]" + cost("v[age][age]"),
        "over 1,000,000 items",
    ),
    "repeated sums": (
        f"param v = {listed('1', 10_000)}" + cost("sum(v)") * 1000,
        "over 100,000 terms",
    ),
    "nested calls": (
        "let f(x) = max(min(x, 1), min(x, 2))\nfailed when "
        + "f(" * 30
        + "age"
        + ")" * 30
        + " > 1",
        "over 200,000 terms",
    ),
    "operators": (cost("+".join(["1"] * 20_000)), "at most 10,000 operators"),
    "list": ("param v = " + listed("1", 10_001), "at most 10,000 items"),
    "labels": ("state s: {" + lines("aN,", 1001) + "} = a1", "at most 1,000 labels"),
    "variables": (lines("clock cN", 201), "at most 200 variables"),
    "policies": (lines("policy pN optimal", 101), "at most 100 policies"),
    "rules": (policy(lines("when age > N: wait", 200)), "at most 200 rules"),
    "tuned variables": (policy(lines("tune xN: 0..1", 101)), "at most 100 tuned variables"),
    "tuned vector": (policy("tune v[10^9]: 0..1\n"), "the length of `v` is 1e+09"),
    "statements": ("action a {" + "run 1;" * 501 + "}", "over 500 statements"),
    "doubling do": (
        "action a0 { run 1 }\n" + lines("action aN { do aM; do aM }", 60),
        "over 500 statements",
    ),
    "chain of do": ("action a0 {}\n" + lines("action aN { do aM }", 2000), "at most 30 deep"),
    "name": (f"param {'x' * 101} = 1", "at most 100 characters"),
    "digits": ("param x = " + "9" * 400_000, "too large"),
    "errors": (lines("let aN = bN", 2000), "stopped after 50 errors"),
    "cycle": ("let a0 = a3000\n" + lines("let aN = aM", 3000), "in terms of itself"),
    "open quotes": ("model " + "„«‘" * 30_000, "never closed"),
    "open braces": ("action a " + "{" * 30_000, "never closed"),
}

ACCEPTED = {
    "brackets": cost("(" * 50 + "age" + ")" * 50),
    "long sum": cost("+".join(["age"] * 150)),
    "branches": "state g: {a, b} = a" + cost("if g == b then age else " * 147 + "1"),
    "chain of params": "param a0 = 1\n" + lines("param aN = aM", 148) + cost("a148"),
    "chain of calls": "let f0(x) = x\n" + lines("let fN(x) = fM(x)", 140) + cost("f140(age)"),
    "chain of ranges": "param x0 = 1\n"
    + policy("".join(reversed(lines(f"tune xN: 0..{'-' * 100}xM + x0", 100).splitlines(True)))),
    "list": f"param v = {listed('1', 10_000)}" + cost("sum(v) + v[floor(age)] + phase(age, v)"),
    "table": f"param v = {listed(listed('0.01', 100), 100)}\nstate k: 0..99 = 0\n"
    + lines("action aN { k ~ choice(v[k]) }", 3),
    "rules": policy(lines("when age > 1000 - N and sin(N * age) > 0: wait", 199)),
}


def outcome(text):
    try:
        model = parse(Source(text + REST))
        for name in model.policies:
            bind(model, name)
    except ModelError as error:
        return str(error)
    return "accepted"


if __name__ == "__main__":
    import resource

    with open("/proc/self/statm") as sizes:
        taken = int(sizes.read().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (taken + 300 * 2**20,) * 2)
    resource.setrlimit(resource.RLIMIT_CPU, (120, 120))
    json.dump(
        {
            "refused": {name: outcome(text) for name, (text, _) in REFUSED.items()},
            "accepted": {name: outcome(text) for name, text in ACCEPTED.items()},
        },
        sys.stdout,
    )
