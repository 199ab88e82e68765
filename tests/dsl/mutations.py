"""Random damage to the bundled models, and random expressions, for the property tests."""

import random
import re
from pathlib import Path

from cbmlang import models
from cbmlang.dsl import vocabulary

MODELS = {
    path.name: path.read_text(encoding="utf-8")
    for path in sorted(Path(models.__file__).parent.glob("*.cbm"))
}
_PIECE = re.compile(r"#.*|\s+|\d+\.\d+|\w+|\.\.|[<>=!+]=|.")
_NUMBERS = ["0", "-1", "1", "2", "0.5", "1e308", "-1e308", "1e-320", "1e18", "(0/0)", "[]"]
_STRAYS = [
    *vocabulary.KEYWORDS,
    *vocabulary.VALUES,
    *vocabulary.FUNCTIONS,
    *vocabulary.LAWS,
    *vocabulary.DISTRIBUTIONS,
    *"()[]{},:;=~+-*/^<>\n\"'#.\\%²−×≤θ“”\u00a0\u200b\0\ud800😀",
    *("..", "==", "+=", "**", "{a, b}", "[[1], []]", "1e999", "If"),
]


def damaged(random_: random.Random) -> str:
    """A bundled model with a few words or lines dropped, swapped, repeated or added."""
    pieces = [p for p in _PIECE.findall(random_.choice(list(MODELS.values()))) if p[0] != "#"]
    for _ in range(random_.choice([1, 1, 1, 2, 5])):
        solid = [at for at, piece in enumerate(pieces) if piece.strip()]
        if not solid:
            break
        at, other = random_.choice(solid), random_.choice(solid)
        match random_.randrange(8):
            case 0:
                del pieces[at : at + random_.choice([1, 1, 3, 20, 10_000])]
            case 1:
                pieces[at] = pieces[other]
            case 2:
                pieces[at] = random_.choice(_STRAYS)
            case 3:
                pieces.insert(at, random_.choice(_STRAYS) + random_.choice(["", " "]))
            case 4:
                pieces[at:at] = pieces[other : other + random_.randrange(20)]
            case kind:
                at = random_.choice([i for i in solid if pieces[i][0].isdigit()] or solid)
                pieces[at] = random_.choice(_NUMBERS) if kind < 7 else number(random_, ["1"])
    return "".join(pieces)


def number(random_: random.Random, leaves: list[str], depth: int = 3) -> str:
    """An expression that is a number, if its leaves are."""
    if not depth or random_.random() < 0.2:
        return random_.choice(leaves if random_.random() < 0.93 else _NUMBERS[:-1])
    form = random_.choice(
        [
            *("(_ + _)", "(_ - _)", "(_ * _)", "(_ / _)", "(_ ^ _)", "(-_)", "log(_)", "floor(_)"),
            *("mod(_, _)", "min(_, _)", "max([_, _])", "sum([_ > _, _ == _])", "phase(_, [_, _])"),
            *("[_, _][_]", "[[_, _], [_]][_][_]", "[[], [_]][_][_]", "sum([[_], [_]][_])"),
            *("len([[], []][_])", "(if _ < _ <= _ then _ else _)", "[[[_]], [[]]][_][_][_]"),
            *("sum(if not _ > _ then [_] else [_])", "(if _ > _ then [[_]] else [[]])[_][_]"),
        ]
    )
    return re.sub("_", lambda _: number(random_, leaves, depth - 1), form)


def generated(random_: random.Random) -> str:
    """A model with random expressions of the right types, whatever their values turn out to be."""
    leaves = {
        "C": ["1", "2", "3"],
        "P": ["1", "2", "p", "q", "twice(p)", "table[0][1]"],
        "S": ["1", "p", "k", "age", "wear", "table[k][k]", "twice(wear)", "level", "[1, 2][g]"],
        "R": ["1", "k", "wear", "x", "v[0]", "phase(wear, v)", "len(v)", "sum(v)", "max(v)"],
    }

    def fill(place: re.Match[str]) -> str:
        # Most constants are plain, or the first faulty one would hide the rest of the model.
        if random_.random() < (0.9 if place[1] in "CP" else 0.6):
            return random_.choice(leaves[place[1]])
        return number(random_, leaves[place[1]], random_.choice([0, 1, 2]))

    return re.sub(r"<(\w)>", fill, _TEMPLATE)


_TEMPLATE = """
param p = <C>
param q = p + <C>
param table = [[<C>, <C>], [<C>]]
let twice(a) = a + a
let level = wear + <P>
clock age
state k: 0..3 + <P> = <C>
state g: {good, worn} = good
degradation wear ~ gamma(shape = <P> * age, rate = <P>) = <P>
hazard snapped = <S>
failed when snapped or wear > <S>
cost running: <S> per time when <S> > <S>
action go(span: real 0..<S>) when <S> < <S> {
  run span until failed
  k ~ choice([<S>, <S>])
  g ~ choice([[<S>, <S>], [<S>, <S>]][<S>])
  do mend(<S>) when <S> > 1
}
action mend(share) { wear = share * <S>; cost repair: <S> }
policy rules {
  tune p: real 0..<P> = <C>
  tune n: 1..<P>
  tune x: real 0..n * <P> = <P>
  tune v[n]: real 0..<P> increasing
  when <R> > <R>: go(<R>)
  when <R> >= <R> or g == worn: mend(<R>)
  else: go(<R>)
}
policy best optimal using go
minimize total cost over <P>
require rate(repair) <= <P>
"""
