"""The `marked` engine (r_scripts/marked*.R): which models marked can state, and how ours map onto its own."""

import re
import string
from dataclasses import replace
from typing import Any

import numpy as np

from pywrap_cmr import rbridge
from pywrap_cmr.arrays import Floats, distinct
from pywrap_cmr.engines.r.problem import problem, r_names
from pywrap_cmr.errors import EngineError
from pywrap_cmr.limits import require_memory
from pywrap_cmr.models import catalogue
from pywrap_cmr.models.design.encounters import Encounters
from pywrap_cmr.models.families.dispersal import Dispersal
from pywrap_cmr.models.families.multistate_live_dead import MultistateLiveDead
from pywrap_cmr.models.families.popan import POPAN
from pywrap_cmr.models.families.recruitment import Recruitment
from pywrap_cmr.models.staged import StagedModel

LONGEST_FOR_FORTRAN = 20
"""In more occasions, a history can be so unlikely that the 1e-24 matters which marked's CJS and JS add to each."""

SOUGHT_BY_PREFIX = ("id", "fix", "Freq", "stratum", "tostratum", "session", "event", "firstocc", "initial.age")
"""Columns that marked or RMark seek with R's `$`, which takes any name that begins so if the column is absent."""

_FOR_ITS_AUTHORS = re.compile(r"has moved to the reformulas package")  # lme4 says so of functions that marked calls
_COMFORTABLE_ROWS = 100_000
_ITS_OWN = ("time", "Time", "age", "Age", "cohort", "stratum", "tostratum")
_RESERVED = {"ch", "freq", "Freq", "id", "occ", "group", "fix", "order", "seq", "record", "Cohort", "td", "tsm", "Tsm"}


def check(model: StagedModel) -> None:
    """Refuse, by name, what marked cannot state or hold."""
    if reason := _unstated(model):
        raise EngineError(f'marked cannot state {reason}; use engine="tmb" or engine="python"')
    needed = _rows(model) * (1500.0 + 100 * model.design.n_coefficients)
    require_memory(needed, "marked's design data", 'Use engine="tmb" or engine="python".')


def require(model: StagedModel) -> str | None:
    """Load marked, and give the compiled template that its MSLD model needs, which is built on first use."""
    rbridge.require("marked")
    return rbridge.compiled_template("msld_tmb", "marked") if isinstance(model, MultistateLiveDead) else None


def _unstated(model: StagedModel) -> str | None:
    if model.structure.has_classes:
        return "a model with mixtures"
    if catalogue.counterpart(model, "in_marked") is None:
        return f"this {type(model).__name__} model: it fits {', '.join(catalogue.known_to('in_marked'))}"
    for name, param in model.parameters.items():
        if param.link != ("logit" if model.variables[name].parameter.stage.is_probability else "log"):
            return f"the {param.link} link of {name}"
        if param.formula.has_offset:
            return f"the offset of {name}"
        if param.formula.random:
            return f"the random effects of {name}"
        cells = model.design.predictors[name].cells
        shared = cells.choice_totals(cells.free.astype(int)) > 1
        if cells.parameter.multinomial and (shared & (cells.share > 1e-12) & (cells.share < 1 - 1e-12)).any():
            return f"a cell of {name} that is fixed at a value other than 0 beside free cells"
    if isinstance(model, POPAN):
        return _unstated_by_js(model)
    if isinstance(model, MultistateLiveDead) and len(model.structure.living) > len(string.ascii_uppercase):
        return f"a live-dead model of more than {len(string.ascii_uppercase)} states"
    return None if model.design.n_coefficients else "a model in which every cell is fixed"


def _unstated_by_js(model: POPAN) -> str | None:
    """What marked's JS model gets wrong, for the reasons that r_scripts/marked_js.R gives."""
    data = model.data
    if (data.intervals != 1).any():
        return "a POPAN model with intervals other than 1"
    if data.lost[data.counts > 0].any():
        return "a POPAN model with losses on capture"
    if (data.codes[data.counts > 0] < 0).any():
        return "a POPAN model with dots"
    if data.n_occasions > LONGEST_FOR_FORTRAN:
        return f"a POPAN model of more than {LONGEST_FOR_FORTRAN} occasions"
    for name, param in model.parameters.items():
        if param.fix:
            return f"the fixed cells of {name} in a POPAN model"
        if not len(model.design.predictors[name].kept):
            return f"a POPAN model in which {name} has no coefficient"
    return None


def suits(model: StagedModel) -> bool:
    """Whether marked is the first choice. TMB is faster where marked needs dummy occasions, JS or a compiler."""
    is_known = catalogue.counterpart(model, "in_marked") is not None
    return is_known and not isinstance(model, Dispersal | POPAN | MultistateLiveDead) and is_small(model)


def is_small(model: StagedModel) -> bool:
    """Whether marked's design data, a row for every animal and cell, stay small."""
    return _rows(model) <= _COMFORTABLE_ROWS


def is_direct(model: StagedModel) -> bool:
    """Whether marked has this very model, with no recoding of the histories."""
    counterpart = catalogue.counterpart(model, "in_marked")
    return counterpart is not None and not counterpart.recoded


def _rows(model: StagedModel) -> int:
    dummies = 8 if isinstance(model, Dispersal) else 1
    return model.encounters.codes.size * len(model.structure.living) ** 2 * dummies


def run(model: StagedModel, start: Floats | None, hessian: bool) -> rbridge.RResult:
    if isinstance(model, POPAN):
        return _call("cmr_fit_marked_js", problem(model), start, hessian)
    formulas = [_own_formula(model, name) for name in model.parameters]
    family = type(model).__name__
    stated = problem(model, None if start is None else _releases(model))
    library = require(model)
    return _call("cmr_fit_marked", stated, family, formulas, start, hessian, library)


def _call(function: str, *arguments: Any) -> rbridge.RResult:
    result = rbridge.call(function, *arguments, packages=("marked",))
    return result._replace(warnings=tuple(text for text in result.warnings if not _FOR_ITS_AUTHORS.search(text)))


def _releases(model: StagedModel) -> Encounters | None:
    """The histories as an m-array, a row for each release and its next capture, where that is far fewer rows.

    The likelihood is the same unless a parameter depends on the animal's past, and marked's time goes by the row.
    """
    rows, structure = model.encounters, model.structure
    needed = {name for own in model.variables.values() for name in own.of_steps(own.identifying)}
    columns = sorted(needed & set(model.data.covariates.columns))
    if isinstance(model, Recruitment) or not needed <= {"time", "Time", "occasion", *columns}:
        return None
    row, starts = np.nonzero(structure.is_capture[rows.codes])
    stops = np.where(row == np.append(row[1:], -1), np.roll(starts, -1), rows.stops[row])
    occasion, record = np.arange(rows.codes.shape[1]), rows.record[row]
    codes = np.where((occasion >= starts[:, None]) & (occasion <= stops[:, None]), rows.codes[row], 0)
    state = structure.emits.argmax(axis=1)[rows.codes[row, starts]]
    index, first = distinct([*codes.T, stops, *(model.data.covariates[c].array[record] for c in columns)], len(row))
    pooled = Encounters(codes, record, rows.counts[row], starts, starts, stops, state, row).take(first)
    pooled = replace(pooled, counts=np.bincount(index, rows.counts[row]).astype(np.int64))
    return pooled if 2 * len(first) < len(rows.counts) else None


def _own_formula(model: StagedModel, name: str) -> dict[str, Any] | None:
    """The formula in terms of marked's own design data, where it holds only variables that marked has as we do.

    marked evaluates calls on cells from before marking, and reads `|` as a random effect. So for any other formula R
    makes the columns first, and adds them to marked's design data.
    """
    variables, spec = model.variables[name], model.design.predictors[name].spec
    formula, cells = spec.formula, model.design.predictors[name].cells
    used = {part for term in formula.term_labels for part in term.split(":")}
    columns = [variable for variable in used if variables.is_column(variable)]
    plain = all(re.fullmatch(r"[a-z][a-z0-9_]*", column) and column not in _RESERVED for column in columns)
    plain = plain and not any(column.startswith(SOUGHT_BY_PREFIX) for column in columns)
    if not is_direct(model) or not plain or not used <= {*_ITS_OWN, *columns}:
        return None
    # marked would split one age into several by rounding.
    if "age" in used and (np.append(model.data.times, model.data.initial_age) % 0.25).any():
        return None
    if any(len(set(np.asarray(cells.columns[variable][cells.predicted]))) < 2 for variable in used):
        return None
    return {
        "terms": [term.split(":") for term in formula.term_labels],
        "intercept": formula.has_intercept,
        "columns": {column: r_names(variables)[column] for column in sorted(columns)},
    }
