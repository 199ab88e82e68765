"""What a column's name says about it, in any letter case."""

from __future__ import annotations

import re
import unicodedata


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


UNIT = _words(
    "unit id serial sn asset item specimen sample machine device component equipment part tag"
    " name subject path engine einheit"
)
PLACE = _words("site plant location station position line cylinder side point vessel vehicle")
DATE = _words("date datetime timestamp datum fecha inspected")
TIME = DATE | _words(
    "time t timepoint age hour hr h day week month year yr minute second cycle kilocycle km mile"
    " mileage odometer runtime zeit temps tiempo"
)
VALUE = _words(
    "value reading measurement measured wear degradation level signal loss thickness depth"
    " length crack corrosion damage y wert"
)
RESET = _words("reset maintenance maintained replaced replacement repaired renewed overhauled")
TOTAL = _words("total totals sum subtotal average mean summe gesamt")
UNITS_OF_MEASURE = _words(
    "h hr hrs hours d days weeks months a y yr years s min km mi cycles mm cm m um μm nm in mil"
    " mils g kg % °c k v ma db bar psi kpa mpa ppm no nr # id text number date unit units"
)

_BRACKETED = re.compile(r"\s*[(\[]([^()\[\]]*)[)\]]\s*$")


def key(name: str) -> str:
    """A name without its case, spacing or punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


def split_unit(name: str) -> tuple[str, str]:
    """`Wear (mm)` and `wear_mm` as a name and a unit of measure."""
    found = _BRACKETED.search(name)
    if found and found.start():
        return name[: found.start()], found[1].strip()
    found = re.fullmatch(r"(.+?)[ _/,]+([^ _/,]+)", name)
    if found and found[2].casefold() in UNITS_OF_MEASURE - {"id", "no", "nr", "date", "a", "y"}:
        return found[1], found[2]
    return name, ""


def says(name: str, role: frozenset[str]) -> int:
    """2 if the name is one of the role's words, 1 if it holds one, else 0."""
    bare = _BRACKETED.sub("", name) or name
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", bare)
    words = re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", spaced).casefold())
    known = [word in role or (len(word) > 3 and word.removesuffix("s") in role) for word in words]
    if known and all(known):
        return 2
    return int(any(hit and len(word) > 1 for word, hit in zip(words, known, strict=True)))
