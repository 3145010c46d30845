"""Live-dead histories from a table of entry, exit and fate."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pywrap_cmr.arrays import Bools, Floats, distinct
from pywrap_cmr.data.capture_data import CaptureData
from pywrap_cmr.data.covariates import frequencies
from pywrap_cmr.data.histories import Symbols, check_size
from pywrap_cmr.data.options import Options
from pywrap_cmr.data.reading import read_table
from pywrap_cmr.data.study import Groups, InitialAge, as_list, finite_number
from pywrap_cmr.data.table import Table, as_table, factorized, folded, label_of, listed, quoted
from pywrap_cmr.data.tables.assembly import checked_records
from pywrap_cmr.data.tables.captures import animal_covariates
from pywrap_cmr.data.tables.dates import checked_breaks, times_of
from pywrap_cmr.data.tables.sorted_rows import Captures, identified
from pywrap_cmr.errors import DataError
from pywrap_cmr.spelling import checks_keywords

_DEAD = ("dead", "died", "death", "1", "true")
_ALIVE = ("alive", "censored", "lost", "survived", "0", "false")


@checks_keywords
def known_fate_histories(
    table: pd.DataFrame | str | os.PathLike[str],
    *,
    entry: str = "entry",
    exit: str = "exit",
    fate: str = "fate",
    id: str | None = None,
    dead: Any = None,
    step: float = 1,
    breaks: Sequence[Any] | None = None,
    date_format: str | None = None,
    covariates: Sequence[str] | None = None,
    groups: Groups | None = None,
    initial_age: InitialAge = 0,
) -> CaptureData:
    """Build the histories of `KnownFate` from one row for each spell during which an animal was followed.

    An animal is at risk in an interval if it was being followed at its start, and its fate at its end is known. So
    entry 1, exit 4 and a death is ``101011``: it survived from 1 to 2 and from 2 to 3, and died between 3 and 4.

    Parameters
    ----------
    table : DataFrame or path
    entry : str
        The column of the times or dates at which following began.
    exit : str
        The column of those at which it ended, or the death was found.
    fate : str
        The column that says dead (died, 1, True) or alive (censored, lost, survived, 0, False) at exit.
    id : str, optional
        The column of the animal, which may re-enter in later rows. By default ``id``, or else each row is an animal.
    dead : label or list of labels, optional
        The fates that are deaths, if they are spelled otherwise. Any other fate is then censoring.
    step : float
        The length of an interval, from the first entry on. For dates it is in days, and is the unit of time.
    breaks : list, optional
        Instead, the start of each interval and then the end of the last.
    date_format, covariates, groups
        As in `CaptureData`.
    initial_age
        As in `CaptureData`.

    Returns
    -------
    CaptureData
    """
    spells = as_table(read_table(table, [entry, exit, fate], [id or "id", fate]))
    used = [spells.require(name, option) for option, name in {"entry": entry, "exit": exit, "fate": fate}.items()]
    id = spells.find("id") if id is None else spells.require(id, "id")
    spells, animal = identified(spells, id)[:2] if id else (spells, np.arange(len(spells.frame)))
    start, end, dated = _spans(spells, used[0], used[1], date_format)
    died = _deaths(spells, used[2], dead)
    edges = _edges(start, end, died, dated, step, breaks, date_format)
    order = np.lexsort((end, start, animal))
    start, end, died = start[order], end[order], died[order]
    rows = Captures(spells.take(order), id or used[0], animal[order], np.zeros(len(order), np.intp), edges)
    cells = _pairs(rows, start, end, died)
    options = Options(id=id, covariates=covariates, groups=groups, initial_age=initial_age, layout="live-dead")
    others, _ = animal_covariates(rows, options, [*used, count := spells.find("freq")])
    freq = frequencies(rows.table, count)[rows.starts()]
    if not (followed := cells.any(axis=1) & (freq != 0)).any():
        raise DataError(f"No animal in {spells.origin.name} is followed through a whole interval. Use a shorter step=.")
    cells, freq = cells[followed], freq[followed]
    index, kept = distinct(cells.T, len(cells))
    intervals = np.diff(edges).round(10) / (step if dated else 1)
    options = replace(options, covariates=None, intervals=intervals, begin_time=1 if dated else edges[0])
    symbols = Symbols(index, cells[kept], ["0", "1"])
    return CaptureData._of(checked_records(symbols, freq, others.take(np.flatnonzero(followed)), options))


def _spans(spells: Table, entry: str, exit: str, date_format: str | None) -> tuple[Floats, Floats, bool]:
    """Both columns are read as one, so that a date in either settles the order of day and month."""
    n_rows = len(spells.frame)
    both = pd.concat([spells.frame[entry], spells.frame[exit]], ignore_index=True).rename(f"{entry} or {exit}")
    times, dated = times_of(both, spells.origin.take(np.tile(np.arange(n_rows), 2)), date_format)
    start, end = times[:n_rows].round(10), times[n_rows:].round(10)
    if (backwards := end < start).any():
        raise DataError(f"{spells.origin.first(backwards)}: {exit!r} comes before {entry!r}. Correct it.")
    return start, end, dated


def _deaths(spells: Table, name: str, dead: Any) -> Bools:
    index, values = factorized(spells.frame[name])
    fates = [folded(label_of(value)) for value in values]
    given = dead if isinstance(dead, list | tuple | set) else [dead]
    deaths = _DEAD if dead is None else [folded(label_of(value)) for value in given]
    if (unknown := np.array([not f or (dead is None and f not in _DEAD + _ALIVE) for f in fates])[index]).any():
        raise DataError(
            f"{spells.origin.first(unknown)}: the fate is {quoted(fates[index[unknown.argmax()]] or 'missing')}. "
            "Write 'dead' or 'censored' for each row, or list the fates that are deaths in dead=."
        )
    if dead is not None and (absent := [fate for fate in deaths if fate not in fates]):
        text = f"dead= names {listed(absent)}, but the fates are {listed(fates)}. Check the spelling."
        spells.origin.log.warn("fate never seen", spells.origin.name, text)
    return np.array([fate in deaths for fate in fates])[index]


def _edges(
    start: Floats, end: Floats, died: Bools, dated: bool, step: float, breaks: Any, date_format: str | None
) -> Floats:
    if finite_number(step, "step") <= 0:
        raise DataError(f"step= is {step}, and must be a length of time above 0.")
    if breaks is not None:
        return checked_breaks(as_list(breaks, "breaks"), dated, date_format)
    steps = ((end - start.min()) / step).round(8)
    count = max(int(np.where(died, np.ceil(steps), np.floor(steps)).max()), 1)
    check_size(len(start), count, f"With step={step}, the study")
    return np.asarray(start.min() + step * np.arange(count + 1.0)).round(10)


def _pairs(rows: Captures, start: Floats, end: Floats, died: Bools) -> Any:
    """(animal, 2 * interval): at risk, and died."""
    edges, later = rows.times, ~rows.starts()
    if (wrong := later & (np.roll(died, 1) | (start < np.roll(end, 1)))).any():
        raise DataError(
            f"{rows.animals(wrong)}: a spell starts after a death, or before the last one ends. Correct it."
        )
    opens = ~later | (start > np.roll(end, 1))  # a spell that starts as the last one ends continues it
    start = start[opens][np.cumsum(opens) - 1]
    at_risk = (edges[:-1] >= start[:, None]) & np.where(
        died[:, None], edges[:-1] < end[:, None], edges[1:] <= end[:, None]
    )
    fatal = at_risk & died[:, None] & (edges[1:] >= end[:, None])
    cells = np.zeros((rows.animal[-1] + 1, len(edges) - 1, 2), np.uint8)
    np.maximum.at(cells, rows.animal, np.stack([at_risk, fatal], axis=2))
    unused = (died & ~fatal.any(axis=1) & (end <= edges[-1])) | (cells.max(axis=(1, 2)) == 0)[rows.animal]
    if unused.any():
        rows.table.origin.log.warn(
            "spell left out",
            rows.table.origin.first(unused),
            "the spell covers no interval from its start to a known fate, so it is "
            f"left out, with {int(died[unused].sum())} deaths in all. Use a shorter step= or other breaks= to keep it; "
            "a death needs an exit later than the entry.",
        )
    return cells.reshape(len(cells), -1)
