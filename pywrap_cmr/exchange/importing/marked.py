"""What marked's `crm` saves: the processed data, the formulas, most design matrices, and the results."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from pywrap_cmr.arrays import LABEL_DECIMALS, Bools, Floats, Ints
from pywrap_cmr.data import CaptureData
from pywrap_cmr.errors import FormulaError
from pywrap_cmr.exchange.importing import marked_js
from pywrap_cmr.exchange.importing import r_values as r
from pywrap_cmr.exchange.importing.fits import ImportedFit
from pywrap_cmr.exchange.importing.places import Places
from pywrap_cmr.exchange.importing.r_values import part
from pywrap_cmr.exchange.importing.theirs import Theirs, Untranslatable
from pywrap_cmr.exchange.importing.translation import translate
from pywrap_cmr.formula import Formula, learn
from pywrap_cmr.models import catalogue
from pywrap_cmr.models.design.clock import Clock
from pywrap_cmr.models.param import label
from pywrap_cmr.r_format.serialized import RValue

_SATURATED = 30
"""A linear predictor beyond which a free probability may be printed as exactly 0 or 1."""


def imported(saved: RValue) -> ImportedFit:
    kind, results = r.texts(part(saved, "model"))[0].upper(), part(saved, "results")
    known = {name.upper(): found for name, found in catalogue.readable_from("in_marked").items()}
    del known["MSLD"]  # marked saves its histories in another form, and only the distinct rows of its design
    if kind not in known:
        raise Untranslatable(f"marked's {kind} model; those that can be are {', '.join(known)}")
    if results is None or part(results, "neg2lnl") is None:
        raise Untranslatable("a marked model that has no maximum-likelihood results")
    family, counterpart = known[kind]
    roles = counterpart.parameters
    formulas = {name: r.deparse(part(saved, "model.parameters", name, "formula")) for name in roles.values()}
    for name, text in formulas.items():
        if _has_random_terms(text):
            raise Untranslatable(f"marked's random effects in {name}({text})")
    is_js = kind == "JS"
    groups = list(r.entries(part(saved, "data", "group.covariates"))) if is_js else None
    data, counted = _data(part(saved, "data"), " ".join(formulas.values()), groups), _counted(part(saved, "data"))
    reader = partial(marked_js.parameter, counted) if is_js else _parameter
    readers: dict[str, Callable[[Places], Theirs]] = {
        ours: partial(reader, saved, data, name, formulas[name]) for ours, name in roles.items()
    }
    neg2loglik = float(r.numbers(part(results, "neg2lnl"))[0])
    real = {name: r.frame(table) for name, table in r.entries(part(results, "reals")).items()}
    found = translate(family(data, **counterpart.options), readers)
    if is_js:
        found = replace(found, cautions=tuple(marked_js.notes(data)))
    if empty := int((~counted).sum()) - (marked_js.n_dummies(saved) if is_js else 0):
        note = (
            f"{empty} of marked's rows have frequency 0, and are left out. If the data had losses on capture, marked "
            "has cancelled them against other animals, and its fit is wrong: refit from the original data"
        )
        found = replace(found, cautions=(*found.cautions, note))
    fit = ImportedFit.checking("marked", found, neg2loglik, _coefficients(results), real)
    return replace(
        fit, title="".join(f"{name}({text})" for name, text in formulas.items()), reported_k=len(fit.reported)
    )


def _has_random_terms(text: str) -> bool:
    try:
        return bool(Formula(text).random)
    except FormulaError:
        return False


def _counted(processed: RValue) -> Bools:
    """Whether each of marked's records has any animals."""
    counts = part(processed, "data", "freq")
    return np.ones(len(r.texts(part(processed, "data", "ch"))), bool) if counts is None else r.numbers(counts) != 0


def _data(processed: RValue, formulas: str, groups: list[str] | None) -> CaptureData:
    frame, begin = r.frame(part(processed, "data")).reset_index(drop=True), r.numbers(part(processed, "begin.time"))
    intervals = r.numbers(part(processed, "time.intervals"))
    if len(begin) != 1 or "begin.time" in frame or intervals.ndim > 1:
        raise Untranslatable("times that differ between animals")
    if "id" in frame and (frame["id"].cat.codes != np.arange(len(frame))).any():
        raise Untranslatable("animals that are not in the order of their id")
    aged = "initial.age" in frame and bool(frame["initial.age"].any())
    unwanted = ["id"]
    if "group" not in formulas:
        unwanted.append("group")
    elif groups:
        groups = [*groups, "group"]
    if not aged:
        unwanted.append("initial.age")
    return CaptureData(
        frame[_counted(processed)].drop(columns=unwanted, errors="ignore"),
        history="ch",
        freq="freq" if "freq" in frame else None,
        states=r.texts(part(processed, "strata.labels")) or None,
        groups=groups,
        intervals=intervals,
        begin_time=begin[0],
        initial_age="initial.age" if aged else 0,
    )


def _coefficients(results: RValue) -> pd.DataFrame:
    rows = [
        (name, term, value)
        for name, beta in r.entries(part(results, "beta")).items()
        if beta is not None
        for term, value in zip(r.names(beta), r.numbers(beta), strict=True)
    ]
    frame, variances = (
        pd.DataFrame(rows, columns=["parameter", "term", "estimate"]),
        r.numbers(part(results, "beta.vcv")),
    )
    with np.errstate(invalid="ignore"):
        return frame.assign(se=np.sqrt(np.diag(variances)) if variances.shape == (len(rows),) * 2 else np.nan)


def _parameter(saved: RValue, data: CaptureData, name: str, formula: str, places: Places) -> Theirs:
    results, link = part(saved, "results"), r.texts(part(saved, "model.parameters", name, "link"))[0]
    if link != ("log" if name == "Psi" else "logit"):
        raise Untranslatable(f"marked's {link} link of {name}")
    coefficients = part(results, "beta", name)
    columns, beta = (r.names(coefficients), r.numbers(coefficients)) if coefficients else ([], np.empty(0))
    design, row = _design_data(data, name), _rows(data, name, places)
    rebuilt, stored = _rebuilt(formula, design, columns), part(results, "model_data", f"{name}.dm")
    counted = _counted(part(saved, "data"))
    if stored is not None and len(beta) and r.column_names(stored) == columns:
        matrix = r.numbers(stored)
        if len(matrix) * counted.sum() != len(design) * len(counted):
            raise Untranslatable(f"the design matrix of {name}, which lacks a row for each animal and occasion")
        matrix = matrix[np.repeat(counted, len(matrix) // len(counted))]
    elif isinstance(rebuilt, str):
        raise Untranslatable(f"{name}({formula}), whose design data marked does not save: {rebuilt}")
    else:
        matrix = rebuilt
    reported = r.frame(part(results, "reals", name))
    shared = [key for key in reported if key in design]
    keys = design[shared].iloc[row].astype(object).map(label).reset_index(drop=True)
    reported = (
        reported[shared].astype(object).map(label).assign(estimate=reported["estimate"]) if shared else pd.DataFrame()
    )
    matrix = matrix[row]
    if (listing := part(results, "model_data", f"{name}.fixed")) is not None:
        fixed = _listed_fixes(r.numbers(listing), name, np.flatnonzero(counted)[places.record], places.interval)
    else:
        fixed = _printed_fixes(reported, keys, matrix @ beta, name)
        blank = ~matrix.any(axis=1) & (True if isinstance(rebuilt, str) else rebuilt[row].any(axis=1))
        if name == "Psi":
            blank &= ~_is_subtracted(saved, data, places)
        if (blank & np.isnan(fixed)).any() or (not len(beta) and name != "Psi" and np.isnan(fixed).any()):
            raise Untranslatable(f"the fixed cells of {name}, whose values marked does not save")
    free = reported[~reported["estimate"].isin([0, 1])] if shared else reported
    return Theirs(formula, "logit", columns, matrix, np.arange(len(matrix)), beta, fixed, free, keys)


def _widths(data: CaptureData, name: str) -> tuple[int, int, int, int]:
    """marked's design data have a row for each animal, occasion, state of origin and destination, in that order."""
    n = len(data.states)
    return data.n_records, data.n_occasions - 1, n, n if name == "Psi" else 1


def _rows(data: CaptureData, name: str, places: Places) -> Ints:
    origin, destination = (places.states(key, list(data.states)) for key in ("stratum", "tostratum"))
    return np.asarray(np.ravel_multi_index((places.record, places.interval, origin, destination), _widths(data, name)))


def _design_data(data: CaptureData, name: str) -> pd.DataFrame:
    """marked's own design data, which include the occasions before marking."""
    record, interval, origin, destination = np.indices(_widths(data, name)).reshape(4, -1)
    at, states = interval + (name == "p"), np.array(data.states)
    clock, marked = Clock.of(data), data.first[record]
    age = np.maximum(clock.between(marked, at, data.initial_age[record]), 0)
    clocks = {"time": data.times[at], "cohort": data.times[marked], "age": age.round(LABEL_DECIMALS)}
    columns = {key: pd.Categorical(values) for key, values in clocks.items()}
    columns |= {"stratum": pd.Categorical(states[origin]), "tostratum": pd.Categorical(states[destination])}
    frame = data.covariates.iloc[record].reset_index(drop=True).assign(**columns, occ=at + 1)
    return frame.assign(Time=clock.between(int(at.min()), at), Cohort=clock.between(int(marked.min()), marked), Age=age)


def _rebuilt(formula: str, design: pd.DataFrame, columns: list[str]) -> Floats | str:
    """The named columns of the formula's matrix, or why they cannot be had."""
    try:
        spec = learn(Formula(formula if columns else "~ 0"), design)
        if absent := [column for column in columns if column not in spec.columns]:
            return f"the formula gives no column {absent[0]}"
        return spec.matrix(design)[:, [spec.columns.index(column) for column in columns]]
    except FormulaError as error:
        return str(error)


def _is_subtracted(saved: RValue, data: CaptureData, places: Places) -> Bools:
    reference = r.texts(part(saved, "design.parameters", "Psi", "subtract.stratum")) or list(data.states)
    chosen = np.resize(np.array(reference), len(data.states))[places.states("stratum", list(data.states))]
    return np.asarray(chosen == places.variables["tostratum"].to_numpy())


def _listed_fixes(listing: Floats, name: str, animals: Ints, intervals: Ints) -> Floats:
    """The CJS model lists its fixed cells as animal, occasion and value."""
    known = {(animal - 1, occasion - 1 - (name == "p")): value for animal, occasion, value in listing.tolist()}
    return np.array([known.get(key, np.nan) for key in zip(animals.tolist(), intervals.tolist(), strict=True)])


def _printed_fixes(reported: pd.DataFrame, keys: pd.DataFrame, eta: Floats, name: str) -> Floats:
    """The hidden-Markov models keep no list, but print a cell that is fixed at 0 or 1 as exactly that."""
    variables = [key for key in keys.columns if key != "occ"]
    if reported.empty:
        return np.full(len(eta), np.nan)
    certain = reported[variables].assign(all=0, estimate=reported["estimate"]).groupby([*variables, "all"])["estimate"]
    values = certain.first()[(certain.min() == certain.max()) & certain.first().isin([0] if name == "Psi" else [0, 1])]
    found = keys.assign(all=0).join(values, on=[*variables, "all"])["estimate"].to_numpy(float)
    return np.where(np.abs(eta) < _SATURATED, found, np.nan)
