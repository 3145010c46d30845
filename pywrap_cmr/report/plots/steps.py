"""What a fate diagram shows: the states after each stage, and an arrow for each thing that can happen."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

from pywrap_cmr.models.staged import StagedModel
from pywrap_cmr.models.stages.fates import DEAD, RECOVERED, UNMARKED, State, resighted
from pywrap_cmr.models.stages.population import Entry
from pywrap_cmr.models.stages.stage import Recapture, Resight
from pywrap_cmr.models.stages.structure import Branch, Layer, Structure
from pywrap_cmr.report.plots import levels

EITHER_CAPTURE = "p, then c"
_MOST_ALIKE = 5  # states with the same arrows that are all drawn


class Arrow(NamedTuple):
    origin: State
    destination: State
    kind: Literal["parameter", "complement", "certain"]
    text: str


@dataclass(frozen=True)
class Step:
    """One stage: its parameter, if it has one, its arrows, and the states that they reach."""

    parameter: str
    arrows: list[Arrow]
    states: list[State]


def drawn_fates(model: StagedModel, observation: bool) -> tuple[list[State], list[Step]]:
    """The fates, with first capture and recapture as one step, since an animal faces only one of them at a time."""
    first, steps = fates(model.structure, observation)
    if model.structure.has_resightings:
        return first, [_without_twins(step, model.structure) for step in steps]
    if transfers := [name for name, own in model.structure.parameters.items() if own.transfers]:
        return first, [_three_fates(first[0], steps[1].parameter, transfers[0])]
    if model.inclusion is None:
        return first, steps
    steps = [step for step in steps if step.parameter] or steps
    if not observation or "c" not in model.reported_names:
        return first, steps
    last = model.structure.parameters.get(steps[-1].parameter)
    if last is not None and isinstance(last.stage, Recapture):
        onward = {arrow.origin: arrow.destination for arrow in steps.pop().arrows if arrow.kind != "complement"}
        arrows = [arrow._replace(destination=onward[arrow.destination]) for arrow in steps[-1].arrows]
        steps[-1] = replace(steps[-1], arrows=arrows, states=list(dict.fromkeys(onward.values())))
    if steps[-1].parameter == "p":
        texts = {"p": "p or c", "1 − p": "1 − p or 1 − c"}
        arrows = [arrow._replace(text=texts.get(arrow.text, arrow.text)) for arrow in steps[-1].arrows]
        steps[-1] = Step(EITHER_CAPTURE, arrows, steps[-1].states)
    return first, steps


def _without_twins(step: Step, structure: Structure) -> Step:
    """A resighting changes no state, so it is written on the arrow that goes straight on."""
    plain = [
        a._replace(origin=resighted(a.origin, False), destination=resighted(a.destination, False)) for a in step.arrows
    ]
    if step.parameter and isinstance(structure.parameters[step.parameter].stage, Resight):
        plain = [a._replace(text="resighted\nor not" if a.text else "") for a in plain if a.kind != "complement"]
    return Step(step.parameter, list(dict.fromkeys(plain)), list(dict.fromkeys(arrow.destination for arrow in plain)))


def _three_fates(alive: State, survival: str, recovery: str) -> Step:
    """Brownie's two stages as the one choice that they come to."""
    arrows = [
        Arrow(alive, alive, "parameter", survival),
        Arrow(alive, RECOVERED, "parameter", recovery),
        Arrow(alive, DEAD, "complement", f"1 − {survival} − {recovery}"),
    ]
    return Step(f"{survival} and {recovery}", arrows, [arrow.destination for arrow in arrows])


def _starting_states(structure: Structure) -> list[State]:
    """In a model of abundance with no entry, every animal is there from the start, where it may fall into a class."""
    if structure.inclusion is None or structure.entry is not None:
        return [state for state in structure.states if state.kind != "dead" and not state.resighted]
    return [UNMARKED] if structure.has_initial and not structure.by_session else list(structure.living)


def fates(structure: Structure, observation: bool) -> tuple[list[State], list[Step]]:
    """The states in which an animal can start an interval, and the stages that follow."""
    first = reached = _starting_states(structure)
    steps = []
    for layers in (structure.transitions, structure.observations) if observation else (structure.transitions,):
        for arrows, parameter in _stages(structure, layers):
            arrows = [arrow for arrow in arrows if arrow.origin in reached]
            reached = list(dict.fromkeys(arrow.destination for arrow in arrows))
            steps.append(Step(parameter, arrows, reached))
    return first, steps


def _stages(structure: Structure, layers: list[Layer]) -> list[tuple[list[Arrow], str]]:
    """Each layer's arrows. The last layer only renames states, so it is folded into the one before."""
    *stages, closing = layers
    before, found = structure.states, []
    for layer in stages or [closing]:
        after = layer.states
        if stages and layer is stages[-1]:
            after = [closing.states[branch.destination] for branch in closing.branches]
        if RECOVERED not in structure.states:
            after = [DEAD if state.kind == "died" else state for state in after]
        arrows = [Arrow(before[b.origin], after[b.destination], *_meaning(structure, b)) for b in layer.branches]
        found.append((list(dict.fromkeys(arrows)), next((b.parameter for b in layer.branches if b.parameter), "")))
        before = after
    return found


def _meaning(structure: Structure, branch: Branch) -> tuple[Literal["parameter", "complement", "certain"], str]:
    if branch.parameter is None:
        return "certain", ""
    parameter = structure.parameters[branch.parameter]
    if parameter.multinomial:
        return "complement" if parameter.reference[branch.option] else "parameter", ""
    if isinstance(parameter.stage, Entry) and branch.option % 2:
        return "complement", ""  # pent and f are no chances for one animal, so 1 minus them means nothing
    return ("complement", f"1 − {parameter.name}") if branch.option % 2 else ("parameter", parameter.name)


def state_names(structure: Structure) -> list[str]:
    """The living states, in the order of figures."""
    return levels.as_declared([state.name for state in structure.living])


def owner(state: State, structure: Structure) -> str | None:
    """The living state of which this is a phase, such as leaving it. That of an event is the first seen as it."""
    names = state_names(structure)
    if state.kind == "event":
        return next((name for name in names if structure.seen_as.get(name) == state.name), None)
    return state.name if state.name in names and state not in (DEAD, RECOVERED, UNMARKED) else None


def left_out(first: Sequence[State], steps: Sequence[Step], structure: Structure) -> list[list[str]]:
    """The runs of states that need not be drawn. Of many that could change places, the first two and the last are."""
    if len(structure.living) <= _MOST_ALIKE:
        return []
    places = [_places(states, structure) for states in (first, *(step.states for step in steps))]
    arrows = {
        (x, arrow.kind, *places[x][arrow.origin], *places[x + 1][arrow.destination])
        for x, step in enumerate(steps)
        for arrow in step.arrows
    }

    def can_change_places(one: str, other: str) -> bool:
        swap: dict[str | None, str] = {one: other, other: one}
        return all(
            (x, kind, swap.get(origin, origin), phase, swap.get(to, to), next_phase) in arrows
            for x, kind, origin, phase, to, next_phase in arrows
        )

    runs: list[list[str]] = []
    for name in state_names(structure):
        if runs and can_change_places(runs[-1][0], name):
            runs[-1].append(name)
        else:
            runs.append([name])
    return [run[2:-1] for run in runs if len(run) > _MOST_ALIKE]


def _places(states: Sequence[State], structure: Structure) -> dict[State, tuple[str | None, Any]]:
    """Each state of a column as its owner, and which of that owner's phases it is."""
    places, counts = {}, Counter[tuple[str | None, str]]()
    for state in states:
        name = owner(state, structure)
        places[state] = name, (state.kind, counts[name, state.kind])
        counts[name, state.kind] += 1
    return places
