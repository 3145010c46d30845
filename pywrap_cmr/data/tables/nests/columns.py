"""From a table with a row for each nest, in RMark's columns, to checked records."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pywrap_cmr.arrays import Bools, Floats, Ints
from pywrap_cmr.data.covariates import frequencies, numbers
from pywrap_cmr.data.histories import check_records, check_size
from pywrap_cmr.data.nests import AGE_ON_DAY_1, COLUMNS, Nests
from pywrap_cmr.data.options import Options
from pywrap_cmr.data.records import Records
from pywrap_cmr.data.study import Study, as_list, checked_initial_age, initial_ages
from pywrap_cmr.data.table import Table, counted, label_of, listed, quoted
from pywrap_cmr.data.tables.assembly import study_of
from pywrap_cmr.data.tables.dates import times_of
from pywrap_cmr.data.tables.nests.seasons import Season, before_day_1
from pywrap_cmr.errors import DataError

ID_NAMES = ("nest", "nest_id", "nestid", "nest id", "nest.id", "id")
YEAR_NAMES = ("year", "season")
AGE_WHEN_FOUND = "AgeFound"
_FOR_HISTORIES = ("history", "blank", "detected", "lost", "unmarked", "occasions", "breaks", "sessions")
_LAST_DAY = 10**9  # any later is refused as too many occasions, and this one still fits an integer
_SAME_AGE = 1e-6  # days; ages closer than this differ only by rounding


def has_nest_columns(table: Table) -> bool:
    return all(map(table.find, COLUMNS[:3]))


def check_options(options: Options) -> None:
    """Refuse the options that mean nothing for nests."""
    if given := [name for name in _FOR_HISTORIES if getattr(options, name) is not None]:
        raise DataError(f"{given[0]}= is for captures, and means nothing for nests. Leave it out.")
    if options.states is not None and list(map(label_of, as_list(options.states, "states"))) != ["1"]:
        raise DataError("Nests have no states=. To say what the labels of their visits mean, give statuses=.")
    if options.intervals is not None and (numbers(pd.Series(np.ravel(options.intervals))) != 1).any():
        raise DataError("Every day is an occasion for nests, so intervals= can only be 1. Leave it out.")


def column_records(table: Table, options: Options) -> Records:
    """The records of a table with ``FirstFound``, ``LastPresent``, ``LastChecked`` and ``Fate``."""
    check_records(len(table.frame), table.origin.name)
    if options.statuses is not None or options.state is not None:
        raise DataError("state= and statuses= are for a row for each visit. Give id= and time= too, or leave them out.")
    if not (fate_name := table.find(COLUMNS[3])):
        raise DataError(f"{table.origin.name} has no column 'Fate'. Add it, with 1 for a nest that failed, or else 0.")
    names = [table.require(name, "layout") for name in COLUMNS[:3]]
    options = replace(options, id=_id_column(table, options.id))
    fate = numbers(table.frame[fate_name])
    if (unclear := ~np.isin(fate, (0, 1))).any():
        raise DataError(
            f"{named(table, options.id, unclear)}: {fate_name!r} is {_cell(table, fate_name, unclear)}. It must be 1 "
            "for a nest that failed, and 0 for one that succeeded or was still active."
        )
    days, season, year = _days(table, names, options)
    others = Table(table.frame.drop(columns=[*names, fate_name]), table.origin)
    return nest_records(Nests(days[0], days[1], days[2], fate == 1), others, options, season, year)


def named(table: Table, id: str | None, rows: Bools) -> str:
    """The place of the first of some rows and, where the nests have names, those of the rows."""
    if id is None:
        return table.origin.first(rows)
    names = table.frame[id][rows].map(label_of).unique()
    return f"{table.origin.where(rows.argmax())}: {'nests' if len(names) > 1 else 'nest'} {listed(names)}"


def whole_days(days: Floats, table: Table, name: str, id: str | None) -> Ints:
    """Days of the season, counted from 0."""
    if (wrong := (days < 1) | (days % 1 != 0)).any():
        raise DataError(
            f"{named(table, id, wrong)}: {name!r} is {_cell(table, name, wrong)}, and must be a date, or a whole day "
            "of the season from 1 on."
        )
    return np.asarray(np.minimum(days, _LAST_DAY).astype(np.int64) - 1)


def season_of_dates(days: Floats, table: Table) -> Season:
    """The season, where no option gives its start."""
    if table.find(AGE_ON_DAY_1):
        raise DataError(
            f"{table.origin.name} has dates, and {AGE_ON_DAY_1!r} does not say which of them is day 1. Give that "
            "date, as in season_start='20 April'."
        )
    return Season.of(days)


def require_cells(table: Table, name: str, id: str | None) -> None:
    if (missing := table.frame[name].isna().to_numpy()).any():
        raise DataError(f"{named(table, id, missing)}: {name!r} is missing. Fill it in, or remove the row.")


def numeric_ages(table: Table, name: str, id: str | None) -> Floats:
    """A column of ages, which may have gaps."""
    ages = numbers(table.frame[name])
    if (wrong := ~np.isfinite(ages) & table.frame[name].notna().to_numpy()).any():
        raise DataError(
            f"{named(table, id, wrong)}: {name!r} is {_cell(table, name, wrong)}. An age is a number of days, or blank."
        )
    return ages


def nest_records(nests: Nests, table: Table, options: Options, season: Season | None, year: Ints | None) -> Records:
    """The last step for nests from any table. `table` has their other columns, and `year` their seasons if dated."""
    freq_name = table.find("freq", "frequency") if options.freq is None else table.require(options.freq, "freq")
    freq = frequencies(table, freq_name)
    _check_possible(nests, freq, table, options)
    if year is not None and options.season_start is not None and (early := before_day_1(nests.found)).any():
        table.origin.log.doubt(
            "season cut in two",
            named(table, options.id, early),
            f"it is found before day 1, so it is put on day {nests.found[early.argmax()] + 1} of the season of the "
            "year before. Give an earlier season_start=, or leave it out.",
        )
    # The intervals give the length of the season where the data are rebuilt from their frame.
    n_days = options.n_occasions or max(int(nests.checked.max()), np.size(options.intervals)) + 1
    check_size(len(freq), n_days, table.origin.name)
    frame = _with_ages(table, nests.found, options).drop(columns=[freq_name] if freq_name else [])
    added = [AGE_ON_DAY_1] if AGE_ON_DAY_1 in frame else []
    if year is not None and len(np.unique(year)) > 1 and not table.find(*YEAR_NAMES):
        frame["year"], added = pd.Categorical(year), [*added, "year"]
        options = replace(options, groups=_with_year(options.groups))
    if options.covariates is not None:
        options = replace(options, covariates=[*as_list(options.covariates, "covariates"), *added])
    kept = _usable(nests, freq, table, options.id)
    nests = nests._replace(checked=np.where(nests.failed, nests.checked, nests.present)).take(kept)
    others = Table(frame, table.origin).take(kept)
    covariates, study = study_of(others, replace(options, initial_age=0), (1.0,) * (n_days - 1))
    if season is not None:
        study = replace(study, occasion_names=season.names(n_days), season_start=str(season))
    return Records(nests.histories(n_days), freq[kept], covariates, study, others.origin)


def _cell(table: Table, name: str, rows: Bools) -> str:
    cell = table.frame[name].iloc[rows.argmax()]
    return "missing" if pd.isna(cell) else quoted(label_of(cell))


def _id_column(table: Table, option: str | None) -> str | None:
    if option is not None:
        return table.require(option, "id")
    # Data that are rebuilt from their frame keep the part that each column had.
    return None if table.origin.log.rebuilt else table.find(*ID_NAMES)


def _days(table: Table, names: list[str], options: Options) -> tuple[list[Ints], Season | None, Ints | None]:
    """The three columns as days of the season; and the season and each nest's year, if they are known."""
    for name in names:
        require_cells(table, name, options.id)
    # They are read as one, so that a date in any of them settles the order of day and month.
    stacked = pd.concat([table.frame[name] for name in names], ignore_index=True).rename(" or ".join(names))
    origin = table.origin.take(np.tile(np.arange(len(table.frame)), len(names)))
    times, dated = times_of(stacked, origin, options.date_format)
    days, year = times.reshape(len(names), -1), None
    season = None if options.season_start is None else Season.stated(options.season_start)
    if dated:
        season = season or season_of_dates(times, table)
        year = season.year_of(days.min(axis=0))
        days = days - season.first_day(year) + 1
    return [whole_days(day, table, name, options.id) for day, name in zip(days, names, strict=True)], season, year


def _check_possible(nests: Nests, freq: Ints, table: Table, options: Options) -> None:
    (found, present, checked, _), n_days = nests, options.n_occasions or np.inf
    faults = {
        "it is last present on day {present}, before it is found on day {found}": present < found,
        "it is last present on day {present}, after it is last checked on day {checked}": present > checked,
        f"it is checked on day {{checked}}, after the last of n_occasions={n_days}": checked >= n_days,
        "its frequency is negative": freq < 0,
    }
    for fault, rows in faults.items():
        if rows.any():
            row = rows.argmax()
            text = fault.format(found=found[row] + 1, present=present[row] + 1, checked=checked[row] + 1)
            raise DataError(f"{named(table, options.id, rows)}: {text}. Correct it.")


def _usable(nests: Nests, freq: Ints, table: Table, id: str | None) -> Ints:
    """The rows that are kept, with a warning of the others."""
    log, has_no_window = table.origin.log, nests.failed & (nests.checked == nests.present)
    checked_later = ~nests.failed & (nests.checked > nests.present)
    if has_no_window.any() and checked_later.any() and (has_no_window == nests.failed).all():
        raise DataError(
            f"In {table.origin.name} no nest with Fate 1 was checked after it was last present, and some with Fate 0 "
            "were, so the fates look reversed. Fate is 1 for a nest that failed, and 0 for any other."
        )
    if has_no_window.any():
        log.warn(
            "nest left out",
            named(table, id, has_no_window),
            "it failed, but was last checked on the day when it was last present, which leaves no day to fail on. "
            f"It is left out, as MARK leaves it ({counted(int(freq[has_no_window].sum()), 'nest')} in all). Leaving "
            "out failures raises survival, so correct LastChecked if you can.",
        )
    if (freq == 0).any():
        log.warn("rows left out", named(table, id, freq == 0), "the frequency is 0, so the row is left out.")
    if checked_later.any():
        log.warn(
            "checked after it succeeded",
            named(table, id, checked_later),
            "it did not fail, but was last checked after it was last present. It counts as surviving up to "
            "LastPresent, as in MARK. If it fledged later, make both that day; if it failed, its Fate is 1.",
        )
    kept = np.flatnonzero(~has_no_window & (freq != 0))
    if not nests.exposure[kept].any():
        raise DataError(f"No nest of {table.origin.name} is followed from one day to a later one. Check the days.")
    return kept


def _with_ages(table: Table, found: Ints, options: Options) -> pd.DataFrame:
    """The table's frame, with each nest's age on day 1 if anything gives it."""
    frame, on_day_1 = table.frame.copy(deep=False), table.find(AGE_ON_DAY_1)
    source, when_found = _ages_when_found(table, options)
    if on_day_1 is None:
        return frame if when_found is None else frame.assign(**{AGE_ON_DAY_1: when_found - found})
    ages = numeric_ages(table, on_day_1, options.id)
    if options.initial_age != 0:
        raise DataError(f"{table.origin.name} gives the ages in {on_day_1!r}. Leave out initial_age=, or that column.")
    if when_found is not None and (differ := np.abs(ages + found - when_found) > _SAME_AGE).any():
        row = differ.argmax()
        table.origin.log.doubt(
            "ages disagree",
            named(table, options.id, differ),
            f"{source!r} is {when_found[row]:g}, but {on_day_1!r} makes the nest {ages[row] + found[row]:g} days old "
            f"when found. NestAge follows {on_day_1!r}, which should be {source} - FirstFound + 1.",
        )
    if frame[on_day_1].dtype.kind not in "iuf":
        frame[on_day_1] = ages
    return frame.rename(columns={on_day_1: AGE_ON_DAY_1})


def _ages_when_found(table: Table, options: Options) -> tuple[str | None, Floats | None]:
    """The column that gives them, if it is one, and the ages."""
    option = checked_initial_age(options.initial_age, table) or table.find(AGE_WHEN_FOUND)
    if isinstance(option, str):
        return option, numeric_ages(table, option, options.id)
    return None, None if option is None else initial_ages(Study((), 1, option, (), None), table)


def _with_year(groups: Any) -> Any:
    if groups is None or isinstance(groups, Mapping):
        return groups if groups is None else {"year": None, **groups}
    return [*as_list(groups, "groups"), "year"]
