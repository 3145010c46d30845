"""What lme4 saves: the model frame, the formula, both model matrices, and the estimates."""

import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pywrap_cmr.arrays import Floats, Ints
from pywrap_cmr.errors import CMRWarning, FormulaError
from pywrap_cmr.exchange.importing import r_values as r
from pywrap_cmr.exchange.importing.fits import ImportedMixedFit
from pywrap_cmr.exchange.importing.r_values import part
from pywrap_cmr.exchange.importing.theirs import Untranslatable
from pywrap_cmr.exchange.importing.translation import same_span
from pywrap_cmr.formula import Formula
from pywrap_cmr.formula.language.labels import name_label
from pywrap_cmr.formula.language.syntax import is_call, walk
from pywrap_cmr.mixed import MixedModel
from pywrap_cmr.mixed.design.matrices import MixedDesign
from pywrap_cmr.mixed.record import MixedRecord
from pywrap_cmr.r_format.serialized import RValue

_LINKS = {"gaussian": ("identity",), "poisson": ("log",), "binomial": ("logit", "probit", "cloglog")}


def imported(saved: RValue) -> ImportedMixedFit:
    theirs = _Fit(saved)
    model, notes = theirs.model()
    mapping = same_span(model.design.x, r.numbers(part(saved, "pp", "X"))[model.design.used])
    if mapping is None:
        raise Untranslatable(f"the fixed effects of {model.formula}, whose columns here are not lme4's")
    if not np.allclose(mapping, np.eye(len(mapping)), atol=1e-6):
        notes.append("lme4 coded the fixed effects in another way, so coef has our coding, and reported has theirs")
    # The restricted likelihood moves by a constant with the coding of the fixed effects.
    recoding = float(np.linalg.slogdet(mapping)[1]) if theirs.numbers["REML"] else 0.0
    if abs(recoding) > 1e-6:
        notes.append(
            f"in our coding, lme4's REML criterion of {theirs.criteria['REML']:.4f} changes by {-2 * recoding:.4f}"
        )
    covariances, effects = zip(*theirs.random(model.design), strict=True)
    beta, cov, checks = r.numbers(part(saved, "beta")), theirs.cov, part(saved, "optinfo", "conv")
    messages = r.texts(part(checks, "lme4", "messages")) if part(checks, "lme4", "code") else []
    record = MixedRecord(
        engine="lme4",
        reml=bool(theirs.numbers["REML"]),
        converged=not r.numbers(part(checks, "opt")).any() and not any("failed to converge" in m for m in messages),
        beta=mapping @ beta,
        cov=mapping @ cov @ mapping.T,
        covariances=covariances,
        effects=effects,
        sigma=theirs.sigma if model.design.family.is_gaussian else None,
        llf=recoding - theirs.criteria["REML" if theirs.numbers["REML"] else "dev"] / 2,
    )
    terms = r.column_names(part(saved, "pp", "X"))
    reported = pd.DataFrame({"term": terms, "estimate": beta, "se": np.sqrt(np.diag(cov))})
    return ImportedMixedFit.checking(model, record, reported, tuple(notes))


@dataclass(frozen=True)
class _Fit:
    saved: RValue

    def _named(self, name: str) -> dict[str, float]:
        values = part(self.saved, "devcomp", name)
        return dict(zip(r.names(values), r.numbers(values).tolist(), strict=True))

    @cached_property
    def numbers(self) -> dict[str, float]:
        return self._named("dims")

    @cached_property
    def criteria(self) -> dict[str, float]:
        return self._named("cmp")

    @property
    def sigma(self) -> float:
        return self.criteria["sigmaREML" if self.numbers["REML"] else "sigmaML"] if self.numbers["useSc"] else 1.0

    def _family(self) -> tuple[str, str]:
        if self.numbers["NLMM"]:
            raise Untranslatable("a nonlinear mixed model")
        if not self.numbers["GLMM"]:
            return "gaussian", "identity"
        family, link = (r.texts(part(self.saved, "resp", "family", key))[0] for key in ("family", "link"))
        if link not in _LINKS.get(family, ()) or family == "gaussian":
            raise Untranslatable(f"the {family} family with the {link} link")
        if self.numbers["nAGQ"] != 1:
            raise Untranslatable(f"nAGQ = {self.numbers['nAGQ']:g}, since our likelihood is Laplace's, nAGQ = 1")
        return family, link

    def model(self) -> tuple[MixedModel, list[str]]:
        """lme4 keeps the values of a term such as log(x), and not x. Such a term becomes a column of that name."""
        saved = part(self.saved, "frame")
        frame, stored = r.frame(saved), {}
        expressions = saved.attributes["terms"].attributes["variables"].value[1:]
        for (_, expression), name in zip(expressions, r.names(saved), strict=False):
            if expression.kind == "call" and not _can_be_computed(r.deparse(expression), frame):
                columns = (
                    [name]
                    if name in frame
                    else [f"{name}{i + 1}" for i in range(r.numbers(part(saved, name)).shape[1])]
                )
                stored[r.deparse(expression)] = columns
        formula = saved.attributes["formula"]
        response = formula.value[1][1]

        diagonal = [term for term in self._layout if term.is_diagonal]

        def instead(node: RValue) -> str | None:
            if bar := _diagonal_bar(node):
                groups = Formula(f"~ (1 | {r.deparse(bar.value[2][1], instead)})").random
                return " + ".join(self._uncorrelated(diagonal, group.label, frame) for group in groups)
            if (text := r.deparse(node)) not in stored:
                return None
            labels = [name_label(column) for column in stored[text]]
            if len(labels) > 1:
                return f"cbind({', '.join(labels)})" if node is response else f"({' + '.join(labels)})"
            return f"offset({labels[0]})" if text.startswith("offset(") else labels[0]

        extras = {option: f"({option})" for option in ("weights", "offset") if f"({option})" in frame}
        family, link = self._family()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", CMRWarning)
            model = MixedModel(r.deparse(formula, instead), frame, family, link=link, **extras)
        return model, [f"lme4 saves only the values of {', '.join(stored)}, which are columns here"] if stored else []

    def _uncorrelated(self, diagonal: list["_Term"], group: str, frame: pd.DataFrame) -> str:
        """Take a group's next diagonal term, and state it as a term for each column, which joins the frame."""
        term = next((each for each in diagonal if each.group.replace("`", "") == group.replace("`", "")), None)
        if term is None:
            raise Untranslatable(f"the diagonal random term of {group}")
        diagonal.remove(term)
        effects = []
        for name, values in zip(term.columns, term.z.T, strict=True):
            if name != "(Intercept)":
                while name in frame and not np.array_equal(frame[name], values):
                    name += "_"
                frame[name] = values
            effects.append("1" if name == "(Intercept)" else f"0 + {name_label(name)}")
        return " + ".join(f"({effect} | {group})" for effect in effects)

    @property
    def cov(self) -> Floats:
        """As lme4's ``vcov``: from the optimiser's Hessian where that covers the coefficients."""
        hessian, n = r.numbers(part(self.saved, "optinfo", "derivs", "Hessian")), int(self.numbers["nth"])
        if len(hessian) > n and np.isfinite(hessian).all() and np.linalg.eigvalsh(hessian).min() > 0:
            return np.asarray(2 * np.linalg.inv(hessian)[n:, n:], float)
        cross, products = (r.numbers(part(self.saved, "pp", name)) for name in ("RZX", "VtV"))
        products = np.triu(products) + np.triu(products, 1).T
        return np.asarray(self.sigma**2 * np.linalg.inv(products - cross.T @ cross), float)

    def random(self, design: MixedDesign) -> list[tuple[Floats, Floats]]:
        """For each of our terms, the covariance and the effects of lme4's term with the same levels and columns."""
        theirs, found = [each for term in self._layout for each in term.independent_parts(design.used)], []
        for term in design.terms:
            for codes, z, factor, spherical in theirs:
                level = np.zeros(len(term.grouping), int)
                level[term.grouping.codes] = codes
                alike = len(set(codes)) == len(level) and (level[term.grouping.codes] == codes).all()
                if alike and (mapping := same_span(term.z, z)) is not None:
                    root = mapping @ factor
                    found.append((self.sigma**2 * root @ root.T, spherical[level] @ root.T))
                    theirs = [other for other in theirs if other[1] is not z]
                    break
        if theirs or len(found) < len(design.terms):
            raise Untranslatable("the random terms, whose columns here are not lme4's")
        return found

    @cached_property
    def _layout(self) -> list["_Term"]:
        theta, u, bounds = (r.numbers(part(self.saved, name)) for name in ("theta", "u", "Gp"))
        z_all, groups = r.sparse_matrix(part(self.saved, "pp", "Zt")).tocsr(), r.entries(part(self.saved, "flist"))
        listed, terms, rows = part(self.saved, "cnms"), [], np.arange(z_all.shape[1])
        structures = part(self.saved, "reCovs")  # from lme4 2
        for place, (group, columns) in enumerate(zip(r.names(listed), listed.value, strict=True)):
            width, codes, start = len(columns.value), groups[group].value - 1, int(bounds[place])
            is_diagonal = structures is not None and _is_diagonal(structures.value[place])
            factor, free = np.zeros((width, width)), np.diag_indices(width) if is_diagonal else np.triu_indices(width)
            factor.T[free], theta = theta[: len(free[0])], theta[len(free[0]) :]
            z = np.column_stack([np.ravel(z_all[start + codes * width + i, rows]) for i in range(width)])
            spherical = u[start : int(bounds[place + 1])].reshape(-1, width)
            terms.append(_Term(group, r.texts(columns), is_diagonal, codes, z, factor, spherical))
        return terms


@dataclass(frozen=True, eq=False)
class _Term:
    """A random term of lme4's: each row's level and columns, the triangular factor, and the standardised effects."""

    group: str
    columns: list[str]
    is_diagonal: bool
    codes: Ints
    z: Floats
    factor: Floats
    spherical: Floats

    def independent_parts(self, used: Any) -> list[tuple[Ints, Floats, Floats, Floats]]:
        """Those four arrays on the `used` rows: for the whole term, or for each column of a diagonal one."""
        parts = [slice(i, i + 1) for i in range(len(self.columns))] if self.is_diagonal else [slice(None)]
        return [(self.codes[used], self.z[used, own], self.factor[own, own], self.spherical[:, own]) for own in parts]


def _is_diagonal(structure: RValue) -> bool:
    """Whether a term's covariance is diagonal, and not unstructured. Any other pattern is refused."""
    name = r.classes(structure)[0].removeprefix("Covariance.")
    has_equal_variances = name == "diag" and bool(r.numbers(part(structure, "hom")).any())
    if name not in ("us", "diag") or has_equal_variances:
        written = "diag(hom = TRUE)" if has_equal_variances else f"{name}()"
        raise Untranslatable(f"the covariance structure {written}, since our random terms are unstructured or diagonal")
    return name == "diag"


def _diagonal_bar(node: RValue) -> RValue | None:
    """The bar in ``diag(x | g)`` or ``(x || g)``. Where lme4 splits the second into terms, it saves those."""

    def head(call: Any) -> Any:
        return call.value[0][1].value if isinstance(call, RValue) and call.kind == "call" else None

    if head(node) in ("diag", "(") and (head(node), head(node.value[1][1])) in (("diag", "|"), ("(", "||")):
        bar: RValue = node.value[1][1]
        return bar
    return None


def _can_be_computed(text: str, frame: pd.DataFrame) -> bool:
    """Whether our parser takes it, the frame has its variables, and it takes no constants from rows since dropped."""
    try:
        formula = Formula(f"~ {text}")
    except FormulaError:
        return False
    calls = [node for predictor in formula.fixed.predictors for node in walk(predictor.expression)]
    learns = any(is_call(node, name) for node in calls for name in ("scale", "poly", "cut"))
    return set(formula.variables) <= set(frame.columns) and not learns
