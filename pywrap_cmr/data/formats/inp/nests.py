"""MARK's files of nests: three days, a fate, a number of nests and the covariates, below a statement for each group."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pywrap_cmr.arrays import Ints
from pywrap_cmr.data.formats.inp.records import cell_values, group_labels, inp_records
from pywrap_cmr.data.formats.inp.statements import Statements
from pywrap_cmr.data.histories import check_records
from pywrap_cmr.data.nests import COLUMNS
from pywrap_cmr.data.study import as_list
from pywrap_cmr.data.table import Origin, Table, listed
from pywrap_cmr.errors import DataError

SECTION = "nest survival"
_FIRST_COLUMNS = (*COLUMNS, "freq")
_LEADING_COMMENT = re.compile(r"\s*/\*(.*?)\*/")


def nest_table(
    whole_text: str, records: str, statements: Statements, origin: Origin, options: dict[str, Any]
) -> tuple[Table, dict[str, Any]]:
    """The nests, and the options left for `CaptureData`. `records` is the text without comments and statements."""
    if options.get("layout", "nest") != "nest":
        raise DataError(f"By its statements, {origin.name} holds nests. Leave out layout={options['layout']!r}.")
    options = options | {"layout": "nest"}
    cells, lines = _cells(records, origin)
    origin = replace(origin, numbers=lines)
    names = _covariate_names(options.pop("covariates", None), cells.shape[1] - len(_FIRST_COLUMNS), origin)
    group = _groups(statements, lines, origin)
    n_groups = max(int(group.max()) + 1, statements.counts.get("groups", 0))
    labels = group_labels(options.get("groups", n_groups), n_groups, origin)
    if len(labels) < n_groups or (len(labels) > n_groups and "groups" in statements.counts):
        raise DataError(
            f"{origin.name} has nests in {n_groups} groups, but {len(labels)} are named. Give groups= a label for each."
        )
    columns = [*_FIRST_COLUMNS, *names]
    if len({*columns, *labels.columns}) < len(columns) + labels.shape[1]:
        raise DataError(f"The columns of {origin.name} would be {listed([*columns, *labels])}. Name each only once.")
    frame = pd.DataFrame(cell_values(cells, origin), columns=columns)
    for place, name in enumerate(labels.columns, len(_FIRST_COLUMNS)):
        frame.insert(place, name, labels[name].array.take(group))
    if "id" not in frame and (ids := _names_in_comments(whole_text, lines)):
        frame["id"] = ids
    if "occasions" in statements.counts:
        options.setdefault("n_occasions", statements.counts["occasions"])
    return Table(frame, origin), options | {"groups": list(labels.columns)}


def _cells(records: str, origin: Origin) -> tuple[Any, Ints]:
    """(record, column): the words, and each record's line."""
    check_records(records.count(";"), origin.name)
    found = list(inp_records(records if ";" in records.strip("; \t\r\n") else records.replace("\n", ";\n")))
    example = "Each is the days found, last present and last checked, the fate and a number of nests: 5 9 12 1 1;"
    if not found:
        raise DataError(f"{origin.name} holds no records. {example}")
    lines, widths = np.array([line for line, _ in found]), np.array([len(words) for _, words in found])
    usual, origin = int(np.bincount(widths).argmax()), replace(origin, numbers=lines)
    if (odd := widths != usual).any():
        raise DataError(
            f"{origin.first(odd)}: the record has {widths[odd.argmax()]} values, and the others have {usual}. Look for "
            "a missing semicolon or value, or for text outside /* */."
        )
    if usual < len(_FIRST_COLUMNS):
        raise DataError(f"{origin.where(0)}: the records have {usual} values, too few for nests. {example}")
    return np.array([words for _, words in found], object), lines


def _covariate_names(given: Any, n_columns: int, origin: Origin) -> list[str]:
    if given is None:
        names = [f"cov{k + 1}" for k in range(n_columns)]
        if names:
            text = (
                f"The covariates of {origin.name} are called {listed(names)}. Name them with covariates=; the nest's "
                "age on day 1 is to be called 'AgeDay1'."
            )
            origin.log.warn("columns guessed", origin.name, text)
        return names
    names = list(map(str, as_list(given, "covariates")))
    if len(names) != n_columns:
        raise DataError(
            f"{origin.name} has {n_columns} numbers after each nest's frequency, but covariates= names {len(names)}. "
            "Name every covariate."
        )
    # RMark may write the fate a second time, as a covariate.
    return [f"{name}_" if name in _FIRST_COLUMNS else name for name in names]


def _groups(statements: Statements, lines: Ints, origin: Origin) -> Ints:
    """Each record's group, from 0: that of the last statement before it."""
    if not (sections := statements.sections):
        return np.zeros(len(lines), np.intp)
    if others := [section for section in sections if section.kind != SECTION or section.group < 1]:
        raise DataError(
            f"line {others[0].line} of {origin.name}: among nests, a statement reads 'Nest Survival Group=1;', with "
            "groups numbered from 1. Correct it."
        )
    starts = np.array([section.line for section in sections])
    section = np.searchsorted(starts, lines, "right") - 1
    if (unclear := (section < 0) | np.isin(lines, starts[1:])).any():
        raise DataError(
            f"{origin.first(unclear)}: it is unclear to which group the record belongs. Put each 'Nest Survival "
            "Group=' statement on a line of its own, above its nests."
        )
    return np.array([heading.group - 1 for heading in sections])[section]


def _names_in_comments(text: str, lines: Ints) -> list[str]:
    """The comment that starts the line of each record, if every record has one, and they differ."""
    text_of = text.split("\n")
    comments = [_LEADING_COMMENT.match(text_of[line - 1]) for line in lines.tolist()]
    names = [" ".join(comment[1].split()) for comment in comments if comment and comment[1].strip()]
    return names if len(names) == len(lines) and 2 * len(set(names)) > len(names) else []
