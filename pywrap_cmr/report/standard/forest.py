"""A few estimates as a list: each with its name, its interval drawn, and its numbers."""

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from pywrap_cmr.models.param import label
from pywrap_cmr.report import digits
from pywrap_cmr.report.headings import variable
from pywrap_cmr.report.plots import series, style
from pywrap_cmr.results.distinct import RELATIVE_DESTINATIONS
from pywrap_cmr.results.estimates import BOUNDARY, NOT_ESTIMABLE

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Part = tuple[str, pd.DataFrame, bool]
"""A title, rows of estimates with a column `label`, and whether they are probabilities."""

_WIDTH, _ROW_HEIGHT, _AXIS_HEIGHT, _REMARK_HEIGHT = 6.4, 0.24, 0.4, 0.2  # inches
_LONGEST_LABEL = 34  # characters; the tables have it whole
_LONGEST_VARIABLE = 12  # characters of its title; a longer one gives way to its name
_WORD = re.compile(r"(?!TRUE|FALSE)^.*[^\W\d]{3}")  # "B", "0-5" and "TRUE" say nothing without their variable


def row_labels(table: pd.DataFrame) -> list[str]:
    """Each row's levels in words, with an arrow from an origin to its destination."""
    names = [name for name in series.variables_of(table) if name not in series.SPAN or table[name].nunique() > 1]
    names = [name for name in names if name != "time" or "date" not in names]
    columns = {name: [f"{own:.6g}" if isinstance(own, float) else label(own) for own in table[name]] for name in names}
    for name in (name for name in names if name in columns):
        if f"to{name}" in columns:
            moves = zip(columns[name], columns.pop(f"to{name}"), strict=True)
            columns[name] = [f"{origin} → {destination}" for origin, destination in moves]
        elif name == "tostratum":
            columns[name] = [
                f"to {own} state" if own in RELATIVE_DESTINATIONS else f"to {own}" for own in columns[name]
            ]
        elif name != "date" and not all(map(_WORD.search, columns[name])):
            title = variable(name).lower()
            columns[name] = [f"{title if len(title) <= _LONGEST_VARIABLE else name} {own}" for own in columns[name]]
    return [", ".join(own[row] for own in columns.values()) for row in range(len(table))]


def plot_forest(ax: "Axes", parts: Sequence[Part], c_hat: float, *, zero_line: bool = False) -> None:
    """Fill the figure of `ax`. Neighbouring probabilities share a scale from 0 to 1, and anything else has its own."""
    panels: list[list[Part]] = []
    for part in parts:
        if part[2] and panels and panels[-1][0][2]:
            panels[-1].append(part)
        else:
            panels.append([part])
    lines = [[line for part in panel for line in _lines(part)] for panel in panels]
    figure: Any = ax.figure
    figure.clear()
    height = sum(_AXIS_HEIGHT + _ROW_HEIGHT * len(own) for own in lines)
    figure.set_size_inches(_WIDTH, height if c_hat == 1 else height + _REMARK_HEIGHT)
    axes = figure.subplots(len(lines), squeeze=False, height_ratios=[len(own) for own in lines])[:, 0]
    for own_ax, own, panel in zip(axes, lines, panels, strict=True):
        _draw(own_ax, own, is_probability=panel[0][2])
        if zero_line:
            own_ax.axvline(0, color=style.GREY, linewidth=0.8, linestyle=":")
    style.remark(axes[0], c_hat)


def _lines(part: Part) -> list[tuple[str, Any, bool]]:
    """Each line's words, its row if it has one, and whether it is a title."""
    title, table, _ = part
    rows = table.to_dict("records")
    if len(title) > _LONGEST_LABEL:
        title = title.rsplit(" (", 1)[0]
    if len(rows) == 1 and not rows[0]["label"]:
        return [(title, rows[0], True)]
    return [(title, None, True), *((row["label"], row, False) for row in rows)]


def _draw(ax: "Axes", lines: Sequence[tuple[str, Any, bool]], *, is_probability: bool) -> None:
    beside: dict[str, Any] = {
        "xycoords": ("axes fraction", "data"),
        "textcoords": "offset points",
        "va": "center",
        "fontsize": 9.5,
    }
    for y, (words, row, is_title) in enumerate(lines):
        words = words if len(words) <= _LONGEST_LABEL else f"{words[: _LONGEST_LABEL - 1]}…"
        ax.annotate(style.literal(words), (0, y), (-8, 0), ha="right", weight="bold" if is_title else None, **beside)
        if row is None:
            continue
        ax.annotate(_numbers(row, is_probability), (1, y), (8, 0), **beside)
        if row["status"] != NOT_ESTIMABLE:
            ax.plot([row["lcl"], row["ucl"]], [y, y], color=style.NEUTRAL, linewidth=1.6)
            marker: dict[str, Any] = (
                {"marker": "^", "markerfacecolor": "white"} if row["status"] == BOUNDARY else {"marker": "o"}
            )
            ax.plot(row["estimate"], y, color=style.NEUTRAL, markersize=5.5, clip_on=False, **marker)
    ax.set(ylim=(len(lines) - 0.4, -0.6), yticks=[])
    ax.spines[["top", "right", "left"]].set_visible(False)
    ax.grid(axis="x", color="#e3e3e3")
    ax.tick_params(labelsize=9)
    ax.margins(x=0.15)
    ax.locator_params(axis="x", nbins=4)
    if not ax.lines and not is_probability:
        ax.set_xticks([])
    if is_probability:
        ax.set(xlim=(0, 1), xticks=[0, 0.25, 0.5, 0.75, 1], xticklabels=["0", "0.25", "0.5", "0.75", "1"])


def _numbers(row: Any, is_probability: bool) -> str:
    if row["status"] == NOT_ESTIMABLE:
        return NOT_ESTIMABLE
    value, lower, upper = (
        digits.beside_error(row[name], row["se"], is_probability=is_probability) for name in ("estimate", "lcl", "ucl")
    )
    return f"{value} (on a boundary)" if row["status"] == BOUNDARY else f"{value} ({lower} to {upper})"
