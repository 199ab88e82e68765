"""Numbers and units as people read them."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping

from ..analysis.text import assignments as assignments
from ..analysis.text import number as number
from ..analysis.text import value_text as value_text
from .blocks import Cell, Figure, Table

VERY_ROUGHLY = "very roughly "
_MOST_DIGITS = 7
# A unit takes a plural if it ends in a whole word. Abbreviations such as `h` and `min` do not.
_WORD = re.compile(r"(.* )?([a-z]{4,}|day|job|lap|lot|run|ton|use)(?<!s)")


def roughly(value: float, digits: int) -> Figure:
    """A figure that claims no more than `digits` significant digits, however large it is."""
    return Figure(value, number(float(f"{value:.{digits}g}"), max(digits, 5)))


def rounded(value: float, error: float) -> str:
    """`value` down to the first digit that `error` makes uncertain."""
    if not (math.isfinite(value) and math.isfinite(error)):
        return number(value, 3)
    if error <= abs(value) * 10.0**-_MOST_DIGITS:
        return number(value, _MOST_DIGITS)
    places = -math.floor(math.log10(_rounded_up(error)))
    if -9 < places <= 9 and abs(value) < 1e12:
        return f"{round(value, places) + 0.0:.{max(places, 0)}f}"
    lead = math.floor(math.log10(abs(value))) if value else -places
    return f"{value:.{max(lead + places, 0)}e}"


def with_error(value: float, error: float) -> str:
    """Such as `1.6977 ± 0.0004`. The error is rounded up, and left out when it is negligible."""
    if not math.isfinite(value):
        return number(value)
    if not math.isfinite(error):
        return f"{number(value, 3)} (error unknown)"
    if error <= abs(value) * 10.0**-_MOST_DIGITS:
        return rounded(value, error)
    return f"{rounded(value, error)} ± {rounded(_rounded_up(error), error)}"


def _rounded_up(error: float) -> float:
    unit = 10.0 ** math.floor(math.log10(error))
    return math.ceil(error / unit - 1e-9) * unit * (1 + 1e-12)


def figure(value: float, error: float) -> Figure:
    return Figure(value, rounded(value, error))


def percent(share: float, digits: int = 3) -> Figure:
    """A share, with more digits near 100%, so that 0.99996 does not read as certainty."""
    if not math.isfinite(share):
        return Figure(share, "-")
    if 0.9 < share < 1:
        digits = min(digits + math.floor(-math.log10(1 - share)), 10)
    return Figure(share, f"{number(100 * share, digits)}%")


def within(value: float, error: float, most: int) -> Figure:
    """Up to `most` digits, all of which hold. Where not even two do, it is given with its error."""
    if not error or (digits := _sure_digits(value, error)) >= most:
        return roughly(value, most)
    if digits >= 2:
        places = digits - 1 - math.floor(math.log10(abs(value)))
        # Zeros before the point would pass for digits.
        if places >= 0:
            return Figure(value, f"{value:.{places}f}")
    if error < abs(value):
        return Figure(value, with_error(value, error))
    return Figure(value, VERY_ROUGHLY + roughly(value, 1).text)


def percent_within(share: float, error: float, most: int) -> Figure:
    """As `percent`, less any digits that `error` puts in doubt."""
    plain = percent(share, most)
    places = len(plain.text.rstrip("%").partition(".")[2])
    if not 200 * error > 10.0**-places:
        return plain
    places = math.floor(-math.log10(200 * min(error, 1.0)))
    text = f"{100 * share:.{max(places, 0)}f}"
    # Rounding must not turn a little downtime into none.
    if places < 0 or (float(text) == 100 and share < 1):
        text = with_error(100 * share, 100 * error)
    return Figure(share, f"{text}%")


def _sure_digits(value: float, error: float) -> int:
    """How many leading digits have a last place of at least twice the error."""
    if not (value and math.isfinite(value) and math.isfinite(error)):
        return 0
    return math.floor(math.log10(abs(value))) + 1 - math.ceil(math.log10(2 * error))


def cell_text(cell: Cell) -> str:
    if cell is None:
        return ""
    return cell.text if isinstance(cell, Figure) else value_text(cell)


def numeric_columns(table: Table) -> list[bool]:
    """Which columns hold only numbers, and so align to the right."""
    return [
        all(not isinstance(row[column], str | bool) for row in table.rows)
        for column in range(len(table.columns))
    ]


def labelled(label: str, unit: str | None) -> str:
    return f"{label} ({unit})" if unit else label


def per_time(units: Mapping[str, str]) -> str:
    return f"per {units.get('time') or 'unit of time'}"


def objective_name(criterion: str) -> str:
    return {
        "rate": "Cost rate",
        "discounted": "Discounted cost",
        "total": "Total cost",
        "life_cycle": "Life-cycle cost",
        "availability": "Availability",
    }[criterion]


def objective_unit(criterion: str, units: Mapping[str, str]) -> str:
    cost = units.get("cost", "") * (criterion != "availability")
    return f"{cost} {per_time(units)}".strip() if criterion == "rate" else cost


def objective_label(criterion: str, units: Mapping[str, str]) -> str:
    return labelled(objective_name(criterion), objective_unit(criterion, units))


def cost_label(criterion: str, units: Mapping[str, str]) -> str:
    """Of what the accounts add up to."""
    return objective_label("rate" if criterion == "availability" else criterion, units)


def capitalised(text: str) -> str:
    """Unlike `str.capitalize`, this leaves the names within the text alone."""
    return text[:1].upper() + text[1:]


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{f'{count:,}' if count else 'no'} {noun if count == 1 else plural or noun + 's'}"


def duration(text: str, units: Mapping[str, str]) -> str:
    """A length of time, already written as `text`, with the model's unit."""
    unit = units.get("time") or "time unit"
    if unit[0].isdigit():
        return f"{text} × {unit}"
    if text != "1" and _WORD.fullmatch(unit):
        stem = re.sub("(?<=[^aeiou])y$", "ie", unit)
        unit = stem + ("es" if unit.endswith(("ch", "sh", "x")) else "s")
    return f"{text} {unit}"


def supported_digits(value: float, error: float, most: int) -> int:
    """How many digits to give a figure that was computed alongside `value`."""
    if not (error > 0 and value and math.isfinite(value)):
        return most
    return max(2, min(most, math.ceil(-math.log10(min(error / abs(value), 1.0)))))
