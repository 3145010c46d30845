"""From a table with a row for each visit to a nest, to one record for each nest."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pywrap_cmr.arrays import Bools, Floats, Ints, distinct
from pywrap_cmr.data.covariates import answer_of, merged_labels
from pywrap_cmr.data.histories import check_records
from pywrap_cmr.data.nests import AGE_ON_DAY_1, COLUMNS, Nests
from pywrap_cmr.data.options import Options
from pywrap_cmr.data.records import Records
from pywrap_cmr.data.table import Table, counted, factorized, listed, quoted
from pywrap_cmr.data.tables.captures import animal_covariates
from pywrap_cmr.data.tables.dates import times_of
from pywrap_cmr.data.tables.nests.columns import (
    AGE_WHEN_FOUND,
    ID_NAMES,
    YEAR_NAMES,
    named,
    nest_records,
    numeric_ages,
    require_cells,
    season_of_dates,
    whole_days,
)
from pywrap_cmr.data.tables.nests.seasons import Season
from pywrap_cmr.data.tables.sorted_rows import Captures, Words
from pywrap_cmr.errors import DataError

DATE_NAMES = ("date", "visit_date", "visit date", "visit.date", "day")
STATUS_NAMES = ("status", "state", "fate")
_AGE_NAMES = ("NestAge", "nest_age", "nest age", "nest.age")
_ACTIVE, _FAILED, _SUCCESSFUL, _UNKNOWN = range(4)
_LABELS = {
    "active": "active alive present laying incubating incubation eggs hatched hatching nestlings nestling chicks young",
    "failed": "failed fail failure dead depredated predated destroyed abandoned deserted flooded trampled",
    "successful": "successful success succeeded fledged",
    "unknown": "unknown uncertain ?",
}
_LONGEST_WAIT = 120  # days between visits; after a longer one into a new season, the name is that of a new nest
_AGE_TOLERANCE = 1  # days by which two estimates of a nest's age may differ without remark
_OF_NESTS = Words("nest", "visits", "at the first visit")


def visit_records(table: Table, options: Options) -> Records:
    """The records of a table with the nest, the date and the status at each visit."""
    check_records(len(table.frame), table.origin.name)
    id = _column(table, options.id, "id", ID_NAMES)
    date = _column(table, options.time, "time", DATE_NAMES)
    status = _column(table, options.state, "state", STATUS_NAMES)
    table = Table(table.frame.assign(**{id: merged_labels(table.frame[id], table.origin)}), table.origin)
    require_cells(table, id, None)
    for name in (date, status):
        require_cells(table, name, id)
    visits, season, year = _sorted_visits(table, id, date, options)
    meaning = _meanings(visits.table, status, options.statuses)
    nests, was_active = _nests(visits, meaning)

    age = _age_column(table, options)
    options = replace(options, id=id, initial_age=options.initial_age if age is None else 0)
    freq = table.find("freq", "frequency") if options.freq is None else table.require(options.freq, "freq")
    others, _ = animal_covariates(visits, options, [date, status, age, freq])
    if freq is not None:
        others.frame[freq] = _frequencies(visits, freq)
    if age is not None:
        others.frame[AGE_ON_DAY_1] = _ages_on_day_1(visits, age)
    kept = np.flatnonzero(was_active)
    options = replace(options, covariates=None)
    return nest_records(nests.take(kept), others.take(kept), options, season, None if year is None else year[kept])


def _column(table: Table, given: str | None, option: str, usual: tuple[str, ...]) -> str:
    if name := table.find(*usual) if given is None else table.require(given, option):
        return name
    raise DataError(
        f"{table.origin.name} has neither the columns {listed(COLUMNS)} of a row for each nest, nor the column "
        f"{usual[0]!r} of a row for each visit. Its columns are {listed(table.frame.columns, 20)}. For visits, name "
        "the nest with id=, the date with time= and the status with state=."
    )


def _sorted_visits(table: Table, id: str, date: str, options: Options) -> tuple[Captures, Season | None, Ints | None]:
    """The visits by nest and day; the season, if it is known; and each nest's year, if the visits are dated."""
    times, dated = times_of(table.frame[date], table.origin, options.date_format)
    season = None if options.season_start is None else Season.stated(options.season_start)
    keys = [factorized(table.frame[id])[0]]
    if not dated and (year_column := table.find(*YEAR_NAMES)):
        require_cells(table, year_column, id)
        keys.append(factorized(table.frame[year_column])[0])
    name = distinct(keys, len(times))[0]
    order = np.lexsort((times, name))
    table, times, opens = table.take(order), times[order], np.diff(name[order], prepend=-1) != 0
    year = None
    if dated:
        season = season or season_of_dates(times, table)
        years = season.year_of(times)
        opens[1:] |= (np.diff(years) > 0) & (np.diff(times) > _LONGEST_WAIT)
        year = years[opens]
        times = times - season.first_day(year)[np.cumsum(opens) - 1] + 1
    if (is_used_again := opens & table.frame[id].duplicated().to_numpy()).any():
        text = "the name is used in more than one year, and each year's visits are taken as another nest."
        table.origin.log.note("name used again", named(table, id, is_used_again), text)
    days = whole_days(times, table, date, id)
    return Captures(table, id, np.cumsum(opens) - 1, days, np.empty(0), words=_OF_NESTS), season, year


def _meanings(table: Table, status: str, statuses: Any) -> Ints:
    """(visit,): what each status means."""
    given = {} if statuses is None else statuses
    if not isinstance(given, Mapping) or not set(given) <= set(_LABELS):
        raise DataError(
            f"statuses= lists the labels that mean {listed(_LABELS)}, as in statuses={{'failed': ['P', 'A']}}. It is "
            f"{quoted(statuses)}."
        )
    index, values = factorized(table.frame[status])
    labels = list(map(answer_of, values))
    usual = {label: k for k, words in enumerate(_LABELS.values()) for label in words.split()}
    listed_meanings: dict[str, int] = {}
    for kind, listing in given.items():
        for label in map(answer_of, listing if isinstance(listing, list | tuple | set) else [listing]):
            if listed_meanings.setdefault(label, list(_LABELS).index(kind)) != list(_LABELS).index(kind):
                raise DataError(f"statuses= gives {label!r} two meanings. Keep one.")
    meaning = np.array([(usual | listed_meanings).get(label, -1) for label in labels])
    if (unclear := meaning < 0).any():
        raise DataError(
            f"{table.origin.first(unclear[index])}: it is unclear what {listed(np.array(labels)[unclear])} in "
            f"{status!r} says of a nest. List the labels that mean active, failed, successful or unknown, as in "
            "statuses={'active': ['A'], 'failed': ['P', 'D'], 'successful': ['F']}."
        )
    return np.asarray(meaning[index])


def _nests(visits: Captures, meaning: Ints) -> tuple[Nests, Bools]:
    """Each nest's days and fate, and whether it was ever seen active, without which it has none."""
    starts, day, nest = np.flatnonzero(visits.starts()), visits.occasion, visits.animal
    never = int(day.max()) + 1

    def first(status: int) -> Ints:
        return np.asarray(np.minimum.reduceat(np.where(meaning == status, day, never), starts))

    is_active, failed_on, fledged_on = meaning == _ACTIVE, first(_FAILED), first(_SUCCESSFUL)
    faults = {
        "it is active on the day that it is found to have failed, or later": is_active & (day >= failed_on[nest]),
        "it is active after it has succeeded": is_active & (day > fledged_on[nest]),
        "it both fails and succeeds": (meaning == _FAILED) & (fledged_on[nest] < never),
    }
    for fault, rows in faults.items():
        if rows.any():
            raise DataError(
                f"{visits.animals(rows)}: {fault}. Correct the status or the date; if this is a second attempt, give "
                "it a name of its own."
            )
    found, failed = first(_ACTIVE), failed_on < never
    present = np.where(fledged_on < never, fledged_on, np.maximum.reduceat(np.where(is_active, day, 0), starts))
    log, was_active = visits.table.origin.log, found < never
    if not was_active.any():
        raise DataError(f"No nest of {visits.table.origin.name} is ever active. Check state= and statuses=.")
    if not was_active.all():
        text = f"it was never seen active, so it is left out ({counted(int((~was_active).sum()), 'nest')} in all)."
        log.warn("nest left out", visits.animals(~was_active[nest]), text)
    is_open = was_active & ~failed & (fledged_on == never)
    if (ends_unknown := visits.ends() & (meaning == _UNKNOWN) & is_open[nest]).any():
        log.note(
            "fate unknown",
            visits.animals(ends_unknown),
            "its fate is unknown, so it counts up to its last active visit. If many such nests failed, survival is "
            "overestimated.",
        )
    return Nests(found, present, np.where(failed, failed_on, present), failed), was_active


def _age_column(table: Table, options: Options) -> str | None:
    """The column with the nest's age at a visit. Those with its age when found, or on day 1, are left as they are."""
    if table.find(AGE_ON_DAY_1):
        return None
    if not isinstance(options.initial_age, str):
        return table.find(*_AGE_NAMES) if options.initial_age == 0 and not table.find(AGE_WHEN_FOUND) else None
    return table.require(options.initial_age, "initial_age")


def _ages_on_day_1(visits: Captures, name: str) -> Floats:
    """From the first visit at which each nest has an age."""
    ages = pd.Series(numeric_ages(visits.table, name, visits.id))
    is_age_when_found = ages.groupby(visits.animal).transform("nunique").to_numpy() == 1
    on_day_1 = (ages - visits.occasion).groupby(visits.animal)
    known: Floats = np.asarray(on_day_1.first(), np.float64)
    differ = np.abs(ages.to_numpy() - visits.occasion - known[visits.animal]) > _AGE_TOLERANCE
    if (differ := differ & ~is_age_when_found).any():
        text = f"{name!r} does not keep step with the dates. The nest's age follows the first visit that has one."
        visits.table.origin.log.note("ages disagree", visits.animals(differ), text)
    return known


def _frequencies(visits: Captures, name: str) -> Any:
    index, starts = factorized(visits.table.frame[name])[0], visits.starts()
    if (changes := index != index[starts][visits.animal]).any():
        raise DataError(f"{visits.animals(changes)}: the frequency ({name!r}) changes between visits. Correct it.")
    return visits.table.frame[name].array[starts]
