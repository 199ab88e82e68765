"""Numbers and dates as people write them. Nothing ambiguous is guessed."""

from __future__ import annotations

import datetime
import math
import re
import unicodedata
from collections.abc import Iterable
from typing import Any, TypeAlias

# Trimmed text, or a number that was never text. An empty cell is "".
Cell: TypeAlias = str | float

INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\x00\x1a\ufeff\u200b\u200e\u200f]")
MISSING = frozenset(
    ("", "-", "--", "–", "—", ".", "?", "na", "n/a", "n.a.", "nan", "nat", "<na>", "null", "#n/a")
)
ENDLESS = frozenset(("inf", "+inf", "infinity", "∞"))
_NUMBER = re.compile(
    r"([+-]?)\s*([.,]?\d(?:[\d.,']| (?=\d{3}(?!\d)))*)([eE][+-]?\d+)?\s*(%|°?[^\W\d_]{1,12})?"
)
_FORMS = {
    "point": re.compile(r"(?:\d*|[1-9]\d{0,2}(?:[,' ]\d{3})+)(?:\.\d*)?"),
    "comma": re.compile(r"(?:\d*|[1-9]\d{0,2}(?:[.' ]\d{3})+)(?:,\d*)?"),
}
_SIGNS = str.maketrans({"−": "-", "–": "-", "‐": "-", "’": "'"})

_CLOCK = r"(?:[T ,]+(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([AP]M)? ?(Z|UTC|[+-]\d\d:?\d\d)?)?"
_DATE = re.compile(
    r"(\d{1,4}|[a-z]{3,9})[-/. ]+(\d{1,2}|[a-z]{3,9})[-/., ]+(\d{1,4})" + _CLOCK, re.IGNORECASE
)
_MONTH = re.compile(r"(\d{4})-(\d\d)")
_MONTHS = "january february march april may june july august september october november december"
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +", re.IGNORECASE)
_CTIME = re.compile(r"(\w+ +\d+) (\d+:[\d:]+)(?: [A-Z]{3,4})? (\d{4})")
_DURATION = re.compile(r"(\d{1,7}):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")
_EPOCH = datetime.datetime(1899, 12, 30)  # day 0 in spreadsheets
UNIX_EPOCH = 25569.0


def cell_of(value: Any) -> Cell:
    """A value from a workbook or from Python."""
    if isinstance(value, str):
        return INVISIBLE.sub("", unicodedata.normalize("NFC", value)).strip()
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, float):
        return "" if value != value else value
    if isinstance(value, int):
        return float(value) if abs(value) < 2**53 else str(value)
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if value is None:
        return ""
    # NumPy's scalars hold a Python value.
    return cell_of(value.item()) if getattr(value, "shape", None) == () else str(value)


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.lower() in MISSING


def text_of(cell: Cell) -> str:
    if isinstance(cell, str):
        return cell
    return f"{cell:.0f}" if cell.is_integer() and abs(cell) < 2**53 else repr(cell)


def read_number(text: str) -> tuple[dict[str, float], str]:
    """The value under each decimal mark that can read `text`, and the unit written after it."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_SIGNS)
    found = _NUMBER.fullmatch(text)
    if not found:
        hours = read_duration(text)
        return ({} if hours is None else dict.fromkeys(_FORMS, hours)), ""
    sign, digits, exponent, unit = found.groups("")
    values = {}
    for mark, form in _FORMS.items():
        if form.fullmatch(digits):
            plain = re.sub(r"[,' ]" if mark == "point" else r"[.' ]", "", digits)
            value = float(sign + plain.replace(",", ".") + exponent)
            if math.isfinite(value):
                values[mark] = value
    return values, unit


def read_duration(text: str) -> float | None:
    """The hours in `1250:30`."""
    found = _DURATION.fullmatch(text)
    return found and int(found[1]) + int(found[2]) / 60 + float(found[3] or 0) / 3600


def decimal_marks(cells: Iterable[Cell]) -> set[str]:
    """The decimal marks that some cell proves. `0,5` proves the comma; `1,250` proves nothing."""
    proved: set[str] = set()
    for cell in cells:
        if isinstance(cell, str) and ("." in cell or "," in cell):
            values, _ = read_number(cell)
            if len(values) == 1:
                proved.update(values)
    return proved


def read_date(text: str) -> dict[str, float]:
    """Days since the spreadsheets' day 0, under each order (`dmy`, `mdy`) that can read `text`."""
    found = _DATE.fullmatch(text) or _DATE.fullmatch(_plain_date(text))
    if not found:
        return {}
    first, second, third = found.groups()[:3]
    if len(first) == 4 and first.isdigit():
        orders = dict.fromkeys(("dmy", "mdy"), (first, second, third))
    elif len(third) not in (2, 4):
        return {}
    elif not first.isdigit():
        orders = dict.fromkeys(("dmy", "mdy"), (third, first, second))
    elif not second.isdigit():
        orders = dict.fromkeys(("dmy", "mdy"), (third, second, first))
    else:
        orders = {"dmy": (third, second, first), "mdy": (third, first, second)}
    days = {}
    for order, (year, month, day) in orders.items():
        try:
            full_year = int(year) + (0 if len(year) > 2 else 2000 if int(year) < 69 else 1900)
            date = datetime.datetime(full_year, _month(month), int(day))
        except ValueError:
            continue
        days[order] = (date - _EPOCH).days + _time_of_day(*found.groups()[3:])
    return days


def _plain_date(text: str) -> str:
    """What scripts, mail headers and East Asian calendars write, in a form that `_DATE` reads."""
    text = _WEEKDAY.sub("", unicodedata.normalize("NFKC", text))
    text = re.sub(r" \([^()]*\)$", "", text)
    text = re.sub(r"(?:GMT|UTC)(?=[+-])", "", text).replace("GMT", "UTC")
    text = re.sub(r"(?<=\d)(?:st|nd|rd|th)\b", "", text)
    text = re.sub("[日일]", "", re.sub("[年月년월] ?", "-", text)).rstrip("-.")
    if found := _CTIME.fullmatch(text):
        return f"{found[1]} {found[3]} {found[2]}"
    return text + "-01" if _MONTH.fullmatch(text) else text


def date_text(days: float) -> str | None:
    """A day number as `2024-01-31`, if the calendar reaches it."""
    try:
        return (_EPOCH + datetime.timedelta(days + 1e-6)).date().isoformat()
    except (OverflowError, ValueError):
        return None


def is_quantity(cell: Cell) -> bool:
    """Whether a cell is a number or a date, rather than a name."""
    if not isinstance(cell, str):
        return True
    if cell.casefold() in ENDLESS:
        return True
    values, _ = read_number(cell.lstrip("<>≤≥= ").removesuffix("+"))
    return bool(values or read_date(cell))


def _month(text: str) -> int:
    if text.isdigit():
        return int(text)
    return [name.startswith(text.lower()) for name in _MONTHS.split()].index(True) + 1


def _time_of_day(*parts: str | None) -> float:
    hour, minute, second, half, zone = parts
    if hour is None or minute is None:
        return 0.0
    hours = int(hour) % 12 + 12 * (half.upper() == "PM") if half else int(hour)
    minutes = 60 * hours + int(minute) + float(second or 0) / 60
    if zone and zone[0] in "+-":
        minutes -= int(zone[0] + "1") * (60 * int(zone[1:3]) + int(zone[-2:]))
    return minutes / 1440
