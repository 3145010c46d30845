"""The fate diagram of a model: a column of states after each stage, and an arrow for each thing that can happen."""

import textwrap
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate
from typing import TYPE_CHECKING, Any

import numpy as np

from pywrap_cmr.errors import ModelError
from pywrap_cmr.models.staged import StagedModel
from pywrap_cmr.models.stages.fates import DEAD, NOT_SEEN, RECOVERED, RECOVERY, UNMARKED, State
from pywrap_cmr.models.stages.structure import Structure
from pywrap_cmr.report.plots import series, style
from pywrap_cmr.report.plots.steps import EITHER_CAPTURE, Arrow, Step, drawn_fates, left_out, owner, state_names
from pywrap_cmr.spelling import checks_keywords

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LABELLED = 2  # arrows of chance in one step; the labels of more would overlap
_MOST_CROSSING = 30  # arrows in one step that lead to another living state
_MANY_LINES = 12  # of states, from which arrows are thin and only the first has a label
_LETTER = 0.068  # inches: the width of a character
_BOLD_LETTER = 0.076
_ARROW = 0.85  # inches between two columns of boxes
_DOT = 0.16  # inches for each column of a grid
_HEADING = 0.5  # inches
_LINES: dict[str, dict[str, Any]] = {
    "parameter": {"color": style.COLOURS[0], "linestyle": "-", "linewidth": 1.2},
    "complement": {"color": style.COLOURS[1], "linestyle": (0, (4, 2)), "linewidth": 1.0},
    "certain": {"color": "#999999", "linestyle": (0, (1, 1.5)), "linewidth": 1.0},
}
_WHITE = {"boxstyle": "square,pad=0.12", "facecolor": "white", "linewidth": 0}


@checks_keywords
def plot_transitions(model: Any, *, observation: bool = True, ax: "Axes | None" = None) -> "Axes":
    """Draw what can happen to an animal from one occasion to the next, stage by stage.

    A solid arrow has the stage's parameter as its probability, a dashed one takes what the others leave, and a dotted
    one is certain. The diagram is that of the declaration, so it includes moves that are fixed at 0. The arrow
    of entry is the exception: its parameter is a share of all the animals, or a rate for each animal present.

    Of more than five states with the same arrows, three are drawn. A stage that still has a tangle of arrows is drawn
    as a grid, with a dot for each.

    Parameters
    ----------
    model
        Any `StagedModel`, or a result of one.
    observation
        Go on to what is recorded at the next occasion.
    ax
        The Axes to draw on. By default those of a new figure.
    """
    if not isinstance(model, StagedModel) and (model := series.model_of(model)) is None:
        raise ModelError("plot_transitions takes a model or a fit, not a frame")
    plan = _Plan.of(model, observation)
    ax = style.axes(ax, plan.size)
    boxes = [_draw_states(ax, plan, column) for column in range(len(plan.heights))]
    for column, step in enumerate(plan.steps):
        if plan.is_grid[column]:
            _draw_grid(ax, plan, column)
        else:
            _draw_arrows(ax, plan, step, boxes[column], boxes[column + 1])
        left, right = plan.places[column : column + 2]
        title = style.literal(plan.headings[column])
        ax.text((left + right) / 2, plan.headroom, title, ha="center", va="bottom", fontsize="small", fontweight="bold")
    _add_legend(ax, plan)
    ax.set(xlim=plan.extent, ylim=(0.5 - plan.n_lines, plan.headroom + _HEADING / plan.line))
    ax.set_axis_off()
    return ax


@dataclass(frozen=True)
class _Plan:
    """Where everything goes: across in inches, and down in lines. Each of the `gaps` stands for states left out."""

    structure: Structure
    steps: list[Step]
    headings: list[str]
    heights: list[dict[State, float]]
    n_lines: int
    gaps: dict[State, list[str]]

    @classmethod
    def of(cls, model: StagedModel, observation: bool) -> "_Plan":
        structure = model.structure
        first, steps = drawn_fates(model, observation)
        runs = left_out(first, steps, structure)
        gaps = {next(state for state in structure.living if state.name == run[0]): run for run in runs}
        columns = []
        for states in (first, *(step.states for step in steps)):
            owners = [owner(state, structure) for state in states]
            kept = [state for state, name in zip(states, owners, strict=True) if not any(name in run for run in runs)]
            columns.append(kept + [gap for gap in gaps if gap.name in owners])
        drawn = [set(column) - set(gaps) for column in columns]
        steps = [
            replace(step, arrows=[a for a in step.arrows if a.origin in drawn[x] and a.destination in drawn[x + 1]])
            for x, step in enumerate(steps)
        ]
        return cls(structure, steps, [_heading(model, step) for step in steps], *_heights(columns, structure), gaps)

    def title(self, state: State) -> str:
        return textwrap.fill(_title(state, self.structure), 16 if self.n_lines < _MANY_LINES else 40)

    @cached_property
    def is_grid(self) -> list[bool]:
        """For each step, whether its arrows would be a tangle."""
        names = {state: owner(state, self.structure) for column in self.heights for state in column}
        crossing = [
            [a for a in step.arrows if names[a.destination] not in (None, names[a.origin])] for step in self.steps
        ]
        return [len(own) > max(_MOST_CROSSING, 2.5 * len({a.origin for a in own})) for own in crossing]

    def destinations(self, column: int) -> list[State]:
        """The columns of a step's grid."""
        reached = {arrow.destination for arrow in self.steps[column].arrows}
        return sorted((s for s in self.heights[column + 1] if s in reached), key=lambda s: -self.heights[column + 1][s])

    @cached_property
    def half_widths(self) -> list[float]:
        """Of the widest box in each column."""
        lines = [[line for state in column for line in self.title(state).split("\n")] for column in self.heights]
        return [0.07 + _LETTER * max(map(len, own)) / 2 for own in lines]

    @cached_property
    def places(self) -> list[float]:
        """The middle of each column of boxes."""
        widths = []
        for column, step in enumerate(self.steps):
            longest = max((len(line) for arrow in step.arrows for line in arrow.text.split("\n")), default=0)
            between = max(_ARROW, 0.35 + _LETTER * longest)
            if self.n_lines < _MANY_LINES:
                between = max(between, 0.3 + 0.08 * self.n_lines)  # so that the longest arrows are not steep
            if self.is_grid[column]:
                between = 0.25 + _DOT * len(self.destinations(column))
            heading = 0.2 + _BOLD_LETTER * max(map(len, self.headings[column].split("\n")))
            widths.append(max(heading, between + sum(self.half_widths[column : column + 2])))
        return list(accumulate(widths, initial=0.0))

    @property
    def extent(self) -> tuple[float, float]:
        return -self.half_widths[0] - 0.3, self.places[-1] + self.half_widths[-1] + 0.1

    @property
    def line(self) -> float:
        """Inches from one state to the next."""
        return float(np.clip(4.2 / self.n_lines, 0.28 if self.n_lines >= _MANY_LINES else 0.42, 0.6))

    @cached_property
    def headroom(self) -> float:
        """The lines above the first state, in which the columns of any grid are named."""
        names = [self.title(s) for x, is_grid in enumerate(self.is_grid) if is_grid for s in self.destinations(x)]
        return (0.22 + (0.1 + 0.9 * _LETTER * max(map(len, names)) if names else 0)) / self.line

    @property
    def size(self) -> tuple[float, float]:
        height = _HEADING + self.line * (self.n_lines - 0.5 + self.headroom) + 0.4 + 0.17 * len(self.gaps)
        return max(4.0, 0.1 + self.extent[1] - self.extent[0]), height


def _heading(model: StagedModel, step: Step) -> str:
    words = "Capture" if step.parameter == EITHER_CAPTURE else style.meaning(model, step.parameter)
    return f"{words}\n({step.parameter})" if words else step.parameter


def _row(state: State, structure: Structure) -> tuple[int, int]:
    """A state keeps its row from stage to stage, and an event takes that of the first state that is seen as it."""
    if state.kind == "died" or state in (RECOVERED, RECOVERY):
        return 3, 0
    if state in (DEAD, NOT_SEEN):
        return 4, 0
    if (name := owner(state, structure)) is not None:
        return 0, state_names(structure).index(name)
    return 2 if state.kind == "unmarked" else 1, 0


def _heights(columns: list[list[State]], structure: Structure) -> tuple[list[dict[State, float]], int]:
    """Each state's height in each column, and the number of lines. A row has as many as its fullest column needs."""
    rows = [[_row(state, structure) for state in states] for states in columns]
    heights: list[dict[State, float]] = [{} for _ in columns]
    top = 0
    for row in sorted({row for own in rows for row in own}):
        lines = max(own.count(row) for own in rows)
        for states, own, height in zip(columns, rows, heights, strict=True):
            here = [state for state, its_row in zip(states, own, strict=True) if its_row == row]
            height |= {state: -(top + i + (lines - len(here)) / 2) for i, state in enumerate(here)}
        top += lines
    return heights, top


def _title(state: State, structure: Structure) -> str:
    only = len(structure.living) == 1
    if state.kind == "event":
        seen = "seen" if len(structure.symbols) == 1 else f"seen as {state.name}"
        return {NOT_SEEN: "not seen", RECOVERY: state.name}.get(state, seen)
    if state == UNMARKED and structure.starts_at_capture and structure.has_classes:
        return "newly marked"
    if state == UNMARKED and structure.inclusion is not None:
        return "any animal" if structure.entry is None else "not yet here"
    if state.kind == "leaving" and state.name not in structure.seen_as and not state.labels:
        return "leaving"
    if state.kind in ("died", "leaving"):
        return state.kind if only else f"died ({state.name})" if state.kind == "died" else f"leaving {state.name}"
    if state.alive and only and state.name == structure.living[0].name == "1":
        return "alive"
    if state.alive and state not in structure.living and any(s.name == state.name for s in structure.living):
        return "{} ({} {})".format(state.name, *state.labels[-1])
    return state.name


def _draw_states(ax: "Axes", plan: _Plan, column: int) -> dict[State, Any]:
    boxes, x = {}, plan.places[column]
    for state, y in plan.heights[column].items():
        if state in plan.gaps:
            words = f"{len(plan.gaps[state])} more"
            ax.text(
                x, y, words, ha="center", va="center", fontsize="small", style="italic", color=style.GREY, bbox=_WHITE
            )
            continue
        fill = {"alive": "#DDEBF5", "leaving": "#DDEBF5", "event": "white"}.get(state.kind, "#E6E6E6")
        shape = "square" if state.kind == "event" else "round"
        box = {"boxstyle": f"{shape},pad=0.35", "facecolor": fill, "edgecolor": "#444444", "linewidth": 0.7}
        title = style.literal(plan.title(state))
        boxes[state] = ax.text(x, y, title, ha="center", va="center", fontsize="small", bbox=box, zorder=3)
    return boxes


def _draw_arrows(ax: "Axes", plan: _Plan, step: Step, origins: dict[State, Any], ends: dict[State, Any]) -> None:
    few = sum(arrow.kind != "certain" for arrow in step.arrows) <= _MOST_LABELLED
    is_fan = len({arrow.origin for arrow in step.arrows}) == 1 == len(plan.steps)
    is_crowded, is_named = plan.n_lines >= _MANY_LINES, False
    for arrow in step.arrows:
        origin, end = origins[arrow.origin], ends[arrow.destination]
        drop = abs(origin.get_position()[1] - end.get_position()[1])
        # Half way, an arrow that drops two lines crosses the one between.
        label_at = 0.55 if is_fan else 0.5 if few and drop != 2 else 0.3 if few or arrow.kind == "parameter" else None
        if is_crowded and is_named:
            label_at = None
        is_named |= bool(label_at and arrow.text)
        thin = (
            {"linewidth": 0.6, "alpha": 0.6} if is_crowded and owner(arrow.destination, plan.structure) is None else {}
        )
        _draw_arrow(ax, arrow, origin, end, label_at, _LINES[arrow.kind] | thin)


def _draw_grid(ax: "Axes", plan: _Plan, column: int) -> None:
    """A step as a matrix: a dot in the origin's line, under the name of the destination."""
    heights, arrows = plan.heights[column], plan.steps[column].arrows
    left = plan.places[column] + plan.half_widths[column]
    places = {state: left + 0.2 + _DOT * i for i, state in enumerate(plan.destinations(column))}
    lines = sorted({heights[arrow.origin] for arrow in arrows})
    faint: dict[str, Any] = {"color": "#DDDDDD", "linewidth": 0.6, "zorder": 0}
    ax.hlines(lines, plan.places[column], max(places.values()), **faint)
    ax.vlines(list(places.values()), lines[0], 0.4, **faint)
    for state, x in places.items():
        name = style.literal(plan.title(state))
        ax.text(x, 0.5, name, rotation=90 if len(name) > 1 else 0, ha="center", va="bottom", fontsize="x-small")
    for kind in _LINES:
        own = [arrow for arrow in arrows if arrow.kind == kind]
        ax.plot([places[a.destination] for a in own], [heights[a.origin] for a in own], gid=kind, **_dot(kind))


def _dot(kind: str) -> dict[str, Any]:
    colour = _LINES[kind]["color"]
    filling = "white" if kind == "complement" else colour
    return {"linestyle": "none", "marker": "o", "markersize": 5, "color": colour, "markerfacecolor": filling}


def _add_legend(ax: "Axes", plan: _Plan) -> None:
    present = {arrow.kind for step in plan.steps for arrow in step.arrows}
    keys = {
        kind: style.key(**(_dot(kind) if any(plan.is_grid) else {}) | _LINES[kind])
        for kind in _LINES
        if kind in present
    }
    notes = [
        f"States {run[0]} to {run[-1]} are not drawn, and are like the one below them." for run in plan.gaps.values()
    ]
    below: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "ncols": 3, "frameon": False}
    title = style.literal("\n".join(notes)) or None
    ax.legend(keys.values(), keys, title=title, fontsize="small", title_fontsize="small", borderaxespad=0, **below)


def _draw_arrow(
    ax: "Axes", arrow: Arrow, origin: Any, destination: Any, label_at: float | None, line: dict[str, Any]
) -> None:
    shape = {"arrowstyle": "-|>", "shrinkA": 4, "shrinkB": 5, "mutation_scale": 8, **line}
    ax.annotate("", (0, 0.5), (1, 0.5), xycoords=destination, textcoords=origin, arrowprops=shape, zorder=1)
    if label_at and arrow.text:
        place: dict[str, Any] = {
            "xy": (1, 0.5),
            "xycoords": _between(origin, destination, label_at),
            "ha": "center",
            "va": "center",
        }
        ax.annotate(style.literal(arrow.text), **place, color=line["color"], fontsize="small", bbox=_WHITE, zorder=2)


def _between(origin: Any, destination: Any, share: float) -> Any:
    """A point that share of the way along an arrow, wherever the layout puts its ends."""
    from matplotlib.transforms import Bbox

    def point(renderer: Any) -> Bbox:
        left, right = origin.get_window_extent(renderer), destination.get_window_extent(renderer)
        x, y = np.average([[left.x1, left.intervaly.mean()], [right.x0, right.intervaly.mean()]], 0, [1 - share, share])
        return Bbox.from_bounds(x - 1, y - 0.5, 1, 1)

    return point
