"""Columns that look as if they say which rows are detections, or which animals died in the hand."""

import re
from collections.abc import Container, Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pywrap_cmr.arrays import Bools
from pywrap_cmr.data.covariates import NO, YES, answer_of, numbers
from pywrap_cmr.data.table import Table, counted, factorized, folded, label_of

# A heading or label counts only if all its words are listed, so "tag_lost" and "egg_present" do not.
_FILLERS = (
    "is|was|in|on|at|the|during|not|yn|y|n|flag|code|status|animal|bird|fish|ind|indiv|individual"
    "|hand|trap|net|capture|handling|processing|found|field"
)
_DETECTION = (
    "det|detect|detected|detections?|seen|sighted|resighted|sightings?|observed|obs|captured|caught|capture|trapped"
    "|present|presence|heard|encountered|encounter|found|located|relocated|resight"
)
_DEATH = (
    "dead|died|death|deaths|mort|morts|morte|mortality|killed|euthani[sz]ed|sacrificed|culled|removed|removal"
    "|deceased|doa|lethal|muerto|tot"
)
_RELEASE = "alive|released"
_OUTCOME = "fate|status|outcome|disposition|disp|condition|result|release|event|type|state|" + _RELEASE
_REMARKS = "notes?|comments?|remarks?"
_TAKEN = "collected|retained|harvested"  # a loss as an animal's fate, though as a heading it may be a sample
_MISS = "absent|missed|undetected|unseen"
_MOST_LABELS = 2000  # in a column of fates or remarks; matching the words of more would slow reading
_MOST_DETECTIONS = 30  # in one row; larger whole numbers are more often times or days
_SAMPLE_ROWS = 100  # which show that most columns are not of yes and no, without a pass over the rest


class Suspect(NamedTuple):
    """A column, the rows that it singles out, and the value of the option that would read it."""

    column: str
    rows: Bools
    option: str | dict[str, list[str]]


def _says(text: str, words: str) -> bool:
    """Whether a heading or label is made of these words and of fillers."""
    parts = re.findall(r"[^\W\d_]+", folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)))
    return any(re.fullmatch(f"(?:{_FILLERS})*(?:{words})(?:{_FILLERS})*", part) for part in parts) and all(
        re.fullmatch(f"(?:{_FILLERS}|{words})+", part) for part in parts
    )


def _is_negated(text: str) -> bool:
    return bool(re.search(r"(?i:(?<![a-z])not)(?![a-z])", text))


def _answers(column: "pd.Series[Any]") -> tuple[Bools, Bools] | None:
    """The rows that say yes and those that say no, if the column says nothing else."""
    if not {answer_of(value) for value in factorized(column.iloc[:_SAMPLE_ROWS])[1]} <= {*YES, *NO, ""}:
        return None
    index, values = factorized(column)
    answers = [answer_of(value) for value in values]
    if not set(answers) <= {*YES, *NO, ""}:
        return None
    return np.isin(answers, list(YES))[index], np.isin(answers, list(NO))[index]


def _is_ticked(column: "pd.Series[Any]") -> bool:
    """Whether a column is blank but for one mark, such as X."""
    return bool(column.hasnans and column.nunique() == 1)


def _by_labels(column: "pd.Series[Any]", rows: Bools) -> dict[str, list[str]]:
    return {str(column.name): [label for value in factorized(column[rows])[1] if (label := label_of(value))]}


def _rows_labelled(column: "pd.Series[Any]", words: str, negated_words: str) -> Bools | None:
    """The rows of a column of outcomes whose label is one of `words`, or "not" one of `negated_words`."""
    if column.dtype.kind != "O" or not _says(str(column.name), f"{_OUTCOME}|{_REMARKS}|{words}|{negated_words}"):
        return None
    index, values = factorized(column)
    if len(values) > _MOST_LABELS:
        return None
    labels = [label_of(value) for value in values]
    return np.array([_says(label, negated_words if _is_negated(label) else words) for label in labels])[index]


def likely_detections(table: Table, names: Iterable[str], in_grid: Container[str]) -> Suspect | None:
    """A column that marks rows as no detection. If it is `in_grid` of animals and occasions, any heading will do."""
    for name in names:
        column = table.frame[name]
        is_named = _says(name, _DETECTION) and not _is_negated(name)
        says_missed = _says(name, _DETECTION if _is_negated(name) else _MISS)
        if says_missed and (answers := _answers(column)) and answers[0].any() and answers[1].any():
            return Suspect(name, answers[0], _by_labels(column, answers[1]))
        if (is_named or (name in in_grid and not _says(name, f"{_DEATH}|lost|loss"))) and (answers := _answers(column)):
            yes = answers[0]
            if yes.any() and not yes.all():
                return Suspect(name, ~yes, name)
        elif is_named and column.dtype.kind in "iu" and column.min() == 0 and 0 < column.max() <= _MOST_DETECTIONS:
            counts = numbers(column)
            return Suspect(name, counts == 0, _by_labels(column, counts > 0))
        missed = _rows_labelled(column, _MISS, _DETECTION)
        if missed is not None and missed.any() and not missed.all() and not _says(name, _REMARKS):
            return Suspect(name, missed, _by_labels(column, ~missed))
    return None


def likely_losses(table: Table, names: Iterable[str], by_capture: bool) -> Suspect | None:
    """A column that marks deaths. Only in a table of captures is a fate taken to be the fate in the hand."""
    for name in names:
        column = table.frame[name]
        says_lost, says_released = _says(name, f"{_DEATH}|lost|loss|losses"), _says(name, _RELEASE)
        if _is_negated(name):
            says_lost, says_released = says_released, says_lost
        if (says_lost or (says_released and by_capture)) and (answers := _answers(column)):
            lost = answers[0] if says_lost else answers[1]
            if lost.any() and not lost.all():
                return Suspect(name, lost, name if says_lost else _by_labels(column, lost))
        elif says_lost and column.dtype.kind == "O" and _is_ticked(column):
            return Suspect(name, ticked := column.notna().to_numpy(), _by_labels(column, ticked))
        if by_capture and (dead := _rows_labelled(column, f"{_DEATH}|{_TAKEN}", _RELEASE)) is not None and dead.any():
            return Suspect(name, dead, _by_labels(column, dead))
    return None


def warn_of_detections(table: Table, suspect: Suspect) -> None:
    has_blanks = table.frame[suspect.column].hasnans
    blanks = " and blank='0', which takes its blanks as no detections" if has_blanks else ""
    table.origin.log.doubt(
        "rows without a detection",
        table.origin.first(suspect.rows),
        f"{suspect.column!r} seems to say that the animal was not detected, but every row is read as a capture. "
        f"If so, give detected={suspect.option!r}{blanks}. If it means something else, name it in covariates=.",
    )


def warn_of_losses(table: Table, suspect: Suspect, met_again: Bools | None = None) -> None:
    """`met_again` holds the rows that would make ``lost=`` an error, as their animals are caught later."""
    exception = ""
    if met_again is not None and met_again.any():
        exception = f", after correcting {table.origin.first(met_again)}, whose animal is caught again"
    table.origin.log.doubt(
        "losses on capture",
        table.origin.first(suspect.rows),
        f"{suspect.column!r} seems to mark, in {counted(int(suspect.rows.sum()), 'row')}, an animal that died or was "
        f"removed on capture, but it is read as released. If so, give lost={suspect.option!r}{exception}. "
        "If it means something else, name it in covariates=.",
    )
