"""The cells of a parameter at the rows of a user's frame."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from pywrap_cmr.arrays import Ints, distinct
from pywrap_cmr.errors import ModelError
from pywrap_cmr.models.design.cells import Cells
from pywrap_cmr.models.design.entries import Shares
from pywrap_cmr.models.design.variables import (
    FACTORS,
    OF_SESSIONS,
    Column,
    Variables,
    as_column,
    describe,
    factor,
    matching_rows,
    unique,
)
from pywrap_cmr.models.param import label


def listed_by(variables: Variables, by: Iterable[str] = ()) -> list[str]:
    """The columns of a parameter's table. Those of a multinomial's origin come before those of its destination."""
    names, parameter = unique(variables.shown, by), variables.parameter
    ends = [name for name in variables.labels if name in names and parameter.multinomial]
    return list(unique(sorted(ends, key=lambda name: name in parameter.destination_labels), names))


def with_slots(variables: Variables, newdata: pd.DataFrame) -> tuple[pd.DataFrame, Ints, Ints]:
    """The frame, with a row for each slot that it leaves open; each row's slot; and its row of `newdata`."""
    slots, given = variables.labels, [name for name in variables.labels if name in newdata]
    open_ = []
    if variables.parameter.multinomial:
        open_ = [name for name in listed_by(variables) if name in slots and name not in given]
    n_slots = len(variables.parameter.slots)
    candidates = distinct([slots[name] for name in given + open_], n_slots)[1]
    kind, first = distinct([slots[name][candidates] for name in given], len(candidates))
    keys = pd.DataFrame({name: slots[name][candidates[first]] for name in given}, index=range(len(first)))
    columns = {name: as_column(newdata[name].array) for name in given}
    match = matching_rows(keys, columns, len(newdata))
    if (match < 0).any():
        raise ModelError(f"{variables.parameter.name} has no cell for {describe(columns, int(np.argmin(match)))}")
    if not open_:
        return newdata, candidates[first[match]], np.arange(len(newdata))
    row, candidate = np.nonzero(match[:, None] == kind)
    slot = candidates[candidate]
    return newdata.take(row).assign(**{name: np.asarray(slots[name][slot]) for name in open_}), slot, row


def cells_at(variables: Variables, frame: pd.DataFrame, slot: Ints, row: Ints) -> tuple[Cells, Ints]:
    """Cells for the frame's contexts, of which only the choices that it asks about are live, and each row's cell."""
    parameter, formula = variables.parameter, variables.param.formula
    if any(rule.idle for rule in variables.family_rules):
        variables = replace(variables, family_rules=tuple(rule for rule in variables.family_rules if not rule.idle))
    columns = {
        name: c for name in variables.of_steps(variables.needed) if (c := _column(variables, frame, name)) is not None
    }
    labels = [name for name in variables.labels if parameter.multinomial or name in frame]
    given = {name: as_column(frame[name].array) for name in variables.joined if name in frame}
    must_join = [name for name in variables.joined if name in formula.fixed_variables and name not in given]
    by_destination = parameter.multinomial and bool(parameter.destination_labels & set(variables.join_keys))
    joining = variables.join_keys if must_join or (given and by_destination) else ()
    # Without the variables of a rule that frees cells, they would pass for fixed.
    needed = unique(formula.fixed_variables, joining, *(rule.where for rule in variables.rules if rule.frees))
    if lacking := [name for name in needed if name not in (*columns, *labels, *variables.joined)]:
        raise ModelError(f"to predict {parameter.name}, newdata needs a column {lacking[0]!r}")
    if not by_destination:
        columns, given = columns | given, {}

    def laid_out(keys: Iterable[Column]) -> tuple[Cells, Ints]:
        context, first = distinct(list(keys), len(frame))
        contexts = {name: values[first] for name, values in columns.items()}
        return Cells.of(variables, contexts, len(first), labels), slot * len(first) + context

    cells, picked = laid_out(columns.values())
    if not all(np.array_equal(np.asarray(cells.columns[n][picked]), np.asarray(v)) for n, v in given.items()):
        # New values for several destinations hold together. Where a destination recurs, each row is its own case.
        if len(np.unique(picked)) < len(picked):
            cells, picked = laid_out([row])
        changed = {n: np.array(cells.columns[n], np.result_type(np.asarray(v), float)) for n, v in given.items()}
        for name, values in given.items():
            changed[name][picked] = values
        cells = replace(cells, columns={**cells.columns, **changed})
    asked = np.zeros(cells.fixed.size, int)
    asked[picked] = 1
    return cells.overridden(cells.choice_totals(asked.reshape(cells.fixed.shape)) == 0, 0.0), picked


def shares_at(variables: Variables, frame: pd.DataFrame) -> tuple[Cells, Ints]:
    """For each row of the frame, cells for every occasion, since a share of the entries depends on all the others."""
    name, times = variables.parameter.name, variables.clock.times
    time = _column(variables, frame, "time")
    if time is None:
        raise ModelError(f"to predict {name}, newdata needs a column 'time'")
    occasion = matching_rows(pd.DataFrame({"time": times}), {"time": time}, len(frame))
    if (occasion < 0).any():
        raise ModelError(f"{name} has no cell for {describe({'time': time}, int(np.argmin(occasion)))}")
    clocks = [column for column in ("time", "Time", "occasion") if column in frame]
    every = frame.drop(columns=clocks).iloc[np.repeat(np.arange(len(frame)), len(times))]
    every = every.assign(time=np.tile(times, len(frame)))
    columns = {key: _column(variables, every, key) for key in variables.of_steps(variables.needed)}
    if lacking := [key for key, column in columns.items() if column is None or variables.data.time_varying(key)]:
        raise ModelError(f"to predict {name}, newdata needs a column {lacking[0]!r} that holds at every occasion")
    cells = replace(Shares.of(variables, columns, len(every), ()), n_occasions=len(times))
    picked, changed = np.arange(len(frame)) * len(times) + occasion, {}
    for key in (key for key in variables.joined if key in frame):
        is_number = np.asarray(cells.columns[key]).dtype.kind in "iuf"
        changed[key] = np.array(cells.columns[key], float if is_number else object)
        changed[key][picked] = frame[key]
    return replace(cells, columns={**cells.columns, **changed}), picked


def _in_sessions(variables: Variables, frame: pd.DataFrame, name: str) -> Column | None:
    """A session from its number or the reverse, and likewise an occasion within its session."""
    base, clock = name.lower(), variables.clock
    origin = clock.times[0] if base == "session" else 1 + variables.parameter.first_occasion
    if base not in frame and base.title() not in frame:
        return None
    values = pd.to_numeric(frame[base] if base in frame else frame[base.title()] + origin, "coerce").to_numpy(float)
    if not np.isfinite(values).all():
        raise ModelError(f"row {np.argmin(np.isfinite(values)) + 1} of newdata has no number for {base}; fill it in")
    if base == "session":
        return factor(clock.labelled(values)) if name == base else clock.since(0, values)
    return factor(values) if name == base else values - origin


def _column(variables: Variables, frame: pd.DataFrame, name: str) -> Column | None:
    """A variable from the frame; a clock may come from its twin, as `Time` from `time`."""
    clock, base = variables.clock, "time" if name == "occasion" else name.lower()
    is_of_sessions = name in OF_SESSIONS and name in variables.clocks
    if is_of_sessions or (name in ("time", "Time") and variables.numbers_occasions):
        return _in_sessions(variables, frame, name)
    if name not in (*FACTORS, *FACTORS.values(), "occasion") or (name in frame and name not in FACTORS):
        if name not in frame:
            return None
        column = as_column(frame[name].array)
        return clock.settled(column) if name in variables.inexact and column.dtype.kind == "f" else column
    # The occasion from which the numeric twin counts; an age and the time since marking are their twins' own values.
    origin = {"time": variables.time_origin, "cohort": 0}.get(base)
    try:
        if base in frame:
            values = np.asarray(frame[base], float)
        elif FACTORS[base] in frame:
            values = np.asarray(frame[FACTORS[base]], float) + (0 if origin is None else clock.times[origin])
        elif base == "time" and "occasion" in frame:
            if not frame["occasion"].isin(range(1, len(clock.times) + 1)).all():
                raise ValueError(f"the occasions are 1 to {len(clock.times)}")
            values = clock.times[np.asarray(frame["occasion"], int) - 1]
        else:
            return None
    except (ValueError, TypeError) as error:
        raise ModelError(f"newdata has a value of {base} that is no time of the study: {error}") from None
    if not np.isfinite(values).all():
        raise ModelError(f"row {np.argmin(np.isfinite(values)) + 1} of newdata has no value of {base}; fill it in")
    values = clock.settled(values) if origin is None else clock.labelled(values)
    if name == "occasion":
        place = {label(time): i + 1 for i, time in enumerate(clock.times)}
        return np.array([place.get(label(value), np.nan) for value in values], float)
    if name in FACTORS:
        return factor(values)
    return values if origin is None else clock.since(origin, values)
