"""`CaptureData`: the histories of marked animals, with what is known about them and about the study."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from pywrap_cmr import limits
from pywrap_cmr.arrays import Bools, Floats, Ints, distinct
from pywrap_cmr.data.checks.report import Findings, checked
from pywrap_cmr.data.formats.inp.writer import write_inp
from pywrap_cmr.data.identity import fingerprint, same_columns
from pywrap_cmr.data.m_array import daily_summary, m_array, occasion_summary
from pywrap_cmr.data.missing import bias_of_leaving_out, bias_of_subset
from pywrap_cmr.data.nests import Nests, ages_when_found
from pywrap_cmr.data.options import Options, restoring_options
from pywrap_cmr.data.records import Records, pooled
from pywrap_cmr.data.selection import chosen_rows, pooled_sessions, replaced_histories, replaced_nests, taken
from pywrap_cmr.data.study import Groups, InitialAge, Sessions, initial_ages, varying_columns
from pywrap_cmr.data.table import Table, as_table, counted
from pywrap_cmr.data.tables.flags import FlagOption
from pywrap_cmr.data.tables.shapes import records_of
from pywrap_cmr.errors import DataError, DataWarning, warn
from pywrap_cmr.files import write_table
from pywrap_cmr.spelling import checks_keywords

_Array = TypeVar("_Array", bound=NDArray[Any])
_COPY_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3


def _read_only(array: _Array) -> _Array:
    array.flags.writeable = False
    return array


@checks_keywords
class CaptureData:
    """Capture histories, their frequencies and their covariates. Immutable.

    MARK's conventions hold: ``0`` is not seen, ``.`` is not searched for, and a negative frequency is a loss on the
    last capture. A *record* is one row of `frame`. To read a file, use `read`.

    Parameters
    ----------
    frame : DataFrame
        One row for each history, or with `id` and `time` one for each capture.
    history : str or list of str, optional
        The column of histories, or a column for each occasion. By default ``ch`` or ``history`` in any case, or
        else the one run of numbered columns.
    freq : str, optional
        The column that counts the animals of each row. By default ``freq`` or ``frequency``, or else one each.
    id : str, optional
        The column that names the animal. By default ``id``, where no two rows share one.
    time, state : str, optional
        For one row per capture: the columns of its year, time or date, and of its state or site. For visits to nests,
        the date and the status; by default ``date`` and ``status``, with the nest in ``nest``.
    statuses : dict, optional
        For visits to nests: the labels that mean ``"active"``, ``"failed"``, ``"successful"`` or ``"unknown"``, beside
        the usual words, as in ``{"failed": ["P", "A"]}``.
    occasions : str or list, optional
        For one row per capture: how dates are binned (``"year"``, ``"month"``, ``"week"`` or ``"day"``), or the times,
        dates or names of all the occasions, in order. For a column for each occasion, ``"headings"`` takes the times
        from the columns' headings.
    sessions : str or float, optional
        For a robust design, in one row per capture or columns headed by dates: the column that names the sessions;
        ``"year"``, ``"month"`` or ``"week"``; or the least gap between two sessions, in days. Each date with a
        capture is then an occasion, and `intervals`, if given, are those between the sessions.
    season_start : int or str, optional
        For dates: the month in which a year of the study starts, so that a winter is one occasion. For nests, the
        date of day 1, such as ``"20 April"``; by default the earliest in any year.
    detected, lost : str or dict, optional
        The columns that say whether a row is a detection at all, and whether the animal died or was removed on that
        capture. They hold 0 and 1, true and false, or yes and no; or ``{"fate": ["dead"]}`` lists what means yes.
    unmarked : list, optional
        Ids that name no animal, such as ``["No ID"]``. Their rows are left out.
    breaks : list of dates or numbers, optional
        For one row per capture: the start of each occasion, and then the end of the last.
    date_format : str, optional
        How dates are written, such as ``"%d/%m/%Y"``, where the dates themselves do not settle it;
        ``"excel"`` for a spreadsheet's day numbers.
    covariates : list of str, optional
        The other columns to keep. By default all.
    groups : list of str, or dict of lists, optional
        The columns that define groups; a dict also gives their levels in order. By default the text, boolean and
        categorical columns.
    states : list of str, optional
        The states in order, including any that were never seen. By default those seen, sorted.
    layout : str, optional
        ``"live"``, ``"live-dead"`` or ``"nest"``. By default histories are live, with a warning if they look like
        pairs. ``"live-dead"`` reads them as LDLD pairs, whose second entry is 1 for found dead and 2 for resighted
        alive. ``"nest"`` reads RMark's ``FirstFound``, ``LastPresent``, ``LastChecked``, ``Fate`` and ``AgeDay1`` or
        ``AgeFound``, or else a row for each visit.
    intervals : list of float, optional
        The time from each occasion to the next; live-dead data have one after the last, too. By default 1.
        An interval of 0 joins two occasions in one session of a robust design.
    begin_time : float, optional
        The time of the first occasion. By default 1, or for one row per capture the real time.
    initial_age : float, str or dict
        Age at marking: a number, a column, or ``{column: {level: age}}``. For a nest, its age in days when found.
    n_occasions : int, optional
        The true number of occasions, to restore leading zeros that a spreadsheet dropped. For nests, the days of
        the season; by default up to the last check.
    blank : str, optional
        What a blank cell means in a column for an occasion, or in the column `detected`: ``"0"`` for not seen, or
        ``"."`` for not searched for.

    Attributes
    ----------
    distinct_index, distinct_rows, distinct_counts : ndarray
        Records that are equal in history, loss and every covariate but the id, pooled: each record's pool, each
        pool's first record, and its number of animals.
    initial_age : ndarray
        Each record's age at marking. For a nest it is the age when found, or 0 if that is unknown.
    """

    _records: Records
    initial_age: Floats
    distinct_index: Ints
    distinct_rows: Ints
    distinct_counts: Ints

    def __init__(
        self,
        frame: pd.DataFrame | Table,
        *,
        history: str | Sequence[str] | None = None,
        freq: str | None = None,
        id: str | None = None,
        time: str | None = None,
        state: str | None = None,
        occasions: str | Sequence[Any] | None = None,
        breaks: Sequence[Any] | None = None,
        date_format: str | None = None,
        covariates: Sequence[str] | None = None,
        groups: Groups | None = None,
        states: Sequence[str | int] | None = None,
        layout: str | None = None,
        intervals: ArrayLike | None = None,
        begin_time: float | None = None,
        initial_age: InitialAge = 0,
        n_occasions: int | None = None,
        blank: str | None = None,
        season_start: int | str | None = None,
        detected: FlagOption | None = None,
        lost: FlagOption | None = None,
        unmarked: Sequence[Any] | str | None = None,
        sessions: str | float | None = None,
        statuses: Mapping[str, Sequence[Any] | str] | None = None,
    ) -> None:
        options = Options(
            history=history,
            freq=freq,
            id=id,
            covariates=covariates,
            groups=groups,
            states=states,
            layout=layout,
            intervals=intervals,
            begin_time=begin_time,
            initial_age=initial_age,
            n_occasions=n_occasions,
            blank=blank,
            detected=detected,
            lost=lost,
            unmarked=unmarked,
            time=time,
            state=state,
            occasions=occasions,
            breaks=breaks,
            date_format=date_format,
            season_start=season_start,
            sessions=sessions,
            statuses=statuses,
        )
        self._hold(records_of(as_table(frame), options))

    @classmethod
    def _of(cls, records: Records) -> Self:
        data = cls.__new__(cls)
        data._hold(records)
        return data

    def _hold(self, records: Records) -> None:
        pools = pooled(records)
        if records.histories.are_nests:
            ages = np.nan_to_num(ages_when_found(Nests.of(records.histories), records.covariates))
        else:
            ages = initial_ages(records.study, Table(records.covariates, records.origin))
        vars(self).update(
            _records=records,
            initial_age=_read_only(ages),
            distinct_index=_read_only(pools.of_record),
            distinct_rows=_read_only(pools.first_record),
            distinct_counts=_read_only(pools.n_animals),
        )

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("CaptureData cannot be changed. Make a new one: CaptureData(frame, **data.options).")

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self)._of, (self._records,)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, CaptureData):
            return NotImplemented
        return self is other or (self.options == other.options and same_columns(self.frame, other.frame))

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    def __repr__(self) -> str:
        if self.layout == "nest":
            return f"<CaptureData: {counted(self.n_animals, 'nest')}, {self.n_occasions} days>"
        states = f", states {', '.join(self.states)}" if len(self.states) > 1 else ""
        sessions = f" in {counted(self.n_sessions, 'session')}" if self.has_sessions else ""
        occasions = f"{self.n_occasions} {self.layout} occasions{sessions}"
        return f"<CaptureData: {self.n_animals:,} animals, {occasions}{states}>"

    @property
    def frame(self) -> pd.DataFrame:
        """A row for each record: ``ch``, ``freq`` and the other columns. Nests have RMark's four in place of ``ch``."""
        frame = self.covariates
        frame.insert(0, "freq", self._records.freq.copy())
        if self.nests is not None:
            return pd.concat([self.nests.frame(), frame], axis=1)
        frame.insert(0, "ch", self.histories)
        return frame

    @property
    def histories(self) -> "pd.Series[str]":
        """Each record's history as text. That of a nest has 1 while it is active, 0 once it has failed, or a dot."""
        return pd.Series(pd.Series(self._text).array.take(self._records.histories.index), name="ch")

    @cached_property
    def nests(self) -> Nests | None:
        """Each record's days `found`, last `present` and last `checked`, from 0, and whether it `failed`; or None."""
        if self.layout != "nest":
            return None
        nests = Nests.of(self._records.histories)
        for values in nests:
            _read_only(values)
        return nests

    @property
    def occasion_names(self) -> tuple[str, ...]:
        """The occasions as the file or the options had them, such as the dates of a season of nests. May be empty."""
        return self._records.study.occasion_names

    @property
    def covariates(self) -> pd.DataFrame:
        """The columns other than ``ch`` and ``freq``."""
        return self._records.covariates.copy(deep=not _COPY_ON_WRITE)

    @cached_property
    def n_animals(self) -> int:
        """The number of marked animals."""
        return int(self.distinct_counts.sum())

    @property
    def n_records(self) -> int:
        """The number of rows of `frame`."""
        return len(self._records.freq)

    @property
    def n_occasions(self) -> int:
        """The number of occasions, or of live-dead pairs."""
        return int(self._records.histories.codes.shape[1])

    @property
    def layout(self) -> str:
        """``"live"``, ``"live-dead"`` or ``"nest"``."""
        return self._records.histories.layout

    @property
    def states(self) -> tuple[str, ...]:
        """The states' labels; ``("1",)`` for 0/1 data."""
        return self._records.histories.states

    @cached_property
    def codes(self) -> Ints:
        """(record, occasion): 0 not seen, -1 not searched for, k for ``states[k - 1]``."""
        return self._for_records(self._records.histories.codes)

    @cached_property
    def dead(self) -> Bools | None:
        """(record, occasion): found dead in the interval that starts there. None unless live-dead."""
        dead = self._records.histories.dead
        return None if dead is None else self._for_records(dead)

    @cached_property
    def resighted(self) -> Bools | None:
        """(record, occasion): resighted alive in the interval that starts there. None unless live-dead."""
        resighted = self._records.histories.resighted
        return None if resighted is None else self._for_records(resighted)

    @cached_property
    def counts(self) -> Ints:
        """The number of animals in each record."""
        return _read_only(np.abs(self._records.freq))

    @cached_property
    def lost(self) -> Bools:
        """Whether each record's animals were lost on their last capture."""
        return _read_only(self._records.freq < 0)

    @cached_property
    def first(self) -> Ints:
        """Each record's occasion of first capture, counted from 0."""
        return self._for_records(self._records.histories.first())

    @cached_property
    def last(self) -> Ints:
        """Each record's occasion of last live capture, counted from 0."""
        return self._for_records(self._records.histories.last())

    @cached_property
    def intervals(self) -> Floats:
        """The length of each interval."""
        return _read_only(np.array(self._records.study.intervals, float))

    @cached_property
    def times(self) -> Floats:
        """The time at which each interval starts, and then the end of the last."""
        times: Floats = self._records.study.begin_time + np.append(0, np.cumsum(self.intervals))
        return _read_only(times.round(10))

    @property
    def has_sessions(self) -> bool:
        """Whether intervals of 0 join some occasions into sessions, as in a robust design."""
        return bool((self.intervals == 0).any())

    @cached_property
    def session_index(self) -> Ints:
        """Each occasion's session, counted from 0. With no intervals of 0, each occasion is a session."""
        return _read_only(Sessions.of(self.times[: self.n_occasions]).index)

    @property
    def n_sessions(self) -> int:
        """The number of sessions."""
        return int(self.session_index[-1]) + 1

    @property
    def groups(self) -> tuple[str, ...]:
        """The columns that define groups."""
        return self._records.study.groups

    @cached_property
    def group_index(self) -> Ints:
        """Each record's group, numbered in order of appearance. Different initial ages are different groups."""
        columns = [self._records.covariates[name] for name in self.groups]
        return _read_only(distinct([*columns, self.initial_age], self.n_records)[0])

    @cached_property
    def individual_covariates(self) -> tuple[str, ...]:
        """The numeric columns other than the groups, the id and the initial age."""
        others = {*self.groups, self.id_column, self._records.study.age_column}
        kinds = self._records.covariates.dtypes.items()
        return tuple(str(name) for name, dtype in kinds if name not in others and dtype.kind in "iuf")

    @property
    def id_column(self) -> str | None:
        """The column that names the animals."""
        return self._records.study.id_column

    @property
    def source(self) -> Path | None:
        """The file that the data were read from."""
        return self._records.origin.path

    @property
    def options(self) -> dict[str, Any]:
        """Plain values such that ``CaptureData(data.frame, **data.options) == data``."""
        return restoring_options(self._records)

    @cached_property
    def fingerprint(self) -> str:
        """A digest of the histories, losses, layout and intervals, whatever the order, pooling or covariates."""
        return fingerprint(self._records, self._text)

    @cached_property
    def _text(self) -> list[str]:
        return self._records.histories.text()

    def _for_records(self, values: NDArray[Any]) -> NDArray[Any]:
        what = f"Listing {self.n_records:,} histories of {self.n_occasions:,} occasions"
        limits.require_memory(values.nbytes / len(values) * self.n_records, what, "Pool equal rows, with frequencies.")
        return _read_only(values[self._records.histories.index])

    def where(self, record: int) -> str:
        """The place that a record came from, such as ``line 14 of owls.csv``. Rows of a frame count from 1."""
        return self._records.origin.where(record)

    def time_varying(self, stem: str) -> dict[int, str]:
        """The columns `stem` + time (``mass1981``, ``mass1982``, ...), by occasion counted from 0.

        The occasions of a session share its column, unless each has its own: ``mass1981_1``, ``mass1981_2``, ...
        """
        return varying_columns(stem, self.times, self._records.covariates.columns)

    def subset(self, mask: ArrayLike) -> Self:
        """The records where `mask` is true, with the same states and options."""
        rows = chosen_rows(mask, self.n_records)
        if bias := bias_of_subset(self._records, np.asarray(mask)):
            warn(f"this subset may be biased. {bias}.", DataWarning)
        return self._of(taken(self._records, rows))

    def advice_on_missing(self, column: str) -> str:
        """What to do about the animals that have no value in a column."""
        bias = bias_of_leaving_out(self._records, column)
        return bias or "Fill it in, or leave such records out with data.subset(...)"

    def pool_sessions(self) -> Self:
        """The same animals, with each session of a robust design as one occasion, for an open model.

        An animal is seen in a session if it was seen at any of its occasions, and has a dot if it has one at all of
        them.
        """
        return self._of(pooled_sessions(self._records, Sessions.of(self.times)))

    def with_histories(
        self,
        codes: ArrayLike,
        *,
        records: ArrayLike,
        counts: ArrayLike,
        lost: ArrayLike | None = None,
        dead: ArrayLike | None = None,
        resighted: ArrayLike | None = None,
        states: Sequence[str] | None = None,
    ) -> Self:
        """New histories for the covariates of some records, with the same options.

        Parameters
        ----------
        codes : int array (row, occasion)
            As in `codes`.
        records : int array (row,)
            The record whose covariates each row takes; repeats are allowed.
        counts : int array (row,)
            The number of animals in each row. Rows with none are left out.
        lost : bool array (row,), optional
        dead, resighted : bool array (row, occasion), optional
            For live-dead data; by default no animal is found dead, or resighted.
        states : list of str, optional
            The labels that `codes` refer to; by default `states`.
        """
        if self.layout == "nest":
            raise DataError("with_histories() is for captures. For nests, use with_nests().")
        base = self._records
        if states is not None:
            base = replace(base, histories=replace(base.histories, states=tuple(states)))
        return self._of(replaced_histories(base, codes, records, counts, lost, dead, resighted))

    def with_nests(self, nests: Nests, *, records: ArrayLike, counts: ArrayLike) -> Self:
        """New days and fates for the covariates of some records, with the same options.

        Parameters
        ----------
        nests : Nests
            As in `nests`, with an entry for each row.
        records, counts : int array (row,)
            The record whose covariates each row takes, and its number of nests.
        """
        return self._of(replaced_nests(self._records, nests, records, counts))

    def m_array(self, by: str | Sequence[str] | None = None) -> pd.DataFrame:
        """Releases at each occasion, and when they were next encountered.

        Parameters
        ----------
        by : str or list of str, optional
            Columns for whose levels separate arrays are stacked.

        Returns
        -------
        DataFrame
            A row for each time of release (and state, and level of `by`). The columns are ``released``, one for each
            time of next capture (``"1983"``, or ``"1983:B"`` with states; ``"dead 1983"`` for the interval of
            recovery), and ``never``. With sessions, the rows have ``session`` and ``time``, the occasion's number
            in it, and the columns read ``"1983/2"``. Resightings between the occasions are not counted.
        """
        return m_array(self, by)

    def summary(self) -> pd.DataFrame:
        """For each occasion, the numbers caught, newly marked, recaptured, lost, released, found dead and resighted.

        For nests it has those found on each day, known to be active, found to have failed, and last seen active
        without a failure (``ended``).
        """
        return occasion_summary(self) if self.nests is None else daily_summary(self, self.nests)

    def check(self) -> Findings:
        """What was read, and what looks wrong in it.

        Returns
        -------
        DataFrame
            A row for each finding, with its ``level``, ``kind``, ``place`` and ``message``; no rows for clean data.
            The level is ``"warning"`` for what reading warned of, and ``"note"`` for what is only worth a look. It
            prints as a report, which starts with the animals, captures and occasions as they were understood.
        """
        return checked(self, self._records.origin, self._records.study.occasion_names)

    def to_inp(self, path: str | os.PathLike[str]) -> None:
        """Write a MARK .inp file. A comment names its groups, covariates and options, and `read` takes them from it."""
        write_inp(self, path)

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write `frame` as CSV, or as TSV or xlsx if the name ends so. ``read(path, **data.options)`` reads it back."""
        write_table(self.frame, path, inputs=[self.source] if self.source else [])
