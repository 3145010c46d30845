"""Reading a model's declaration, as users may write it, and saying what is wrong with it."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from pywrap_cmr.arrays import Ints
from pywrap_cmr.data import CaptureData
from pywrap_cmr.errors import FormulaError, LimitError, ModelError, ModelWarning, warn
from pywrap_cmr.limits import MAX_STATES
from pywrap_cmr.models.design.variables import CLOCKS
from pywrap_cmr.models.param import Param, label
from pywrap_cmr.models.stages.fates import DEAD, UNMARKED, State
from pywrap_cmr.models.stages.stage import Recover, Stage
from pywrap_cmr.models.stages.structure import Structure
from pywrap_cmr.spelling import unknown_keyword


def listed(stages: Any) -> tuple[Stage, ...]:
    found = () if stages is None else tuple(stages) if _is_list(stages) else (stages,)
    if wrong := [stage for stage in found if not isinstance(stage, Stage)]:
        raise ModelError(f'{wrong[0]!r} is not a stage; use Survive("s"), Move("psi"), Detect("p") and the like')
    return found


def _is_list(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str)


def has_recoveries(stages: Sequence[Stage]) -> bool:
    return any(isinstance(stage, Recover) for stage in stages)


def marking_symbol(declared: Any, events: Any, initial: Stage | None) -> str:
    """What is written for a newly marked animal, where a plan names no state."""
    living = [] if declared is None else states(declared)
    symbols = list(seen_as(living, events).values() if living else map(str, events or ()))
    return symbols[0] if symbols and (initial is not None or len(set(symbols)) == 1) else "1"


def states(declared: Sequence[str] | Mapping[str, Mapping[str, Any]]) -> list[State]:
    """The living states. Each is labelled with its `stratum`, unless a trait of that name is None, and its traits."""
    if not isinstance(declared, Iterable):
        raise ModelError(f"states= is a list of names, or a dict of their traits, not {declared!r}")
    names = [label(name) for name in declared]
    if not names or len(set(names)) < len(names) or DEAD.name in names:
        raise ModelError(f'states= needs distinct names of living states ("dead" is added for you), not {names}')
    if len(names) > MAX_STATES:
        raise LimitError(f"the model has {len(names)} states; the limit is {MAX_STATES}")
    traits = list(declared.values()) if isinstance(declared, Mapping) else [{}] * len(names)
    if not all(isinstance(own, Mapping) and not set(own) & set(CLOCKS) for own in traits):
        raise ModelError(f"in states=, each state's traits are a dict, and none may be named {', '.join(CLOCKS)}")
    return [
        State(name, tuple((key, level) for key, level in {"stratum": name, **own}.items() if level is not None))
        for name, own in zip(names, traits, strict=True)
    ]


def seen_as(living: Sequence[State], events: Mapping[str, str | Sequence[str]] | None) -> dict[str, str]:
    """Each observable state's symbol."""
    names = [state.name for state in living]
    if events is None:
        return dict(zip(names, names, strict=True))
    if not isinstance(events, Mapping):
        raise ModelError(f'events= is a dict from symbols to states, as in {{"1": ["shy", "bold"]}}, not {events!r}')
    found: dict[str, str] = {}
    for event, listing in events.items():
        for name in map(label, listing if _is_list(listing) else [listing]):
            if name not in names:
                raise ModelError(f"event {event!r} lists {name!r}, which is not among the states {names}")
            if name in found:
                raise ModelError(f"{name!r} is listed under two events; for a choice of events, use Assign or Move")
            found[name] = str(event)
    return {name: event for name, event in found.items() if event != "0"}


def spellings(of_family: Mapping[str, str]) -> dict[str, str]:
    """Our name for each of a family's spellings and of those names themselves, all in lower case."""
    return {key.lower(): ours for theirs, ours in of_family.items() for key in (theirs, ours)}


def usual_name(name: str, structure: Structure) -> str:
    """Our name for a parameter, which may be given as RMark writes it (Phi, S, Psi, Lambda)."""
    if name in structure.parameters:
        return name
    lower = str(name).lower()
    return structure.spellings.get(lower, lower if lower in structure.parameters else name)


def renamed(structure: Structure, keywords: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords under our names; of two spellings the later holds."""
    return {usual_name(keyword, structure): value for keyword, value in keywords.items()}


def named(family: str, structure: Structure, keywords: Mapping[str, Any]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for keyword, value in keywords.items():
        name = usual_name(keyword, structure)
        if name not in structure.parameters and name not in structure.spellings.values():
            message = f"{family} has no parameter {keyword!r}; its parameters are {', '.join(structure.parameters)}"
            raise unknown_keyword(message, keyword, structure.parameters)
        if name in found:
            raise ModelError(f"{name} is given twice, the second time as {keyword}")
        found[name] = value
    return found


def parameters(
    family: str,
    structure: Structure,
    keywords: Mapping[str, Any],
    default_formula: Callable[[str, Mapping[str, Param]], str],
) -> dict[str, Param]:
    """Each parameter as the user gave it, or else with its default formula, which may depend on those given."""
    if not structure.parameters:
        raise ModelError('the model has no parameters; give it stages=, such as (Survive("s"), Move("psi"))')
    given, found = {}, {}
    for name, value in named(family, structure, keywords).items():
        try:
            if value is not None and name in structure.parameters:
                given[name] = value if isinstance(value, Param) else Param(value)
        except (FormulaError, LimitError, ModelError) as error:
            raise type(error)(f"in the formula of {name}: {error}") from None
    for name, parameter in structure.parameters.items():
        param = given.get(name) or Param(default_formula(name, given))
        found[name] = param.with_default_link("logit" if parameter.stage.is_probability else "log")
    return found


def release_states(structure: Structure, data: CaptureData, records: Ints, named: Mapping[str, str] | None) -> Ints:
    """The state in which each record starts."""
    if UNMARKED in structure.states:
        return np.full(len(records), structure.states.index(UNMARKED))
    names = [state.name for state in structure.living]
    code = data.codes[records, data.first[records]]
    possible = structure.emits[:, : len(names)].copy()
    if not isinstance(named, Mapping | None):
        raise ModelError(f"released_as= is a dict from symbols to states, not {named!r}")
    for event, state in (named or {}).items():
        if str(event) not in structure.symbols or str(state) not in names:
            raise ModelError(
                f"released_as= takes one of {list(structure.symbols)} to one of {names}, not {event!r} to {state!r}"
            )
        possible[1 + structure.symbols.index(str(event))] = np.array(names) == str(state)
    if (unclear := possible.sum(axis=1)[code] != 1).any():
        i = int(np.argmax(unclear))
        options = [name for name, fits in zip(names, possible[code[i]], strict=True) if fits]
        reason = (
            f"may be any of {options}; give initial= or released_as="
            if options
            else f"no state is seen as; the symbols are {sorted(set(structure.seen_as.values()))}"
        )
        symbol = structure.events[code[i]].name
        raise ModelError(f"{data.where(int(records[i]))}: the animal is first caught as {symbol!r}, which {reason}")
    state_of: Ints = possible.argmax(axis=1)[code]
    return state_of


def one_state(family: str, data: CaptureData) -> str:
    """The data's one symbol, for a family that tells no states apart."""
    if len(data.states) > 1:
        raise ModelError(
            f"{family} takes histories of 0 and 1, and these have the states {', '.join(data.states)}; use Multistate, "
            "or recode every capture as 1"
        )
    return data.states[0]


def refuse_recaptures(data: CaptureData, remedy: str) -> None:
    """For a model of recoveries alone. Data in another layout have a fault of their own, which is named later."""
    if data.layout == "live-dead" and (recaptured := data.first < data.last).any():
        raise ModelError(
            f"{data.where(int(recaptured.argmax()))}: the animal was recaptured alive, and the model is for "
            f"recoveries only. {remedy}, or remove the live recaptures"
        )


def references(given: Any, names: Sequence[str]) -> dict[str, str]:
    """For each origin whose reference is not staying, that destination."""
    if not isinstance(given, Mapping):
        listing = given if _is_list(given) else [given] if label(given) in names else str(given).split(",")
        listed = [label(to).strip() for to in listing]
        if len(listed) not in (1, len(names)):
            raise ModelError(f"reference= takes one state, or one for each of {list(names)}, or a dict, not {given!r}")
        given = dict(zip(names, listed * len(names), strict=False))
    found = {label(origin): label(to) for origin, to in given.items()}
    if unknown := [name for pair in found.items() for name in pair if name not in names]:
        raise ModelError(f"reference= names {unknown[0]!r}, which is not among the states {list(names)}")
    return {origin: found[origin] for origin in names if found.get(origin, origin) != origin}


def hidden_classes(mixtures: Any, given: Collection[str]) -> dict[str, dict[str, Any]]:
    """The states of the animals that are present: one, or with `mixtures` so many that look alike."""
    if not isinstance(mixtures, int | np.integer) or isinstance(mixtures, bool) or mixtures < 1:
        raise ModelError(f"mixtures= is the number of hidden classes, such as 2, not {mixtures!r}")
    if mixtures > 1:
        return {f"class {i}": {"stratum": None, "mixture": i} for i in range(1, mixtures + 1)}
    if "pi" in given:
        raise ModelError("pi is the share of each hidden class, so it needs mixtures=2 or more")
    return {"present": {"stratum": None}}


def several_states(family: str, data: CaptureData, declared: Sequence[str] | Mapping[str, Any] | None) -> None:
    """Refuse a single state, and warn of a state that is never seen."""
    names = [state.name for state in states(data.states if declared is None else declared)]
    if len(names) < 2:
        raise ModelError(f"{family} needs at least two states, and has only {names[0]!r}; use CJS")
    seen = {data.states[code - 1] for code in np.unique(data.codes[data.distinct_rows]) if code > 0}
    if unseen := [name for name in names if name not in seen]:
        warn(
            f"no animal is ever seen in state {', '.join(unseen)}, so its parameters rest on the formulas alone. If it "
            "is unobservable, its p must be fixed at 0; if it does not exist, leave it out of states=",
            ModelWarning,
        )
