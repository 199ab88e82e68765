"""Charts and tables as plain data, which the desktop program, the terminal and reports all draw.

Every string is plain text, never markup. A NaN in a series is a gap.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

from ..dsl.diagnostics import CbmError

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
BLUE, ORANGE, GREEN, PINK = "#0072B2", "#E69F00", "#009E73", "#CC79A7"
SKY, RED, YELLOW, GREY = "#56B4E9", "#D55E00", "#F0E442", "#8C8C8C"
PALETTE = (BLUE, ORANGE, GREEN, PINK, SKY, RED, YELLOW, GREY)
# Doing nothing, and lines that mean no action. A dark theme draws these two in its own way.
QUIET, INK = "#DCE0E5", "#3A4450"
# Evenly spaced stops of viridis, from the least value to the greatest.
HEAT = ("#440154", "#414487", "#2A788E", "#22A884", "#7AD151", "#FDE725")

Symbol: TypeAlias = Literal["circle", "square", "triangle", "diamond", "cross", "star"]


def color(index: int) -> str:
    return PALETTE[index % len(PALETTE)]


class NotApplicable(CbmError):
    """This view has nothing to show for this result. The text says why."""


@dataclass(frozen=True)
class ChartAxis:
    label: str  # with its unit
    low: float | None = None  # None fits the data
    high: float | None = None
    ticks: Sequence[tuple[float, str]] = ()  # named positions, in place of a number scale


@dataclass(frozen=True)
class Line:
    label: str  # in every layer: the legend's text, or "" for no entry
    x: Sequence[float]
    y: Sequence[float]
    color: str = BLUE
    dashed: bool = False
    width: float = 2.0


@dataclass(frozen=True)
class Band:
    """A translucent fill between two curves."""

    label: str
    x: Sequence[float]
    low: Sequence[float]
    high: Sequence[float]
    color: str = BLUE


@dataclass(frozen=True)
class Points:
    label: str
    x: Sequence[float]
    y: Sequence[float]
    color: str = BLUE
    symbol: Symbol = "circle"
    size: float = 7.0  # pixels across
    notes: Sequence[str] = ()  # hover text, one for each point


@dataclass(frozen=True)
class Marker:
    """A dashed line right across the plot, where `axis` equals `value`."""

    label: str
    axis: Literal["x", "y"]
    value: float
    color: str = RED


@dataclass(frozen=True)
class Bars:
    """Upright bars. Bar `i` covers `left[i]..right[i]` and `bottom[i]..top[i]`."""

    label: str
    left: Sequence[float]
    right: Sequence[float]
    bottom: Sequence[float]
    top: Sequence[float]
    color: str = BLUE
    notes: Sequence[str] = ()  # hover text, one for each bar


@dataclass(frozen=True)
class HeatMap:
    """`values[row][column]`: rows go up the y axis and columns along x. Cells are evenly spaced.

    Colours run through HEAT from `low` to `high` and stay there beyond. NaN is left blank.
    """

    label: str  # of the colour bar
    x_edges: Sequence[float]
    y_edges: Sequence[float]
    values: Sequence[Sequence[float]]
    low: float
    high: float
    infeasible: Sequence[Sequence[bool]] = ()  # cells to grey out; empty when there are none


@dataclass(frozen=True)
class CategoryMap:
    """`codes[row][column]` indexes `categories`, laid out as in HeatMap. -1 is left blank."""

    x_edges: Sequence[float]
    y_edges: Sequence[float]
    codes: Sequence[Sequence[int]]
    categories: Sequence[tuple[str, str]]  # (label, colour), each with a legend entry


Layer: TypeAlias = Line | Band | Points | Marker | Bars | HeatMap | CategoryMap


@dataclass(frozen=True)
class Chart:
    title: str
    x: ChartAxis
    y: ChartAxis
    layers: Sequence[Layer]  # drawn in order
    note: str = ""  # a caption


@dataclass(frozen=True)
class Figure:
    """A number that is shown as `text` and exported in full."""

    value: float
    text: str


Cell: TypeAlias = str | bool | int | float | Figure | None


@dataclass(frozen=True)
class Table:
    title: str
    columns: Sequence[str]  # all "" for a list of labelled values, which has no header row
    rows: Sequence[Sequence[Cell]]
    note: str = ""


@dataclass(frozen=True)
class Text:
    text: str
    style: Literal["title", "lead", "plain", "warning", "code"] = "plain"


Block: TypeAlias = Text | Table | Chart


@dataclass(frozen=True)
class View:
    """One page about a result. `build` may take seconds, and may raise NotApplicable."""

    key: str
    title: str
    build: Callable[[], list[Block]]
