"""The rows of a table of captures, sorted by animal and time."""

from typing import Any, NamedTuple

import numpy as np

from pywrap_cmr.arrays import Bools, Floats, Ints
from pywrap_cmr.data.checks.flag_columns import likely_detections, likely_losses, warn_of_detections, warn_of_losses
from pywrap_cmr.data.checks.identities import check_lookalikes, check_placeholders
from pywrap_cmr.data.covariates import answer_of, merged_labels, numbers
from pywrap_cmr.data.histories import check_records
from pywrap_cmr.data.options import Options
from pywrap_cmr.data.table import Table, counted, factorized, listed
from pywrap_cmr.data.tables.flags import read_flag
from pywrap_cmr.data.tables.kept_rows import detections, marked_rows
from pywrap_cmr.data.tables.occasions import Binning, schedule
from pywrap_cmr.data.tables.sessions import session_schedule
from pywrap_cmr.errors import DataError

_SMALLEST_GRID = 5, 3  # animals and occasions, below which all may well be caught every time


class Words(NamedTuple):
    """What messages call the things in a table."""

    subject: str = "animal"
    rows: str = "captures"
    at_first: str = "at marking"


class Captures(NamedTuple):
    """Rows sorted by animal, in order of appearance, and then by time."""

    table: Table
    id: str
    animal: Ints
    occasion: Ints
    times: Floats
    occasion_names: tuple[str, ...] = ()
    lost: Bools | None = None  # (animal,)
    unsearched: tuple[Ints, Ints] | None = None  # animals, and the occasions at which nobody looked for them
    flag_columns: tuple[str, ...] = ()  # those that detected= and lost= name
    suspect_columns: tuple[str, ...] = ()  # those that look as if they should
    words: Words = Words()

    def starts(self) -> Bools:
        """Whether each row is its animal's first."""
        return np.append(True, np.diff(self.animal) != 0)

    def ends(self) -> Bools:
        """Whether each row is its animal's last."""
        return np.roll(self.starts(), -1)

    def repeats(self) -> Bools:
        """Whether each row has the animal and occasion of the row before."""
        return np.append(False, (np.diff(self.animal) == 0) & (np.diff(self.occasion) == 0))

    def animals(self, rows: Bools) -> str:
        """The place of the first of these rows, and the animals that they belong to."""
        names = self.table.frame[self.id][rows].unique()
        plural = "s" if len(names) > 1 else ""
        return f"{self.table.origin.where(rows.argmax())}: {self.words.subject}{plural} {listed(names)}"


def identified(table: Table, id: str, remedy: str = "Fill it in or remove the row.") -> tuple[Table, Ints, list[Any]]:
    """Number the animals, whatever the case and spacing of their names: each row's number, and the names."""
    column = merged_labels(table.frame[id], table.origin)
    if (missing := column.isna().to_numpy()).any():
        raise DataError(f"{table.origin.first(missing)}: the animal ({id!r}) is missing. {remedy}")
    frame = table.frame.copy(deep=False)
    frame[id] = column
    animal, ids = factorized(column)
    check_lookalikes(animal, ids, table.origin)
    return Table(frame, table.origin), animal, ids


def sorted_captures(table: Table, options: Options, time: str, binning: Binning, state: str | None = None) -> Captures:
    """Rows with no detection, or of unmarked animals, are left out. They still show that their occasion took place."""
    if options.id is None or options.history is not None or options.live_dead:
        raise DataError(
            "time= is for one row per live capture. It needs id=, and takes neither history= nor layout='live-dead'. "
            "For entries, exits and fates, use known_fate_histories()."
        )
    check_records(len(table.frame), table.origin.name)
    id, time = table.require(options.id, "id"), table.require(time, "time")
    is_marked = marked_rows(table, id, options.unmarked)
    detected_column, is_detected, is_unsearched = detections(table, options.detected, options.blank)
    if not (is_capture := is_marked & is_detected).any():
        raise DataError(f"detected= and unmarked= leave no capture in {table.origin.name}. Check them.")
    is_timed = is_capture | table.frame[time].notna().to_numpy()
    scheduled = schedule if options.sessions is None else session_schedule
    plan = scheduled(_rows(table, is_timed), time, binning, options)
    occasion, moment = plan.occasion[is_capture[is_timed]], plan.moment[is_capture[is_timed]]
    remedy = "Fill it in, or leave such rows out with unmarked=['NA']."
    kept, animal, ids = identified(_rows(table, is_capture), id, remedy)
    order = np.lexsort((moment, animal))
    rest = Table(kept.frame.drop(columns=[time, plan.session_column or time]), kept.origin)
    captures = Captures(rest.take(order), id, animal[order], occasion[order], plan.times, plan.names)
    if options.unmarked is None:
        check_placeholders(animal, ids, kept.origin, captures.animal[captures.repeats()])
    if detected_column is not None:
        animal_of_row = _animal_of_each_row(table, id, ids)
        _note_undetected(table, id, is_marked & (animal_of_row < 0))
        unsearched = _unsearched(animal_of_row[is_timed], plan.occasion, is_unsearched[is_timed], len(plan.times))
        captures = captures._replace(unsearched=unsearched, flag_columns=(detected_column,))
    if options.lost is not None:
        captures = _with_losses(captures, options.lost)
        if detected_column is not None:
            _warn_of_unseen_losses(table, options.lost, ~is_detected, animal_of_row, captures)
    return _with_suspects(captures, options, state)


def _rows(table: Table, chosen: Bools) -> Table:
    return table if chosen.all() else table.take(np.flatnonzero(chosen))


def _animal_of_each_row(table: Table, id: str, ids: list[Any]) -> Ints:
    """-1 for the rows of an animal that was never detected."""
    number = {answer_of(name): k for k, name in enumerate(ids)}
    index, names = factorized(table.frame[id])
    return np.array([number.get(answer_of(name), -1) for name in names])[index]


def _unsearched(animal: Ints, occasion: Ints, is_blank: Bools, n_occasions: int) -> tuple[Ints, Ints]:
    """The animals and occasions that have only blank rows. One search in an occasion is enough for a 0."""
    blanks = is_blank & (animal >= 0)
    if blanks.any():
        cell = animal.astype(np.int64) * n_occasions + occasion
        blanks &= ~np.isin(cell, cell[~is_blank])
    return animal[blanks], occasion[blanks]


def _note_undetected(table: Table, id: str, rows: Bools) -> None:
    if len(names := table.frame[id][rows].dropna().unique()):
        text = f"left out, as never detected: {counted(len(names), 'animal')} ({listed(names)})."
        table.origin.log.note("rows left out", table.origin.where(rows.argmax()), text)


def _met_again(captures: Captures, lost: Bools) -> Bools:
    """The losses after which the animal is caught again. A column that never changes speaks of the last capture."""
    if (lost == lost[captures.starts()][captures.animal]).all():
        return np.zeros(len(lost), bool)
    return np.asarray(lost & (captures.occasion < captures.occasion[captures.ends()][captures.animal]))


def _with_losses(captures: Captures, option: Any) -> Captures:
    flag = read_flag(captures.table, option, "lost")
    if (met_again := _met_again(captures, flag.yes)).any():
        raise DataError(
            f"{captures.animals(met_again)}: {flag.column!r} says that the animal was lost on this capture, but it is "
            "caught again later. Correct the row; if the tag was used again, give the second animal an id of its own."
        )
    lost = np.bincount(captures.animal, flag.yes) > 0
    return captures._replace(lost=lost, flag_columns=(*captures.flag_columns, flag.column))


def _warn_of_unseen_losses(table: Table, option: Any, undetected: Bools, animal: Ints, captures: Captures) -> None:
    is_released = (animal >= 0) & ~np.asarray(captures.lost)[animal]
    if (ignored := read_flag(table, option, "lost").yes & undetected & is_released).any():
        table.origin.log.warn(
            "loss without a capture",
            table.origin.first(ignored),
            "the row marks a loss but no detection. It is no loss on capture, so the animal counts as released at its "
            "last capture. If it died in the hand, mark the row as a detection.",
        )


def _with_suspects(captures: Captures, options: Options, state: str | None) -> Captures:
    """Point to columns that look as if detected= or lost= should name them."""
    table = captures.table
    names = [name for name in options.unexplained(table.frame.columns) if name not in (*captures.flag_columns, state)]
    suspects = []
    if options.detected is None and (missed := likely_detections(table, names, _grid_columns(captures, names))):
        warn_of_detections(table, missed)
        suspects.append(missed.column)
    if options.lost is None and (dead := likely_losses(table, [name for name in names if name not in suspects], True)):
        freq = table.find(options.freq or "freq")
        if freq is None or (numbers(table.frame[freq])[dead.rows] > 0).any():
            warn_of_losses(table, dead, _met_again(captures, dead.rows))
            suspects.append(dead.column)
    return captures._replace(suspect_columns=tuple(suspects))


def _grid_columns(captures: Captures, names: list[str]) -> list[str]:
    """If every animal has a row at every occasion from its first on, the columns that change within an animal."""
    n_animals, n_occasions = captures.animal[-1] + 1, len(captures.times)
    if n_animals < _SMALLEST_GRID[0] or n_occasions < _SMALLEST_GRID[1]:
        return []
    starts = captures.starts()
    if len(starts) != (n_occasions - captures.occasion[starts]).sum() or captures.repeats().any():
        return []
    return [name for name in names if (np.diff(factorized(captures.table.frame[name])[0]) != 0)[~starts[1:]].any()]
