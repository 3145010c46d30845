"""Summaries of histories: the m-array, and counts by occasion."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pywrap_cmr import limits
from pywrap_cmr.data.nests import Nests
from pywrap_cmr.data.study import Sessions, as_list
from pywrap_cmr.data.table import Origin, Table
from pywrap_cmr.errors import DataError

if TYPE_CHECKING:
    from pywrap_cmr.data.capture_data import CaptureData

_BYTES_PER_ENTRY = 24  # the counts, and two copies while the frame is made


def m_array(data: "CaptureData", by: str | Sequence[str] | None) -> pd.DataFrame:
    if data.layout == "nest":
        raise DataError("Nests have no m-array, since they are not released and recaptured. Use summary().")
    if by is None or not (columns := as_list(by, "by")):
        return _one_m_array(data)
    table = Table(data.covariates, Origin("the data"))
    names = [table.require(name, "by") for name in columns]
    parts = {}
    for key, rows in table.frame.groupby(names, observed=True, dropna=False):
        parts[key] = _one_m_array(data.subset(table.frame.index.isin(rows.index)))
    return pd.concat(parts, names=names)


def _one_m_array(data: "CaptureData") -> pd.DataFrame:
    rows, n_states, n_releases = data.distinct_rows, len(data.states), len(data.intervals)
    n_cells = data.n_occasions * n_states
    limits.require_memory(_BYTES_PER_ENTRY * n_cells**2, "The m-array", "Pool states or occasions.")
    codes, counts = data.codes[rows], data.distinct_counts
    history, occasion = np.nonzero(codes > 0)
    cell = occasion * n_states + codes[history, occasion] - 1
    is_last = np.append(history[1:] != history[:-1], True)
    fate = np.where(is_last, -1, np.roll(cell, -1))  # the column of the next encounter; the last column is "never"
    times = Sessions.of(data.times[: data.n_occasions]).labels
    columns = [time if n_states == 1 else f"{time}:{state}" for time in times for state in data.states]
    if data.dead is not None:
        dead = data.dead[rows]
        fate = np.where(is_last & dead.max(axis=1)[history], n_cells + dead.argmax(axis=1)[history], fate)
        columns += [f"dead {time}" for time in times]
    released = (occasion < n_releases) & ~(is_last & data.lost[rows][history])
    table = np.zeros((n_releases * n_states, len(columns) + 1), np.int64)
    np.add.at(table, (cell[released], fate[released]), counts[history[released]])
    frame = pd.DataFrame(
        table[:, n_states:], _occasions(data)[:n_releases].repeat(n_states), [*columns[n_states:], "never"]
    )
    if n_states > 1:
        frame = frame.set_index(pd.Index(list(data.states) * n_releases, name="stratum"), append=True)
    frame.insert(0, "released", table.sum(axis=1))
    return frame


def _occasions(data: "CaptureData") -> "pd.Index[Any]":
    """The occasions, under the names of the design variables."""
    times = data.times[: data.n_occasions]
    labels = times.astype(np.int64) if (times == np.round(times)).all() else times
    if data.has_sessions:
        return pd.MultiIndex.from_arrays([labels, Sessions.of(times).number], names=["session", "time"])
    return pd.Index(labels, name="time")


def daily_summary(data: "CaptureData", nests: Nests) -> pd.DataFrame:
    counts, n_days = data.counts, data.n_occasions
    found, last_active = np.bincount(nests.found, counts, n_days), np.bincount(nests.present, counts, n_days)
    columns = {
        "found": found,
        "active": np.cumsum(found - last_active) + last_active,
        "failed": np.bincount(nests.checked, np.where(nests.failed, counts, 0), n_days),
        "ended": np.bincount(nests.present, np.where(nests.failed, 0, counts), n_days),
    }
    frame = pd.DataFrame(columns, _occasions(data)).astype(np.int64)
    if data.occasion_names:
        frame.insert(0, "date", data.occasion_names)
    return frame


def occasion_summary(data: "CaptureData") -> pd.DataFrame:
    rows, counts, n_occasions = data.distinct_rows, data.distinct_counts, data.n_occasions
    caught = counts @ (data.codes[rows] > 0)
    marked = np.bincount(data.first[rows], counts, n_occasions)
    lost = np.bincount(data.last[rows], np.where(data.lost[rows], counts, 0), n_occasions)
    columns = {
        "caught": caught,
        "marked": marked,
        "recaptured": caught - marked,
        "lost": lost,
        "released": caught - lost,
    }
    if data.dead is not None:
        columns["dead"] = counts @ data.dead[rows]
    if data.resighted is not None and data.resighted.any():
        columns["resighted"] = counts @ data.resighted[rows]
    return pd.DataFrame(columns, _occasions(data)).astype(np.int64)
