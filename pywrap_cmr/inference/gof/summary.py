"""Groups are tested one by one, and their tables are added up into components and totals."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtr

from pywrap_cmr.arrays import Ints, distinct
from pywrap_cmr.data import CaptureData
from pywrap_cmr.errors import DataWarning, ModelError, warn
from pywrap_cmr.inference.gof.advice import TOTAL, UNTESTED, advice
from pywrap_cmr.inference.gof.components import MULTISTATE, ONE_STATE, Part, parts

Omit: TypeAlias = str | Sequence[str] | Mapping[str, Mapping[str, Any] | None] | None
Row: TypeAlias = dict[str, Any]

ALL_GROUPS = "(all)"
_PLACE = ["occasion", "time", "state", "method"]
_RESULT = ["chi2", "df", "p_value", "meaning", "remedy", "z", "z_p_value", "c_hat"]


def goodness_of_fit(
    data: CaptureData,
    by: str | Sequence[str] | None = None,
    *,
    omit: Omit = None,
    by_occasion: bool = False,
    alpha: float = 0.05,
) -> pd.DataFrame:
    """Test the fit of the time-dependent model: Cormack-Jolly-Seber for one state, Jolly-Movement for several.

    Parameters
    ----------
    data
        The capture histories. A loss on capture is no release. Animals with different patterns of dots are tested
        apart, and of live-dead data only the live encounters are tested; either gives a warning.
    by
        Columns whose groups are tested separately. By default all animals are pooled.
    omit
        Components to leave out of the table and its totals: a name or a list of names for every group, or
        ``{"3.SR": {"marked_age": 0}}`` for the groups with that value (or one of a list of values) in a `by` column.
    by_occasion
        Give a row for each occasion, and state of release, in place of each component's sum.
    alpha
        The level below which a row has failed, and gets a `meaning` and a `remedy`.

    Returns
    -------
    pandas.DataFrame
        The `by` columns, then `test`, `chi2`, `df`, `p_value`, `meaning`, `remedy`, the signed test `z` with
        `z_p_value`, and `c_hat`. Each group ends with a "total", and the last row is the overall test.
    """
    _check(data, alpha)
    columns = _by_columns(data, by, reserved=["test", *_RESULT, *(_PLACE if by_occasion else [])])
    tests = MULTISTATE if len(data.states) > 1 else ONE_STATE
    groups = _groups(data, columns)
    omitted = _omitted(omit, tests, [labels for labels, _ in groups])
    rows: list[Row] = []
    everything: list[Part] = []
    for (labels, records), left_out in zip(groups, omitted, strict=True):
        found = [part for part in _group_parts(data, records, labels) if part.test not in left_out]
        for test in (test for test in tests if test not in left_out):
            own = [part for part in found if part.test == test]
            new = _occasion_rows(data, test, own, alpha) if by_occasion else [_row(test, own, alpha)]
            rows += [labels | row for row in new]
        rows.append(labels | _row(TOTAL, found, alpha))
        everything += found
    if columns:
        rows.append(dict.fromkeys(columns, ALL_GROUPS) | _row(TOTAL, everything, alpha))
    if not rows[-1]["df"]:
        warn(
            "no table has enough recaptures to be tested, so there is no P and no c-hat; try fewer groups", DataWarning
        )
    table = pd.DataFrame(rows, columns=[*columns, "test", *(_PLACE if by_occasion else []), *_RESULT])
    return table.astype({"occasion": "Int64"}) if by_occasion else table


def _check(data: object, alpha: float) -> None:
    if not isinstance(data, CaptureData):
        raise ModelError(
            f"goodness_of_fit tests capture histories, not a {type(data).__name__}; "
            "pass the CaptureData from cmr.read(path) or cmr.CaptureData(frame)"
        )
    if not 0 < alpha < 1:
        raise ModelError(f"alpha is {alpha}; give a level between 0 and 1, such as 0.05")
    if data.n_occasions < 3:
        raise ModelError(f"the data have {data.n_occasions} occasions, and the tests of fit need at least 3")
    if data.dead is not None:
        warn(
            "only the live encounters are tested: these tests say nothing of the dead recoveries, or of a known-fate "
            "model. Use the parametric bootstrap for those",
            DataWarning,
        )


def _by_columns(data: CaptureData, by: str | Sequence[str] | None, reserved: list[str]) -> list[str]:
    columns = [] if by is None else list(dict.fromkeys(_listed(by)))
    for column in columns:
        if column not in data.covariates:
            raise ModelError(f"by={column!r} is not a column of the data; choose from {list(data.covariates)}")
        if column in reserved:
            raise ModelError(f"by={column!r} is also the name of a column of the result; rename it in the data")
    return columns


def _listed(value: Any) -> list[Any]:
    return list(value) if pd.api.types.is_list_like(value) else [value]


def _groups(data: CaptureData, columns: list[str]) -> list[tuple[Row, Ints]]:
    """Each group's labels and records. Animals with a missing label form a group of their own."""
    if not columns:
        return [({}, np.arange(data.n_records))]
    grouped = data.covariates.groupby(columns, observed=True, dropna=False)
    return [(dict(zip(columns, key, strict=True)), rows.index.to_numpy()) for key, rows in grouped]


def _omitted(omit: Omit, tests: Sequence[str], groups: list[Row]) -> list[set[str]]:
    """The components left out of each group."""
    rules = omit if isinstance(omit, Mapping) else dict.fromkeys([] if omit is None else _listed(omit))
    omitted: list[set[str]] = [set() for _ in groups]
    for test, rule in rules.items():
        if test not in tests:
            raise ModelError(f"omit names {test!r}, but the components for these data are {', '.join(tests)}")
        if rule is not None and not isinstance(rule, Mapping):
            raise ModelError(f"omit gives {rule!r} for {test}; name the column too, as in {{{test!r}: {{'age': 0}}}}")
        wanted = {column: _listed(values) for column, values in (rule or {}).items()}
        for column, values in wanted.items():
            if column not in groups[0]:
                raise ModelError(f"omit chooses groups by {column!r}; add that column to by=")
            levels = list(dict.fromkeys(labels[column] for labels in groups))
            if unknown := [value for value in values if not _among(value, levels)]:
                raise ModelError(f"omit: no group has {column} = {unknown[0]!r}; the values are {levels}")
        chosen = [all(_among(labels[column], values) for column, values in wanted.items()) for labels in groups]
        if not any(chosen):
            raise ModelError(f"omit: no group matches {rule!r}; choose a combination that is in the data")
        for index in np.flatnonzero(chosen):
            omitted[index].add(test)
    return omitted


def _among(value: Any, values: list[Any]) -> bool:
    if pd.isna(value):
        return any(pd.isna(other) for other in values)
    return value in [other for other in values if not pd.isna(other)]


def _group_parts(data: CaptureData, records: Ints, labels: Row) -> Iterator[Part]:
    alike = _searched_alike(data, records)
    if len(alike) > 1:
        where = f" in the group {', '.join(f'{name} = {value}' for name, value in labels.items())}" if labels else ""
        warn(
            f"some animals{where} were not searched for ('.') when others were, so its {len(alike)} patterns of search "
            "were tested apart and added up. That has less power, and assumes that the search did not depend on fate",
            DataWarning,
        )
    for some in alike:
        yield from parts(data.codes[some], data.counts[some], data.lost[some], multistate=len(data.states) > 1)


def _searched_alike(data: CaptureData, records: Ints) -> list[Ints]:
    """Split records by their dots, but for dots that change nothing: unmarked, lost, or nobody recaptured then."""
    records = records[(data.codes[records] > 0).any(axis=1)]
    codes, occasion = data.codes[records], np.arange(data.n_occasions)
    if not (codes < 0).any():
        return [records] if len(records) else []
    at_large = (occasion > data.first[records, None]) & ~(
        data.lost[records, None] & (occasion > data.last[records, None])
    )
    dots = (codes < 0) & at_large & ((codes > 0) & at_large).any(axis=0)
    pattern, first = distinct(dots.T, len(records))
    return [records[pattern == index] for index in range(len(first))]


def _occasion_rows(data: CaptureData, test: str, found: list[Part], alpha: float) -> list[Row]:
    places = defaultdict(list)
    for part in found:
        places[part.occasion, part.state].append(part)
    return [
        _row(test, own, alpha)
        | {
            "occasion": occasion + 1,
            "time": data.times[occasion],
            "state": data.states[state - 1] if state else None,
            "method": ", ".join(sorted({part.statistic.method for part in own if part.statistic.df})),
        }
        for (occasion, state), own in sorted(places.items())
    ]


def _row(test: str, found: list[Part], alpha: float) -> Row:
    chi2, df = math.fsum(part.statistic.chi2 for part in found), sum(part.statistic.df for part in found)
    p_value = c_hat = z = z_p_value = math.nan
    meaning, remedy = UNTESTED
    if df:
        p_value, c_hat = float(chdtrc(df, chi2)), chi2 / df
        if test in ("3.SR", "3G.SR", "2.CT"):
            z = sum(part.statistic.root for part in found) / math.sqrt(df)
            z_p_value = float(2 * ndtr(-abs(z)) if test == "2.CT" else ndtr(-z))
        meaning, remedy = advice(test, z) if p_value < alpha or z_p_value < alpha else ("", "")
    values = (chi2, df, p_value, meaning, remedy, z, z_p_value, c_hat)
    return {"test": test, **dict(zip(_RESULT, values, strict=True))}
