"""What RMark saves: the processed data, the parameter index matrices (PIMs), the design matrix and MARK's results."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pywrap_cmr.arrays import Ints
from pywrap_cmr.data import CaptureData
from pywrap_cmr.exchange.importing import r_values as r
from pywrap_cmr.exchange.importing.fits import ImportedFit
from pywrap_cmr.exchange.importing.mark import entries
from pywrap_cmr.exchange.importing.mark.output_file import PRINTED_DIGITS
from pywrap_cmr.exchange.importing.mark.specification import Pim, Specification, family_of
from pywrap_cmr.exchange.importing.mark.translating import translated
from pywrap_cmr.exchange.importing.r_values import part
from pywrap_cmr.exchange.importing.theirs import Untranslatable
from pywrap_cmr.r_format.serialized import RValue


def imported(saved: RValue) -> ImportedFit:
    kind, results = r.texts(part(saved, "model"))[0], part(saved, "results")
    layout = family_of(kind)[0].data_layout()
    if results is None:
        raise Untranslatable("an RMark model that MARK has not run")
    run = _specification(saved, kind, layout)
    names = pd.DataFrame([name.partition(":")[::2] for name in run.coefficients], columns=["parameter", "term"])
    reported = names.join(r.frame(part(results, "beta"))[["estimate", "se"]].reset_index(drop=True))
    real = r.frame(part(results, "real"))
    found = translated(run, reported["estimate"].to_numpy(float), real["estimate"].to_numpy(float))
    by_name = {str(name): rows for name, rows in real.groupby(real.index.str.partition(" ").get_level_values(0))}
    neg2loglik = float(r.numbers(part(results, "lnl"))[0])
    fit = ImportedFit.checking("RMark", found, neg2loglik, reported, by_name, PRINTED_DIGITS)
    k, c_hat = r.numbers(part(results, "npar")), r.numbers(part(saved, "chat"))
    fit = replace(fit, title=run.title, reported_k=int(k[0]) if len(k) else None)
    return fit.with_c_hat(c_hat[0]) if len(c_hat) else fit


def _specification(saved: RValue, kind: str, layout: str) -> Specification:
    """RMark numbers every cell, and then gives MARK one real parameter for the cells that are alike."""
    data, groups = _data(part(saved, "data"), layout)
    matrix = part(saved, "design.matrix")
    design = np.array(r.texts(RValue(matrix.kind, matrix.value))).reshape(matrix.attributes["dim"].value, order="F")
    index = r.numbers(part(saved, "simplify", "pim.translation")).astype(int) - 1
    links, fixed = np.full(len(design), "", "U20"), np.full(len(design), np.nan)
    links[index] = [link.lower() for link in r.texts(part(saved, "simplify", "links")) or r.texts(part(saved, "links"))]
    if len(fixes := r.frame(part(saved, "fixed"))):
        fixed[index[fixes["index"].to_numpy(int) - 1]] = fixes["value"]
    pims, formulas = [], {}
    for name, matrices in r.entries(part(saved, "pims")).items():
        parameter = part(saved, "parameters", name)
        is_triangular = r.texts(part(parameter, "type")) != ["Square"]
        pims += [_pim(name, pim, index, is_triangular) for pim in matrices.value]
        formulas[name] = "" if part(parameter, "formula") is None else r.deparse(part(parameter, "formula"))
    used = [name for name in r.texts(part(saved, "covariates")) if name in data.covariates]
    return Specification(
        data_type=kind,
        title="".join(r.texts(part(saved, "model.name"))),
        data=data,
        groups=groups,
        pims=tuple(pims),
        design=design,
        coefficients=r.column_names(matrix),
        links=links,
        fixed=fixed,
        formulas=formulas,
        covariates=entries.nest_ages(data) | {name.lower(): entries.covariate(data, name) for name in used},
    )


def _pim(name: str, pim: RValue, index: Ints, is_triangular: bool) -> Pim:
    numbers = np.atleast_2d(r.numbers(part(pim, "pim"))).astype(int)
    stratum, tostratum = (next(iter(r.texts(part(pim, key))), None) for key in ("stratum", "tostratum"))
    group, session = (next((int(n) - 1 for n in r.numbers(part(pim, key))), None) for key in ("group", "session"))
    return Pim(name, group or 0, np.append(-1, index)[numbers], is_triangular, stratum, tostratum, session)


def _data(processed: RValue, layout: str) -> tuple[CaptureData, pd.DataFrame]:
    """The data, and a row for each group."""
    if part(processed, "data") is None:
        raise Untranslatable("an RMark fit without its data. In R, set fit$data to the result of process.data")
    if r.numbers(part(processed, "reverse")).any() or len(set(r.numbers(part(processed, "begin.time")))) > 1:
        raise Untranslatable("reversed time, or a begin.time for each group")
    frame = r.frame(part(processed, "data"))
    frame = (frame[frame["freq"] != 0] if "freq" in frame else frame).reset_index(drop=True)
    groups = r.frame(part(processed, "group.covariates")).reset_index(drop=True)
    group = np.asarray(frame["group"], int) - 1 if "group" in frame else np.zeros(len(frame), int)
    frame = frame.drop(columns="group", errors="ignore")
    options: dict[str, Any] = {"groups": list(groups), "begin_time": r.numbers(part(processed, "begin.time"))[0]}
    if layout == "nest":
        frame = frame.drop(columns=["freq"] if "Freq" in frame else [], errors="ignore")
        options["n_occasions"] = int(r.numbers(part(processed, "nocc"))[0])
    else:
        ages = np.resize(r.numbers(part(processed, "initial.ages")), group.max() + 1)[group]
        if varied := len(set(ages)) > 1:
            frame["initial.age"] = ages
        options |= {
            "history": "ch",
            "freq": "freq" if "freq" in frame else None,
            "states": r.texts(part(processed, "strata.labels")) or None,
            "intervals": r.numbers(part(processed, "time.intervals")),
            "initial_age": "initial.age" if varied else float(ages[0]),
        }
    return CaptureData(frame, layout=layout, **options), groups if len(groups) else pd.DataFrame(index=range(1))
