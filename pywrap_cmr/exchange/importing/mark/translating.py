"""A `Specification` as a model of ours."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pywrap_cmr.arrays import Bools, Floats, Ints, distinct
from pywrap_cmr.errors import ImpossibleHistoryError
from pywrap_cmr.exchange.importing.mark.entries import row_of
from pywrap_cmr.exchange.importing.mark.indices import check_complete, indices_at
from pywrap_cmr.exchange.importing.mark.links import link_of, relinked
from pywrap_cmr.exchange.importing.mark.ruled_out import COST_OF_THE_IMPOSSIBLE, caution
from pywrap_cmr.exchange.importing.mark.specification import Specification, family_of
from pywrap_cmr.exchange.importing.places import Places
from pywrap_cmr.exchange.importing.theirs import Products, Theirs, Untranslatable
from pywrap_cmr.exchange.importing.translation import Translation, translate
from pywrap_cmr.formula import aliasing
from pywrap_cmr.limits import require_memory
from pywrap_cmr.models.counterpart import SHARED_IN_MARK, Counterpart, Pair
from pywrap_cmr.models.staged import StagedModel


def translated(run: Specification, beta: Floats | None = None, real: Floats | None = None) -> Translation:
    """The model, with MARK's coefficients `beta` as ours. `real`: (index,), the estimates that MARK printed.

    Histories that the fixed values rule out are left out. In MARK they add a constant, and change no estimate.
    """
    data, kept = run.data, np.ones(run.data.n_records, bool)
    alike = distinct([data.histories, data.group_index, data.lost], data.n_records)[0]
    while True:
        try:
            found = _translated(run if kept.all() else run.only(kept), beta, real)
            break
        except ImpossibleHistoryError as error:
            kept &= ~np.isin(alike, alike[kept][list(error.records)])
            if not kept.any():
                raise
    if kept.all():
        return found
    n_animals, histories = int(data.counts[~kept].sum()), data.histories
    places = ((data.where(record), histories.iloc[record]) for record in np.flatnonzero(~kept).tolist())
    outcome = (
        f"MARK adds {COST_OF_THE_IMPOSSIBLE:,.2f} to -2 log L for each, whatever the estimates are, so that it cannot "
        "rank this model. Here they are left out, and so is that constant"
    )
    said = caution(n_animals, "a fixed value gives it probability 0", places, outcome)
    return replace(found, cautions=(*found.cautions, said), constant=n_animals * COST_OF_THE_IMPOSSIBLE)


def _translated(run: Specification, beta: Floats | None, real: Floats | None) -> Translation:
    family, counterpart = family_of(run.data_type)
    if unknown := [name for name in run.parameters if name not in counterpart.ours]:
        raise Untranslatable(f"the parameter {unknown[0]}, which MARK's {counterpart.name} model does not have today")
    # With two sessions, no animal can have been away before.
    spared = "GammaPrime" if run.data.n_sessions == 2 else ""
    if lacking := [name for name in counterpart.ours if name not in (*run.parameters, spared)]:
        raise Untranslatable(f"the parameter {lacking[0]}, which has no parameter index matrix")
    pairs = _sharing(run, counterpart)
    shared = [pair.theirs for pair in pairs.values()]
    names = [
        ours for ours, theirs in counterpart.parameters.items() if theirs in run.parameters and theirs not in shared
    ]
    # Naming a parameter is what gives the model a c of its own, or chooses among Pradel's measures of growth.
    plain = family(run.data, **{**counterpart.options, **_options(run), **dict.fromkeys(names, "~ 1")})
    reader = _Reader(run, plain, np.zeros(len(run.coefficients)) if beta is None else np.asarray(beta, float), real)
    readers: dict[str, Callable[[Places], Theirs]] = {
        name: partial(reader.parameter, name, counterpart.parameters[name], pairs.get(name)) for name in names
    }
    return replace(translate(plain, readers), cautions=tuple(_cautions(run)))


def _cautions(run: Specification) -> list[str]:
    """Why the model's numbers may not be MARK's."""
    found = list(run.cautions)
    if run.data_type.lower().startswith("prad") and run.data.lost.any():
        found.append(
            f"MARK's {run.data_type} model leaves the occasions after a loss on capture out of that animal's chance of "
            "being seen. We keep them, as its Link-Barker model does. So its -2 log L and its estimates are not those "
            "of our likelihood, and validate() will not agree; model.fit() gives ours"
        )
    return found


def _sharing(run: Specification, counterpart: Counterpart) -> dict[str, Pair]:
    """Our parameters whose coefficients another shares."""
    pairs = {}
    for name, pair in SHARED_IN_MARK.items():
        if name in counterpart.parameters and pair.theirs in run.parameters:
            own, other = (run.columns_of(run.indices_of(one)) for one in (counterpart.parameters[name], pair.theirs))
            if run.formulas.get(pair.theirs) == "" or set(own) & set(other):
                pairs[name] = pair
    return pairs


def _options(run: Specification) -> dict[str, Any]:
    """The number of hidden classes, and the destinations that are got by subtraction."""
    options: dict[str, Any] = {}
    if shares := run.pims_of("pi"):
        options["mixtures"] = len(shares[0].indices) + 1
    if moves := run.pims_of("Psi"):
        options["reference"], states = {}, set(run.data.states)
        for origin in run.data.states:
            left = states - {pim.tostratum for pim in moves if pim.stratum == origin}
            if len(left) != 1:
                raise Untranslatable(f"the moves from {origin}, of which not exactly one is got by subtraction")
            options["reference"][origin] = left.pop()
    return options


def _rank(run: Specification, indices: Ints) -> int:
    """That of some rows of the design matrix, with each expression in the individual covariates as a variable."""
    rows = []
    for index in indices:
        entries = row_of(run.design[index], run.covariates)
        for text in dict.fromkeys(entry.text for entry in entries):
            rows.append([entry.weight if entry.text == text else 0.0 for entry in entries])
    return len(aliasing(np.array(rows))[0])


@dataclass(frozen=True)
class _Reader:
    """`read` has the free indices of each parameter that has been read."""

    run: Specification
    plain: StagedModel
    beta: Floats
    real: Floats | None
    read: dict[str, Ints] = field(default_factory=dict)

    def parameter(self, name: str, their_name: str, pair: Pair | None, places: Places) -> Theirs:
        run, own = self.run, self.plain.variables[name]
        parameters, index = [their_name], indices_at(run, their_name, self.plain, places)
        if pair is not None:
            parameters.append(pair.theirs)
            is_other = places.variables[pair.variable].to_numpy(int) == 1
            index = np.where(is_other, indices_at(run, pair.theirs, self.plain, places), index)
        check_complete(name, their_name, index, self.plain, places)
        is_hidden = self.plain.design.predictors[name].cells.hidden.ravel()[places.cells(self.plain, name)]
        used = np.unique(index[~is_hidden & (index >= 0)])
        columns = run.columns_of(used)
        self._check_apart(their_name, run.free(used))
        formula, fixed = run.formulas.get(their_name, ""), np.append(run.fixed, np.nan)[index]
        if (link := link_of(run, parameters, own)) is None:
            column, beta = relinked(run, parameters, own, self.beta)
            link, matrix = own.link.name, (column[:, None] == np.arange(len(beta))).astype(float)
            labels = [f"{their_name}{number + 1}" for number in range(len(beta))]
            theirs, is_plain = Theirs(formula, link, labels, matrix, index, beta, fixed), np.ones(len(matrix), bool)
        else:
            matrix, row, products, is_plain = self._matrix(used, columns, index, places.record)
            labels = [run.coefficients[column].removeprefix(f"{their_name}:") for column in columns]
            theirs = Theirs(formula, link, labels, matrix, row, self.beta[columns], fixed, products=products)
        # MARK prints a parameter that has individual covariates at values of its own choice. It prints N with some
        # group's animals added, though groups may share the parameter.
        if self.real is None or their_name == "N" or (their_name == "f0" and "N" in run.formulas):
            return theirs
        reported = pd.DataFrame({"index": np.flatnonzero(is_plain), "estimate": self.real[is_plain]})
        return replace(theirs, reported=reported, keys=pd.DataFrame({"index": index}))

    def _check_apart(self, their_name: str, free: Ints) -> None:
        """Two parameters may share a column, such as an intercept, if that ties no value of one to the other."""
        run = self.run
        for other, others in self.read.items():
            if len(common := np.intersect1d(run.columns_of(free), run.columns_of(others))):
                both = np.concatenate(list(self.read.values()))
                if _rank(run, np.append(both, free)) < _rank(run, both) + _rank(run, free):
                    row = next(int(index) for index in free if set(run.columns_of(index[None])) & set(common))
                    raise Untranslatable(
                        f"coefficients that {their_name} shares with {other}, as in row {row + 1} of the design matrix"
                    )
        self.read[their_name] = free

    def _matrix(
        self, used: Ints, columns: Ints, index: Ints, record: Ints
    ) -> tuple[Floats, Ints, tuple[Products, ...], Bools]:
        """The design matrix at the places, each place's row, its products, and the indices that have no covariate."""
        run, shape = self.run, (len(self.run.fixed), len(columns))
        weights, expression, found = np.zeros(shape), np.zeros(shape, np.intp), {"": 0}
        entries = []
        for number in run.free(used):
            row_entries = row_of(run.design[number], run.covariates)
            for position, entry in enumerate(row_entries[column] for column in columns):
                weights[number, position] = entry.weight
                if entry.text and entry.weight:
                    if entry.text not in found:
                        found[entry.text] = len(found)
                        entries.append(entry)
                    expression[number, position] = found[entry.text]
        is_plain: Bools = np.asarray(~expression.any(axis=1))
        if not entries:
            return weights, index, (Products.plain(weights, index),), is_plain
        row, first = distinct([index, np.where(is_plain[index], -1, record)], len(index))
        require_memory(24.0 * len(first) * len(columns), "MARK's design matrix", "Use fewer covariates.")
        values = np.column_stack([np.ones(run.data.n_records), *(entry.values for entry in entries)])
        matrix = weights[index[first]] * values[record[first, None], expression[index[first]]]
        general = ["", *(entry.general for entry in entries)]
        stems = list(dict.fromkeys(general))
        products = [Products(weights, np.array(list(map(stems.index, general)))[expression], stems, index)]
        if general != list(found):
            products.append(Products(weights, expression, list(found), index))
        return matrix, np.where(index < 0, -1, row), tuple(products), is_plain
